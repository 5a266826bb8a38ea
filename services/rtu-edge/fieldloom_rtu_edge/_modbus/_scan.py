"""Which unit numbers answer on a Modbus channel. What they hold takes a description to say."""

import time

from fieldloom.health import Health
from fieldloom.modbus import Table
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import BusyError, NoReplyError, WireError
from fieldloom_rtu_edge._modbus._wire import ModbusWire, RefusedError, modbus_wire
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice

_UNITS = (*range(1, 248), 255)
_PATIENCE = 4
"""The scan ends once it has waited this many timeouts since the last unit that answered."""


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    wire = modbus_wire(url, timeout_s)
    has_data: dict[int, bool] = {}
    last_tried = 0
    try:
        await wire.open()
        deadline = time.monotonic() + _PATIENCE * timeout_s
        for done, unit in enumerate(_UNITS):
            if time.monotonic() > deadline and unit != _UNITS[-1]:
                continue
            progress(done, len(_UNITS))
            last_tried = unit if unit != _UNITS[-1] else last_tried
            if (answer := await _probe(wire, unit)) is not None:
                has_data[unit] = answer
                deadline = time.monotonic() + _PATIENCE * timeout_s
    finally:
        await wire.close()

    if not has_data:
        raise NoReplyError(f"{url} takes a connection, but units 1 to {last_tried} do not answer")
    notes: tuple[str, ...] = ("Modbus does not say what a device is; a description does",)
    units = list(has_data)
    if len(has_data) == len(_UNITS):
        # No line has this many. Either the unit number is ignored, or absent units are refused.
        with_data = [unit for unit in units if has_data[unit]]
        units = with_data if 0 < len(with_data) < len(_UNITS) else units[:1]
        notes += ("The server answers for every unit number",)
    elif last_tried < _UNITS[-2]:
        notes += (f"Units {last_tried + 1} to 247 were not tried, after a run of silent ones",)
    return [
        ScannedDevice(tag=f"unit {unit}", unit=unit, health=Health.UNKNOWN, findings=notes)
        for unit in units
    ]


async def _probe(wire: ModbusWire, unit: int) -> bool | None:
    """True for data, False for a refusal, and None where no device answers."""
    for table in (Table.HOLDING, Table.INPUT):
        if not wire.is_open:
            await wire.open()
        try:
            await wire.read(unit, table, 0, 1)
        except (RefusedError, BusyError):
            continue
        except WireError:
            return None if table is Table.HOLDING else False
        return True
    return False
