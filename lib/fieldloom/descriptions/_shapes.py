"""From what a user gives, as JSON or as typed text, to a value of the right type."""

import datetime
import math
import re
import unicodedata
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from fieldloom.descriptions._expressions import shown
from fieldloom.files import expected_one_of, flag, nearest, number, quoted, whole_number
from fieldloom.names import fold
from fieldloom.readings import Kind, Value

MAX_TEXT = 1000

Labels: TypeAlias = tuple[tuple[int, str], ...]


class ValueType(StrEnum):
    NUMBER = "number"
    INTEGER = "integer"
    BOOL = "bool"
    TEXT = "text"
    DATE = "date"
    """As text, such as 2026-03-31. Empty for none."""
    CHOICE = "choice"
    """The label of a code."""

    @property
    def is_numeric(self) -> bool:
        return self in (ValueType.NUMBER, ValueType.INTEGER)

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self, Kind.TEXT)

    @staticmethod
    def of(value: object) -> "ValueType":
        if isinstance(value, bool):
            return ValueType.BOOL
        if isinstance(value, int | float):
            return ValueType.INTEGER if isinstance(value, int) else ValueType.NUMBER
        return ValueType.TEXT


_KINDS = {
    ValueType.NUMBER: Kind.FLOAT64,
    ValueType.INTEGER: Kind.INTEGER,
    ValueType.BOOL: Kind.BOOLEAN,
}


@dataclass(frozen=True, slots=True)
class Shape:
    """What an editor needs to know of a value."""

    type: ValueType | None
    """None where only an OPC UA server knows."""
    choices: Labels = ()
    length: int | None = None
    """The most characters of a text."""
    exact_case: bool = False
    """Whether letter case counts in a choice, as it does in mPa and MPa."""
    unlisted: Labels = ()
    """Choices that are taken, but not offered: the units that are known only by number."""

    @property
    def _labels(self) -> Labels:
        return self.choices + self.unlisted

    def coerce(self, given: object, like: Value = None) -> Value:
        """Raises `ValueError`. With no type, it takes that of `like`, or else its own."""
        if given is None or not isinstance(given, int | float | str):
            found = "none" if given is None else "several"
            raise ValueError(f"expected one value, and got {found}")
        if isinstance(given, int) and given.bit_length() > 1000:
            raise ValueError("the number is too large")
        if isinstance(given, str):
            if len(given) > MAX_TEXT:
                raise ValueError(f"expected at most {MAX_TEXT} characters, not {len(given)}")
            given = unicodedata.normalize("NFC", given)
        match self.type or ValueType.of(given if like is None else like):
            case ValueType.NUMBER:
                return float(_number(given))
            case ValueType.INTEGER:
                return _integer(given)
            case ValueType.BOOL:
                return _bool(given)
            case ValueType.DATE:
                return _date(given)
            case ValueType.CHOICE:
                return self._choice(given)
        return _text(given, self.length or MAX_TEXT)

    def code_of(self, value: Value) -> int:
        """For a choice as `coerce` gives it or a read does, where it may be an unlisted code."""
        for code, label in self._labels:
            if label == value:
                return code
        return whole_number(str(value))

    def _choice(self, given: float | str) -> Value:
        codes = self._codes(given)
        if len(codes) > 1:
            raise ValueError(f"{_named(given)} names several codes: give the number")
        labels = [label for _, label in self.choices]
        if codes:
            label = dict(self._labels)[codes[0]]
            return label if labels.count(label) <= 1 else codes[0]
        if len(labels) <= 12:
            raise ValueError(expected_one_of(shown(given), labels))
        guess = nearest(shown(given), labels)
        advice = f" (did you mean {guess!r}?)" if guess else ""
        raise ValueError(f"{_named(given)} is none of its {len(labels)} choices{advice}")

    def _codes(self, given: float | str) -> list[int]:
        if isinstance(given, str):
            typed = given.strip()
            codes = [code for code, label in self._labels if label == typed]
            if not codes and not self.exact_case:
                codes = [code for code, label in self.choices if fold(label) == fold(typed)]
            if codes:
                return codes
            try:
                given = whole_number(typed)
            except ValueError:
                return []
        elif isinstance(given, bool):
            is_switch = {code for code, _ in self.choices} <= {0, 1}
            return self._codes(int(given)) if is_switch else []
        # With labels such as 9600, a number is more likely the label than the code.
        labelled = [code for code, label in self.choices if label == shown(given)]
        return labelled or [code for code, _ in self._labels if code == given]


def check_range(value: Value, lowest: float | None, highest: float | None, unit: str) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return
    if (lowest is None or value >= lowest) and (highest is None or value <= highest):
        return
    if lowest is not None and highest is not None:
        wanted = f"{shown(lowest)} to {shown(highest)}"
    else:
        wanted = f"at most {shown(highest)}" if lowest is None else f"at least {shown(lowest)}"
    raise ValueError(f"expected {f'{wanted} {unit}'.strip()}, not {value:.15g}")


def _named(given: float | str) -> str:
    return quoted(given) if isinstance(given, str) else shown(given)


def _number(given: float | str) -> float:
    if isinstance(given, str):
        return number(given.strip())
    if isinstance(given, bool) or not math.isfinite(given):
        raise ValueError(f"expected a number, not {_named(given)}")
    return given


def _integer(given: float | str) -> int:
    # As text, 1.000 could be a thousand.
    value = whole_number(given.strip()) if isinstance(given, str) else _number(given)
    if value != int(value):
        raise ValueError(f"expected a whole number, not {_named(given)}")
    if not -(2**63) <= value < 2**64:
        raise ValueError("the number takes more than 64 bits")
    return int(value)


def _bool(given: float | str) -> bool:
    if isinstance(given, str):
        return given.strip() == "1" if given.strip() in ("0", "1") else flag(given.strip())
    if given not in (0, 1):
        raise ValueError(f"expected true or false, not {_named(given)}")
    return bool(given)


def _date(given: float | str) -> str:
    typed = shown(given).strip()
    if typed and not re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", typed):
        raise ValueError(f"expected a date such as 2026-03-31, not {_named(given)}")
    try:
        return typed and datetime.date.fromisoformat(typed).isoformat()
    except ValueError:
        raise ValueError(f"there is no day {typed}") from None


def _text(given: float | str, length: int) -> str:
    if not isinstance(given, str):
        raise ValueError(f"expected text, not {_named(given)}")
    if len(given) > length:
        raise ValueError(f"expected at most {length} characters, not {len(given)}")
    for char in given:
        if unicodedata.category(char) in ("Cc", "Cs"):
            raise ValueError(f"expected one line of plain text, without U+{ord(char):04X}")
    return given
