"""The Modbus driver."""

from fieldloom_rtu_edge._modbus._driver import ModbusDriver
from fieldloom_rtu_edge._modbus._scan import scan

__all__ = ["ModbusDriver", "scan"]
