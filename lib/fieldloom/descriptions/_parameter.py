"""What a parameter has whatever its protocol."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

from fieldloom.descriptions._expressions import Expression
from fieldloom.descriptions._shapes import Labels, Shape, ValueType, check_range
from fieldloom.descriptions._status import StatusBits, StatusValues
from fieldloom.descriptions.steps import Method
from fieldloom.errors import FieldloomError
from fieldloom.health import Finding
from fieldloom.readings import Kind, PointInfo, Value


class SettingError(FieldloomError, ValueError):
    """A value that cannot be written. The text starts with the parameter's name."""


class ReadOnlyRule(NamedTuple):
    when: Expression
    why: str


class Access(NamedTuple):
    writable: bool
    why_not: str = ""
    min: float | None = None
    max: float | None = None


@dataclass(frozen=True, slots=True)
class AnyParameter(ABC):
    """One leaf of a description, which is one point."""

    name: str
    """In full: `damping`, `ao.mode`, `table.3`."""
    _: KW_ONLY
    block: str = ""
    poll: float | None = None
    """Seconds between reads. None where the device's own period applies."""
    polled: bool = True
    """If not, it is read only on demand."""
    label: str = ""
    help: str = ""
    deadband: float = 0
    status: StatusBits | StatusValues | None = None
    flags: Labels = ()
    """What each bit of an integer means."""
    unit_from: str = ""
    """The parameter whose value is this one's unit."""
    individual: bool = False
    """It tells one device from the next, as a tag does, so it is not for copying to others."""
    writable: bool = False
    """At best: see `access`."""
    min: float | None = None
    max: float | None = None
    """With `min`, the fixed range of a write, after scaling. Readings are not held to it."""
    min_rules: tuple[Expression, ...] = ()
    max_rules: tuple[Expression, ...] = ()
    read_only: tuple[ReadOnlyRule, ...] = ()
    refreshes: tuple[str, ...] = ()
    """What the device may change when this is written, with all that take their unit from it."""
    pre_edit: Method | None = None
    """Runs before a write, and stops it by aborting."""
    post_edit: Method | None = None
    """Runs after a write that the device took."""

    @property
    @abstractmethod
    def info(self) -> PointInfo:
        """With no unit where that is read from the device."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @property
    def reports_status(self) -> bool:
        return self.status is not None

    def findings(self, value: Value) -> tuple[Finding, ...]:
        """What a value that was read says about the device. With no value, nothing."""
        return () if self.status is None else self.status.findings(value)

    @property
    def deadband_objection(self) -> str:
        """Why it cannot have a deadband. Empty if it can."""
        if self.info.kind in (Kind.TEXT, Kind.BOOLEAN):
            return "only a number can have a deadband"
        if self.info.config or self.reports_status:
            return "every change of a setting or a status counts, so it takes no deadband"
        return ""

    @property
    def needs(self) -> tuple[str, ...]:
        """The parameters whose values `access`, `check` and `unit_in` look at."""
        rules = (*(rule.when for rule in self.read_only), *self.min_rules, *self.max_rules)
        names = [name for rule in rules for name in rule.parameters]
        untyped = self.name if self.writable and self.shape.type is None else ""
        return tuple(dict.fromkeys(filter(None, [*names, self.unit_from, untyped])))

    def unit_in(self, values: Mapping[str, Value]) -> str:
        return str(values.get(self.unit_from) or "") if self.unit_from else self.info.unit

    def access(self, values: Mapping[str, Value]) -> Access:
        """As things stand. A rule that lacks a value is left out, and the device has the say."""
        lowest = max(_ends(self.min, self.min_rules, values), default=None)
        highest = min(_ends(self.max, self.max_rules, values), default=None)
        if not self.writable:
            return Access(False, "the parameter is read-only", lowest, highest)
        why_not = next((rule.why for rule in self.read_only if rule.when.holds(values)), "")
        return Access(not why_not, why_not, lowest, highest)

    def check(self, given: object, values: Mapping[str, Value]) -> Value:
        """The value to write, from a user's JSON value or typed text. Raises `SettingError`.

        It checks type and range, and leaves `access` to the caller. Nothing is rounded or put in
        upper case, so that `matches` can tell whether the device holds what was asked.
        """
        try:
            value = self.shape.coerce(given, values.get(self.name))
            access = self.access(values)
            check_range(value, access.min, access.max, self.unit_in(values))
            self._check_fit(value)
        except ValueError as error:
            cause = str(error).removeprefix(f"{self.name} ")
            raise SettingError(f"{self.name}: {cause}") from None
        return value

    def matches(self, asked: Value, held: Value) -> bool:
        """Whether a device that holds `held` took `asked`, as `check` gave it, unadjusted."""
        if self.shape.type is ValueType.CHOICE and isinstance(asked, int):
            asked = dict(self.shape.choices).get(asked)
        if isinstance(asked, int | float) and isinstance(held, float):
            return asked == held or self._rounds_alike(asked, held)
        return asked == held

    def _check_fit(self, value: Value) -> None:  # noqa: B027
        """Raise `ValueError` if the wire cannot carry it."""

    def _rounds_alike(self, one: float, other: float) -> bool:
        """Whether the two differ only by the precision of the device's floats."""
        return False


def same_float32(one: float, other: float) -> bool:
    try:
        return struct.pack(">f", one) == struct.pack(">f", other)
    except OverflowError:
        return False


def _ends(
    fixed: float | None, rules: Iterable[Expression], values: Mapping[str, Value]
) -> list[float]:
    ends = (fixed, *(rule.evaluate(values) for rule in rules))
    return [end for end in ends if isinstance(end, int | float) and not isinstance(end, bool)]
