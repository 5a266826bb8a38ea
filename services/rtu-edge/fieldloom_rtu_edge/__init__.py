"""rtu-edge: the wires. It polls field devices, keeps their status, and publishes their values."""

from fieldloom_rtu_edge._modbus import read_registers
from fieldloom_rtu_edge._protocols import scan
from fieldloom_rtu_edge._scanned import ScannedDevice
from fieldloom_rtu_edge._service import SERVICE

__all__ = ["SERVICE", "ScannedDevice", "read_registers", "scan"]
