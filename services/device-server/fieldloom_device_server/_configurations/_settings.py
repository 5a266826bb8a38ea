"""A set of settings from any source, and how two compare. No bus and no clock."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fieldloom.bus import BusError, Code
from fieldloom.descriptions import AnyParameter, Held, Shape
from fieldloom.names import fold
from fieldloom.readings import Value
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.transactions_pb2 import Setting
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_device_server._access._judging import shows


@dataclass(frozen=True, slots=True)
class Entry:
    name: str
    value: Value
    unit: str = ""
    unknown: str = ""
    """Why the value cannot be relied on."""
    away: bool = False
    """The device could not be asked. Any value is the last that the log has."""
    planned: bool = False
    given: bool = False
    """A person typed it, so it may be text that stands for a number, and may have no unit."""
    parameter: AnyParameter | None = None
    individual: bool = False
    """Where it comes from, it is an identity setting. This counts for a device that lacks it."""

    def to_proto(self) -> pb.Holding:
        value = value_to_proto(self.value)
        return pb.Holding(value=value, unit=self.unit, unknown=self.unknown, planned=self.planned)

    def to_setting(self) -> Setting:
        return Setting(parameter=self.name, value=value_to_proto(self.value), unit=self.unit)


Settings: TypeAlias = dict[str, Entry]
"""By folded name."""


def entries_of(settings: Iterable[Setting], *, given: bool) -> Settings:
    return {
        fold(each.parameter): Entry(
            each.parameter, value_from_proto(each.value), each.unit, given=given
        )
        for each in settings
    }


def is_named(key: str, names: Sequence[str]) -> bool:
    """No names stand for all. A block, record or array stands for its members."""
    return not names or any(key == name or key.startswith(f"{name}.") for name in map(fold, names))


def check_names(names: Sequence[str], *sides: Settings) -> None:
    """A misspelt name must not pass for one with nothing to report."""
    held = {
        ".".join(parts[:end])
        for side in sides
        for parts in (key.split(".") for key in side)
        for end in range(1, len(parts) + 1)
    }
    for name in names:
        if fold(name) not in held:
            raise BusError(Code.NOT_FOUND, f"there is no setting {name[:128]!r} in the source")


def is_identity(wanted: Entry, parameter: AnyParameter | None) -> bool:
    """`parameter` is that of the device which is to hold it, if it has one."""
    return wanted.individual if parameter is None else parameter.individual


def is_saved_only_by_name(entry: Entry) -> bool:
    """Such as a sensor's limits: nobody sets them, and nothing watches them."""
    return entry.parameter is not None and not (entry.parameter.writable or entry.parameter.polled)


def is_own(origin: pb.SettingsSource, site: str, tag: str) -> bool:
    return (fold(origin.site), fold(origin.tag)) == (fold(site), fold(tag))


def compare(left: Settings, right: Settings) -> Iterator[pb.ComparedSetting]:
    for key in left | right:
        yield compared(left.get(key), right.get(key))


def compared(left: Entry | None, right: Entry | None) -> pb.ComparedSetting:
    either = left or right
    assert either is not None
    if left is None or right is None:
        likeness = pb.LIKENESS_ONLY_LEFT if left else pb.LIKENESS_ONLY_RIGHT
    elif left.unknown or right.unknown:
        likeness = pb.LIKENESS_UNSPECIFIED
    else:
        likeness = pb.LIKENESS_EQUAL if are_equal(left, right) else pb.LIKENESS_DIFFERENT
    return pb.ComparedSetting(
        parameter=either.name,
        likeness=likeness,
        left=left.to_proto() if left else None,
        right=right.to_proto() if right else None,
    )


def are_equal(one: Entry, other: Entry) -> bool:
    """Units are never converted: 1 bar and 1000 mbar are different settings."""
    if one.unit != other.unit and all(each.unit or not each.given for each in (one, other)):
        return False
    for typed, held in ((one, other), (other, one)):
        if typed.given and _means(typed.value, held):
            return True
    if isinstance(one.value, bool) != isinstance(other.value, bool):
        return False
    if described := [each.parameter for each in (one, other) if each.parameter]:
        return any(
            each.matches(one.value, other.value) or each.matches(other.value, one.value)
            for each in described
        )
    return _same_undescribed(one.value, other.value)


def holds(device: Entry, value: Value) -> bool:
    """Whether writing `value` would leave the device as it is."""
    if (parameter := device.parameter) is None:
        return False
    try:
        asked = parameter.shape.coerce(value, device.value)
    except ValueError:
        return False
    return shows(parameter, asked, Held(device.value))


def _means(typed: Value, held: Entry) -> bool:
    if held.parameter is not None:
        return holds(held, typed)
    try:
        return _same_undescribed(Shape(None).coerce(typed, held.value), held.value)
    except ValueError:
        return False


def _same_undescribed(one: Value, other: Value) -> bool:
    """With no description to tell the precision, one may still be the other as a float32."""
    if isinstance(one, float) and isinstance(other, float):
        return one in (other, _as_float32(other)) or other == _as_float32(one)
    return one == other


def _as_float32(number: float) -> float:
    try:
        return float(struct.unpack(">f", struct.pack(">f", number))[0])
    except OverflowError:
        return number
