"""Which unit numbers answer on a Modbus channel. What they hold takes a description to say."""

import math
import time

from fieldloom.errors import FieldloomError
from fieldloom.health import Health
from fieldloom.modbus import Table
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import BusyError, NoReplyError, WireError
from fieldloom_rtu_edge._modbus._wire import ModbusWire, RefusedError, modbus_wire
from fieldloom_rtu_edge._scanned import Progress, ScannedDevice

_LAST_UNIT = 247
_ITSELF = 255
"""How a TCP device that has no unit number is addressed."""
_PATIENCE_TCP, _PATIENCE_RTU = 4, 16
"""The scan ends once it has waited this many timeouts since the last unit that answered."""
_THOROUGH_S = 0.25
"""With a timeout as short as this, an RTU line is tried to its end, in two minutes at most."""


async def scan(url: ChannelUrl, timeout_s: float, progress: Progress) -> list[ScannedDevice]:
    wire = modbus_wire(url, timeout_s)
    is_rtu = url.scheme != "modbus-tcp"
    numbers = [*range(1, _LAST_UNIT + 1), *[_ITSELF] * (not is_rtu)]
    patience_s = timeout_s * (_PATIENCE_RTU if is_rtu else _PATIENCE_TCP)
    if is_rtu and timeout_s <= _THOROUGH_S:
        patience_s = math.inf
    has_data: dict[int, bool] = {}
    last_tried = 0
    try:
        await wire.open()
        deadline = time.monotonic() + patience_s
        for done, unit in enumerate(numbers):
            if time.monotonic() > deadline and unit != _ITSELF:
                continue
            progress(done, len(numbers))
            last_tried = unit if unit != _ITSELF else last_tried
            if (answer := await _probe(wire, unit)) is not None:
                has_data[unit] = answer
                deadline = time.monotonic() + patience_s
    finally:
        await wire.close()

    advice = "; a timeout of 250ms or less tries them all" * (is_rtu and last_tried < _LAST_UNIT)
    if not has_data:
        opens = "opens" if url.is_serial else "takes a connection"
        raise NoReplyError(f"{url} {opens}, but units 1 to {last_tried} do not answer{advice}")
    notes: tuple[str, ...] = ("Modbus does not say what a device is; a description does",)
    units = list(has_data)
    if len(has_data) == len(numbers):
        # No line has this many. Either the unit number is ignored, or absent units are refused.
        with_data = [unit for unit in units if has_data[unit]]
        units = with_data if 0 < len(with_data) < len(numbers) else units[:1]
        notes += ("The server answers for every unit number",)
    elif last_tried < _LAST_UNIT:
        untried = f"Units {last_tried + 1} to {_LAST_UNIT}"
        notes += (f"{untried} were not tried, after a run of silent ones{advice}",)
    return [
        ScannedDevice(tag=f"unit {unit}", unit=unit, health=Health.UNKNOWN, findings=notes)
        for unit in units
    ]


async def read_registers(
    url: ChannelUrl, timeout_s: float, unit: int, table: Table, offset: int, count: int
) -> bytes:
    """One read, with nothing else running."""
    wire = modbus_wire(url, timeout_s)
    try:
        await wire.open()
        return await wire.read(unit, table, offset, count)
    except RefusedError as refusal:
        raise FieldloomError(f"unit {unit} refuses the read: {refusal}") from None
    finally:
        await wire.close()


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
