"""One hierarchy of sites, devices and their parts. See docs/monikers.md."""

from fieldloom_device_server._objects._hierarchy import Hierarchy

__all__ = ["Hierarchy"]
