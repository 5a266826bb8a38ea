"""device-server: the devices of every site, their health, and their current values."""

from fieldloom_device_server._service import SERVICE

__all__ = ["SERVICE"]
