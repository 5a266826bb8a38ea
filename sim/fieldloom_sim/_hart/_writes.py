"""The commands that change a device. Each takes the request's data and gives the reply's."""

import math
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

from fieldloom import hart
from fieldloom.hart import ResponseCode
from fieldloom_sim._hart._condition import Wiring
from fieldloom_sim._hart._conversions import convert
from fieldloom_sim._hart._reads import RefusedError

if TYPE_CHECKING:
    from fieldloom_sim._hart._device import HartDevice

Write: TypeAlias = Callable[["HartDevice", bytes], bytes]

_LONGEST_DAMPING_S = 60
_LOWER_TOO_HIGH, _LOWER_TOO_LOW, _UPPER_TOO_HIGH, _UPPER_TOO_LOW = 9, 10, 11, 12
_INVALID_MODE, _INVALID_SPAN = 12, 29


def _poll_address(device: "HartDevice", data: bytes) -> bytes:
    hart_5 = device.revision < 6
    address = data[0]
    # A HART 5 master sends no mode, and means multidrop by any address but 0.
    mode = int(address == 0) if hart_5 or len(data) < 2 else data[1]
    if address > (15 if hart_5 else hart.MAX_POLL_ADDRESS):
        raise RefusedError(ResponseCode.INVALID_SELECTION)
    if mode > 1:
        raise RefusedError(_INVALID_MODE)
    device.poll_address = address
    if device.wiring in (Wiring.LOOP, Wiring.MULTIDROP):
        device.wiring = Wiring.LOOP if mode else Wiring.MULTIDROP
    return bytes([address] if hart_5 else [address, device.wiring is Wiring.LOOP])


def _message(device: "HartDevice", data: bytes) -> bytes:
    device.message = hart.DeviceMessage.parse(data).text
    return hart.DeviceMessage(device.message).encode()


def _label(device: "HartDevice", data: bytes) -> bytes:
    label = hart.TagDescriptorDate.parse(data)
    device.short_tag, device.descriptor, device.date = label.tag, label.descriptor, label.date
    return device.label.encode()


def _assembly_number(device: "HartDevice", data: bytes) -> bytes:
    device.assembly = hart.AssemblyNumber.parse(data).number
    return data[:3]


def _long_tag(device: "HartDevice", data: bytes) -> bytes:
    device.short_tag = device.label.tag
    device.tag = hart.LongTag.parse(data).text
    return hart.LongTag(device.tag).encode()


def _damping(device: "HartDevice", data: bytes) -> bytes:
    (seconds,) = struct.unpack_from(">f", data)
    if not 0 <= seconds <= _LONGEST_DAMPING_S:
        raise RefusedError(ResponseCode.TOO_SMALL if seconds < 0 else ResponseCode.TOO_LARGE)
    device.damping_s = seconds
    return data[:4]


def _range(device: "HartDevice", data: bytes) -> bytes:
    """The request's unit is that of its own two values, and leaves the PV's as it is."""
    code, *ends = struct.unpack_from(">Bff", data)
    upper, lower = (_converted(end, hart.unit_text(code), device.pv_unit) for end in ends)
    lowest, highest = device.range.limits
    for wrong, refusal in (
        (lower > highest, _LOWER_TOO_HIGH),
        (lower < lowest, _LOWER_TOO_LOW),
        (upper > highest, _UPPER_TOO_HIGH),
        (upper < lowest, _UPPER_TOO_LOW),
        (math.isnan(upper - lower) or abs(upper - lower) < (highest - lowest) / 100, _INVALID_SPAN),
    ):
        if wrong:
            raise RefusedError(refusal)
    device.sensor_limits, device.pv_range = (lowest, highest), (lower, upper)
    return data[:9]


def _pv_unit(device: "HartDevice", data: bytes) -> bytes:
    old, new = device.pv_unit, hart.unit_text(data[0])
    ends = [_converted(end, old, new) for end in (*device.pv_range, *device.range.limits)]
    device.pv_range, device.sensor_limits = (ends[0], ends[1]), (ends[2], ends[3])
    device.measurements[0].shown_in = new
    return data[:1]


def _converted(value: float, unit: str, wanted: str) -> float:
    try:
        return convert(value, unit, wanted)
    except KeyError:
        raise RefusedError(ResponseCode.INVALID_SELECTION) from None


WRITES: dict[int, tuple[int, int, Write]] = {
    # Command: the first HART revision that has it, the fewest data bytes, and what it does.
    6: (5, 1, _poll_address),
    17: (5, 24, _message),
    18: (5, 21, _label),
    19: (5, 3, _assembly_number),
    22: (6, 32, _long_tag),
    34: (5, 4, _damping),
    35: (5, 9, _range),
    44: (5, 1, _pv_unit),
}
