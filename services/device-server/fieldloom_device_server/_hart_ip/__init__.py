"""The HART-IP server, which shows asset tools our HART devices as sub-devices of one gateway."""

from fieldloom_device_server._hart_ip._settings import HartIpSettings
from fieldloom_device_server._hart_ip._start import start_hart_ip

__all__ = ["HartIpSettings", "start_hart_ip"]
