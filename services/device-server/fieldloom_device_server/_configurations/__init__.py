"""Comparing and copying settings, drift, and planned changes. See docs/configurations.md."""

from fieldloom_device_server._configurations._serving import serve_configurations

__all__ = ["serve_configurations"]
