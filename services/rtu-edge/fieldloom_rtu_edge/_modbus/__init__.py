"""The Modbus driver."""

from fieldloom_rtu_edge._modbus._driver import ModbusDriver
from fieldloom_rtu_edge._modbus._scan import read_registers, scan

__all__ = ["ModbusDriver", "read_registers", "scan"]
