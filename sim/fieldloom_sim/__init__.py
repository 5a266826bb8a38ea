"""Simulated devices that speak real HART, HART-IP and Modbus. See docs/simulator.md.

Devices are pure, and get their values from signals, which are functions of the time. Servers put
them on the wire:

    level = HartDevice("LT-1", [Measurement(lambda now: 50 + math.sin(now), "%")])
    async with HartIpServer(HartGateway("MUX-1", devices=[level])) as server:
        ...  # Connect to server.url.
        level.faults.add(Fault.SILENT)
"""

from fieldloom_sim._control import list_faults, switch_fault, use_calibrator, use_keypad
from fieldloom_sim._demo import DemoPlant
from fieldloom_sim._faults import Fault
from fieldloom_sim._hart._calibration import CurrentOutput
from fieldloom_sim._hart._condition import Measurement, Wiring
from fieldloom_sim._hart._device import HartDevice
from fieldloom_sim._hart._gateway import HartGateway
from fieldloom_sim._hart._loop import HartLoop
from fieldloom_sim._hart._own_commands import OwnCommands
from fieldloom_sim._hart._server import HartIpServer
from fieldloom_sim._modbus._rtu import ModbusRtuServer, ModbusSerialServer
from fieldloom_sim._modbus._server import ModbusServer
from fieldloom_sim._modbus._unit import ModbusUnit
from fieldloom_sim._run import run_demo

__all__ = [
    "CurrentOutput",
    "DemoPlant",
    "Fault",
    "HartDevice",
    "HartGateway",
    "HartIpServer",
    "HartLoop",
    "Measurement",
    "ModbusRtuServer",
    "ModbusSerialServer",
    "ModbusServer",
    "ModbusUnit",
    "OwnCommands",
    "Wiring",
    "list_faults",
    "run_demo",
    "switch_fault",
    "use_calibrator",
    "use_keypad",
]
