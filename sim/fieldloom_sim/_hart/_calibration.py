"""A transmitter's errors, and the commands with which a technician finds and removes them."""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from fieldloom.hart import ResponseCode
from fieldloom_sim._hart._condition import Condition, Wiring
from fieldloom_sim._hart._conversions import convert
from fieldloom_sim._hart._reads import RefusedError

if TYPE_CHECKING:
    from fieldloom_sim._hart._device import HartDevice

SELF_TEST_S = 3.0

_LOWEST_MA, _HIGHEST_MA = 3.5, 23.0
_MOST_TRIM_MA = {4.0: 1.0, 20.0: 2.0}
_MOST_ZERO_SHIFT = 0.05
"""Of what the sensor can measure."""
_TOO_HIGH, _TOO_LOW = 9, 10
_WRONG_CURRENT, _CURRENT_IS_OFF = 9, 11


@dataclass(slots=True)
class CurrentOutput:
    """The device reports the current that it means to send. Only a meter shows the errors."""

    error_at_4: float = 0
    error_at_20: float = 0
    fixed: float | None = None

    def on_the_wire(self, milliamps: float) -> float:
        share = (milliamps - 4) / 16
        return milliamps + self.error_at_4 + share * (self.error_at_20 - self.error_at_4)


class Service(NamedTuple):
    size: int
    run: Callable[["HartDevice", Condition, bytes, float], None]
    trims: bool = False
    """It then counts as a change, and write protection stops it."""


def _milliamps(device: "HartDevice", data: bytes, lowest: float, highest: float) -> float:
    if device.wiring is not Wiring.LOOP:
        has_loop = device.wiring is Wiring.MULTIDROP
        raise RefusedError(_CURRENT_IS_OFF if has_loop else ResponseCode.NOT_IMPLEMENTED)
    milliamps: float = struct.unpack_from(">f", data)[0]
    if math.isnan(milliamps) or milliamps > highest:
        raise RefusedError(ResponseCode.TOO_LARGE)
    if milliamps < lowest:
        raise RefusedError(ResponseCode.TOO_SMALL)
    return milliamps


def _fix_current(device: "HartDevice", _at: Condition, data: bytes, _now: float) -> None:
    """Releasing it is never refused, so that no loop is left fixed."""
    milliamps = _milliamps(device, data, 0, _HIGHEST_MA)
    if milliamps and device.write_protected:
        raise RefusedError(ResponseCode.WRITE_PROTECTED)
    if 0 < milliamps < _LOWEST_MA:
        raise RefusedError(ResponseCode.TOO_SMALL)
    device.output.fixed = milliamps or None


def _measured_error(device: "HartDevice", data: bytes, point: float) -> float:
    most = _MOST_TRIM_MA[point]
    measured = _milliamps(device, data, point - most, point + most)
    if device.output.fixed != point:
        raise RefusedError(_WRONG_CURRENT)
    return measured - point


def _trim_zero(device: "HartDevice", _at: Condition, data: bytes, _now: float) -> None:
    error = _measured_error(device, data, 4.0)
    device.output.error_at_4 -= error
    device.output.error_at_20 -= error


def _trim_gain(device: "HartDevice", _at: Condition, data: bytes, _now: float) -> None:
    device.output.error_at_20 -= _measured_error(device, data, 20.0)


def _zero_pv(device: "HartDevice", at: Condition, _data: bytes, _now: float) -> None:
    if (shown := at.slots[0].value) is None:
        raise RefusedError(ResponseCode.DEVICE_SPECIFIC_ERROR)
    lowest, highest = device.range.limits
    if abs(shown) > _MOST_ZERO_SHIFT * (highest - lowest):
        raise RefusedError(_TOO_HIGH if shown > 0 else _TOO_LOW)
    pv, unit = device.measurements[0], device.pv_unit
    pv.error -= convert(shown, unit, pv.unit) - convert(0, unit, pv.unit)


def _self_test(device: "HartDevice", _at: Condition, _data: bytes, now: float) -> None:
    device.testing_until = now + SELF_TEST_S


SERVICES = {
    40: Service(4, _fix_current),
    41: Service(0, _self_test),
    42: Service(0, lambda device, *_: device.restart()),
    43: Service(0, _zero_pv, trims=True),
    45: Service(4, _trim_zero, trims=True),
    46: Service(4, _trim_gain, trims=True),
}
