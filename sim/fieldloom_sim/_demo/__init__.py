"""The demo plant: a hot water unit, its instruments, and the site file that finds them."""

from fieldloom_sim._demo._plant import DemoPlant

__all__ = ["DemoPlant"]
