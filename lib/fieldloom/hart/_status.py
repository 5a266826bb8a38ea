"""The status bytes, and how far they let a value be trusted."""

from dataclasses import dataclass
from enum import IntFlag
from typing import Self

from fieldloom.hart._errors import require
from fieldloom.hart._values import optional_unsigned
from fieldloom.hart._variables import VariableCode
from fieldloom.readings import GOOD, Limit, Quality, Reason, Status

MAX_ADDITIONAL_STATUS = 25


class DeviceStatus(IntFlag):
    """The second status byte of every reply."""

    MALFUNCTION = 0x80
    CONFIGURATION_CHANGED = 0x40
    COLD_START = 0x20
    MORE_STATUS = 0x10
    LOOP_CURRENT_FIXED = 0x08
    LOOP_CURRENT_SATURATED = 0x04
    NON_PV_OUT_OF_LIMITS = 0x02
    PV_OUT_OF_LIMITS = 0x01


class ExtendedStatus(IntFlag):
    """In commands 0, 9 and 48, from HART 6."""

    MAINTENANCE_REQUIRED = 0x01
    VARIABLE_ALERT = 0x02
    CRITICAL_POWER_FAILURE = 0x04
    FAILURE = 0x08
    OUT_OF_SPECIFICATION = 0x10
    FUNCTION_CHECK = 0x20


@dataclass(frozen=True, slots=True)
class AdditionalStatus:
    """Command 48, by its HART 7 layout. A byte that the device did not send is None."""

    data: bytes

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 1, "the reply to command 48")
        return cls(data[:MAX_ADDITIONAL_STATUS])

    def encode(self) -> bytes:
        return self.data

    @property
    def device_specific(self) -> bytes:
        """Bytes 0 to 5, then 14 to 24."""
        return self.data[:6] + self.data[14:]

    @property
    def extended_status(self) -> int | None:
        return optional_unsigned(self.data, 6)

    @property
    def operating_mode(self) -> int | None:
        return optional_unsigned(self.data, 7)

    @property
    def standardized(self) -> tuple[int | None, ...]:
        """Standardized status 0 to 3."""
        return tuple(optional_unsigned(self.data, at) for at in (8, 9, 11, 12))

    @property
    def channels_saturated(self) -> int | None:
        return optional_unsigned(self.data, 10)

    @property
    def channels_fixed(self) -> int | None:
        return optional_unsigned(self.data, 13)


_LIMITS = (Limit.NONE, Limit.LOW, Limit.HIGH, Limit.CONSTANT)
_FAILED = Status(Quality.BAD, Reason.DEVICE_FAILURE)
_OUT_OF_LIMITS = Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS)
_FIXED = Status(Quality.UNCERTAIN, Reason.FIXED, Limit.CONSTANT)


def variable_status(byte: int) -> Status:
    """Read the status of a slot of command 9. It does not say whether the slot has a value."""
    limit = _LIMITS[byte >> 4 & 3]
    match byte >> 6:
        case 3:
            return Status(Quality.GOOD, limit=limit)
        case 2:
            return Status(Quality.UNCERTAIN, Reason.FIXED, limit)
        case 1 if limit in (Limit.LOW, Limit.HIGH):
            return Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, limit)
        case 1:
            return Status(Quality.UNCERTAIN, Reason.POOR_ACCURACY, limit)
    return Status(Quality.BAD, Reason.DEVICE_FAILURE, limit)


def implied_status(device_status: int, variable: VariableCode) -> Status:
    """The status of a value from command 1, 2 or 3, which send none of their own."""
    if device_status & DeviceStatus.MALFUNCTION:
        return _FAILED
    if variable is VariableCode.LOOP_CURRENT:
        if device_status & DeviceStatus.LOOP_CURRENT_FIXED:
            return _FIXED
        doubt = DeviceStatus.LOOP_CURRENT_SATURATED
    elif variable in (VariableCode.PV, VariableCode.PERCENT_OF_RANGE):
        doubt = DeviceStatus.PV_OUT_OF_LIMITS
    else:
        # The device does not say which of the others it means.
        doubt = DeviceStatus.NON_PV_OUT_OF_LIMITS
    return _OUT_OF_LIMITS if device_status & doubt else GOOD
