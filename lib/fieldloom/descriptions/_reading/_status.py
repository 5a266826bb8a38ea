"""The `status` key of a parameter, whatever its protocol."""

from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, NamedTuple, TypeVar

from pydantic import SkipValidation, WithJsonSchema

from fieldloom.descriptions._status import StatusBits, StatusValues
from fieldloom.files import Entry, Section, choice, expected_one_of, flag, text, whole_number
from fieldloom.health import Finding, Health
from fieldloom.readings import Kind, Value

MAX_VALUES = 1000

_K = TypeVar("_K")
_HEALTHS = ("failure", "function_check", "out_of_spec", "maintenance", "ok")


class FindingEntry(Entry):
    health: Annotated[str, choice(_HEALTHS), WithJsonSchema({"enum": list(_HEALTHS)})]
    text: Annotated[str, text(200, blank=False)]


class StatusEntry(Entry):
    bits: SkipValidation[dict[str, FindingEntry] | None] = None
    values: SkipValidation[dict[str, FindingEntry] | None] = None
    other: SkipValidation[FindingEntry | None] = None


class Coding(NamedTuple):
    """How a parameter's value comes from its bits."""

    kind: Kind
    width: int = 64
    signed: bool = True
    labels: Mapping[int, str] = {}
    may_be_bool: bool = False
    """Where only the server knows the type."""

    def number(self, typed: str) -> int:
        """Manuals write the same bits either way: 0xFFFF, or -1."""
        if (self.width == 1 or self.may_be_bool) and typed[:1].isalpha():
            return int(flag(typed))
        code = whole_number(typed)
        if not (-(1 << self.width - 1) if self.signed else 0) <= code < 1 << self.width:
            raise ValueError(f"{code} does not fit a {self.width}-bit value")
        return code - (1 << self.width) if self.signed and code >> self.width - 1 == 1 else code

    def value(self, typed: str) -> Value:
        """What is read when the device sends this code, or the code of this label."""
        if not self.labels:
            return self.number(typed)
        if typed in self.labels.values() and not typed.lstrip("-")[:1].isdigit():
            return typed
        try:
            code = self.number(typed)
        except ValueError:
            if typed in self.labels.values():
                return typed
            if typed[:1].isdigit():
                raise
            raise ValueError(expected_one_of(typed, list(self.labels.values())[:20])) from None
        label = self.labels.get(code, str(code))
        if sum(each == label for each in self.labels.values()) > 1:
            raise ValueError(f"other codes read as {label!r} too: give this one its own label")
        return label

    def bit(self, typed: str) -> int:
        if not 0 <= (bit := whole_number(typed)) < self.width:
            raise ValueError(f"expected a bit from 0 to {self.width - 1}, not {typed}")
        return bit


def read_status(parameter: Section, coding: Coding) -> StatusBits | StatusValues | None:
    section = parameter.child("status", f"{parameter.title}: status")
    if section is None:
        return None
    section.read(StatusEntry)
    if coding.kind not in (Kind.INTEGER, Kind.BOOLEAN) and not coding.labels:
        section.report(None, "only a bool, an enum or an integer without a scale can have one")
        return None
    other = read_finding(section.child("other", f"{section.title}: other"))
    if "bits" in section and "values" in section:
        section.report(None, "expected either bits or values, not both")
    elif "bits" in section and coding.kind is not Kind.INTEGER:
        section.report("bits", "a bool or an enum is read whole: list its values instead")
    elif "bits" in section:
        bits = sorted(_listed(section, "bits", coding.bit))
        return StatusBits(tuple(bits), coding.width, other)
    elif "values" in section or "other" in section:
        zero = coding.labels.get(0, "0") if coding.labels else 0
        return StatusValues(frozenset(_listed(section, "values", coding.value)), zero, other)
    elif not list(section):
        section.report(None, "expected bits or values")
    return None


def _listed(status: Section, key: str, parse: Callable[[str], _K]) -> Iterator[tuple[_K, Finding]]:
    listing = status.child(key, f"{status.title}: {key}")
    if listing is None:
        return
    if not 1 <= (count := len(list(listing))) <= MAX_VALUES:
        status.report(key, f"expected 1 to {MAX_VALUES} of them, not {count}")
        return
    seen: dict[_K, str] = {}
    for typed in listing:
        finding = read_finding(listing.child(typed, f"{listing.title}: {typed}"))
        try:
            meant = parse(typed)
        except ValueError as error:
            status.report(key, str(error), typed)
            continue
        if (first := seen.setdefault(meant, typed)) != typed:
            status.report(key, f"{typed} is listed twice: first as {first}", typed)
        elif finding:
            yield meant, finding


def read_finding(section: Section | None) -> Finding | None:
    entry = None if section is None else section.read(FindingEntry)
    return None if entry is None else Finding(Health[entry.health.upper()], entry.text)
