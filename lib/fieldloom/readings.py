"""A reading: value, unit, quality and source time, always together."""

import math
import struct
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache
from typing import NamedTuple, Self, TypeAlias, cast

from fieldloom.v1 import readings_pb2 as pb

Value: TypeAlias = float | int | bool | str | None

_FLOAT32 = struct.Struct("f")


class NamedEnum(IntEnum):
    """An enumeration that is a number on the bus and a lower-case word for people."""

    @property
    def word(self) -> str:
        return self.name.lower()


class Quality(NamedEnum):
    GOOD = pb.QUALITY_GOOD
    UNCERTAIN = pb.QUALITY_UNCERTAIN
    BAD = pb.QUALITY_BAD

    @classmethod
    def _missing_(cls, value: object) -> "Quality":
        return cls.BAD


class Reason(NamedEnum):
    """Why a reading is not good. `proto/fieldloom/v1/readings.proto` explains each."""

    NONE = pb.REASON_UNSPECIFIED
    STALE = pb.REASON_STALE
    NOT_READ = pb.REASON_NOT_READ
    NO_CONNECTION = pb.REASON_NO_CONNECTION
    NO_REPLY = pb.REASON_NO_REPLY
    REFUSED = pb.REASON_REFUSED
    GARBLED = pb.REASON_GARBLED
    NO_VALUE = pb.REASON_NO_VALUE
    DEVICE_FAILURE = pb.REASON_DEVICE_FAILURE
    POOR_ACCURACY = pb.REASON_POOR_ACCURACY
    FIXED = pb.REASON_FIXED
    OUT_OF_LIMITS = pb.REASON_OUT_OF_LIMITS
    DRIVER_FAULT = pb.REASON_DRIVER_FAULT

    @classmethod
    def _missing_(cls, value: object) -> "Reason":
        return cls.NONE  # From a newer publisher. The quality still holds.


class Limit(NamedEnum):
    NONE = pb.LIMIT_UNSPECIFIED
    LOW = pb.LIMIT_LOW
    HIGH = pb.LIMIT_HIGH
    CONSTANT = pb.LIMIT_CONSTANT

    @classmethod
    def _missing_(cls, value: object) -> "Limit":
        return cls.NONE


class Kind(NamedEnum):
    FLOAT64 = pb.VALUE_KIND_FLOAT64
    FLOAT32 = pb.VALUE_KIND_FLOAT32
    INTEGER = pb.VALUE_KIND_INTEGER
    BOOLEAN = pb.VALUE_KIND_BOOLEAN
    TEXT = pb.VALUE_KIND_TEXT

    @classmethod
    def _missing_(cls, value: object) -> "Kind":
        return cls.FLOAT64


class Status(NamedTuple):
    quality: Quality
    reason: Reason = Reason.NONE
    limit: Limit = Limit.NONE

    @property
    def code(self) -> int:
        """The 16-bit form that sample batches carry and history stores."""
        return self.quality | self.limit << 2 | self.reason << 4

    @staticmethod
    @cache
    def from_code(code: int) -> "Status":
        return Status(Quality(code & 3), Reason(code >> 4), Limit(code >> 2 & 3))


GOOD = Status(Quality.GOOD)
STALE = Status(Quality.BAD, Reason.STALE)
NOT_READ = Status(Quality.BAD, Reason.NOT_READ)
NO_VALUE = Status(Quality.BAD, Reason.NO_VALUE)


class PointInfo(NamedTuple):
    """What does not change from one reading of a point to the next."""

    parameter: str
    unit: str = ""
    kind: Kind = Kind.FLOAT64
    config: bool = False

    def to_proto(self) -> pb.PointInfo:
        kind = cast("pb.ValueKind.ValueType", self.kind)
        return pb.PointInfo(parameter=self.parameter, unit=self.unit, kind=kind, config=self.config)

    @classmethod
    def from_proto(cls, message: pb.PointInfo) -> Self:
        return cls(message.parameter, message.unit, Kind(message.kind), message.config)


@dataclass(frozen=True, slots=True)
class Reading:
    name: str
    value: Value
    unit: str
    status: Status
    time_us: int
    valid_until_us: int = 0
    """Unless refreshed, the reading is bad after this time. 0 in history."""

    def as_of(self, time_us: int) -> "Reading":
        """This live reading as it stands at a later moment."""
        return self if time_us <= self.valid_until_us else self.expired()

    def expired(self) -> "Reading":
        """The last known value, marked as stale. One that was bad already keeps its reason."""
        return self if self.status.quality is Quality.BAD else replace(self, status=STALE)

    def to_proto(self) -> pb.Reading:
        message = pb.Reading(
            name=self.name,
            unit=self.unit,
            quality=cast("pb.Quality.ValueType", self.status.quality),
            reason=cast("pb.Reason.ValueType", self.status.reason),
            limit=cast("pb.Limit.ValueType", self.status.limit),
            time_us=self.time_us,
            valid_until_us=self.valid_until_us,
        )
        match self.value:
            case bool():
                message.boolean = self.value
            case int() if self.value >= 2**63:
                message.unsigned = self.value
            case int():
                message.integer = self.value
            case float():
                message.number = self.value
            case str():
                message.text = self.value
        return message

    @classmethod
    def from_proto(cls, message: pb.Reading) -> Self:
        field = message.WhichOneof("value")
        value: Value = getattr(message, field) if field else None
        status = Status(Quality(message.quality), Reason(message.reason), Limit(message.limit))
        if isinstance(value, float) and not math.isfinite(value):
            value, status = None, NO_VALUE
        return cls(
            message.name, value, message.unit, status, message.time_us, message.valid_until_us
        )


def typed_value(kind: Kind, number: float | None, text: str | None) -> Value:
    """The value that a sample's number and text columns stand for."""
    if kind is Kind.TEXT:
        return text
    if number is None or not math.isfinite(number):
        return None
    if kind is Kind.FLOAT32:
        return shortest_float32(number)
    if kind is Kind.INTEGER:
        return int(number if text is None else text)
    return bool(number) if kind is Kind.BOOLEAN else number


def shortest_float32(number: float) -> float:
    """The decimal that a float32 was meant as: 77.5146, not 77.51460266113281."""
    try:
        packed = _FLOAT32.pack(number)
        for digits in (6, 7, 8, 9):
            short = float(f"{number:.{digits}g}")
            if _FLOAT32.pack(short) == packed:
                return short
    except OverflowError:
        pass
    return number
