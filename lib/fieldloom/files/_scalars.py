"""From the text that was typed to numbers, flags, durations and choices, as pydantic validators."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from fieldloom.durations import parse_duration
from fieldloom.files._tree import is_blank
from fieldloom.files._wording import character, expected_one_of, quoted
from fieldloom.names import check_part

# A fraction of exactly ".0" comes from spreadsheets. "1.000" could be a thousand.
_DECIMAL = re.compile(r"([+-]?[0-9]{1,30})(?:\.0)?")
_PATTERN = re.compile(r"0x[0-9a-f]{1,30}|0b[01]{1,64}", re.IGNORECASE)
_REAL = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?", re.IGNORECASE)
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_MINUS = "\u2212"

DURATION_PATTERN = r"^[0-9]*\.?[0-9]+ *(ms|s|m|min|h|d)$"
"""For a JSON Schema."""


def scalar(parse: Callable[[str], object], *, blank: bool = False) -> BeforeValidator:
    """Validates with `parse`, which gets the text and raises `ValueError` with what it expected."""
    return BeforeValidator(lambda node: parse(single(node, blank=blank)))


def single(node: object, *, blank: bool = False) -> str:
    if not isinstance(node, str):
        found = "a list" if isinstance(node, list) else "keys and values"
        raise ValueError(f"expected a single value, not {found}")
    if not (blank or node.strip()):
        raise ValueError("the value is missing")
    return node.strip()


def whole_number(typed: str) -> int:
    """Decimal, whatever zeros lead it, unless it starts with 0x or 0b."""
    if found := _DECIMAL.fullmatch(typed.replace(_MINUS, "-")):
        return int(found[1])
    if _PATTERN.fullmatch(typed):
        return int(typed, 0)
    raise ValueError(f"expected a whole number such as 10 or 0x0A, not {quoted(typed)}")


def number(typed: str) -> int | float:
    """A whole number stays an `int`, so that 64 bits lose nothing."""
    signed = typed.replace(_MINUS, "-")
    if _DECIMAL.fullmatch(signed) or _PATTERN.fullmatch(typed):
        return whole_number(typed)
    if _REAL.fullmatch(signed) and math.isfinite(float(signed)):
        return float(signed)
    advice = ": use a decimal point, and no separator of thousands" if "," in typed else ""
    raise ValueError(f"expected a number such as 0.1, not {quoted(typed)}{advice}")


def deadband_width(typed: str) -> float:
    if "%" in typed:
        raise ValueError(f"expected a number in the parameter's own unit, not {quoted(typed)}")
    if (width := number(typed)) < 0:
        raise ValueError(f"expected 0 or more, not {typed}")
    return float(width)


def whole(lowest: int, highest: int) -> BeforeValidator:
    def parse(typed: str) -> int:
        if not lowest <= (value := whole_number(typed)) <= highest:
            raise ValueError(f"expected {lowest} to {highest}, not {typed}")
        return value

    in_schema = Annotated[int, Field(ge=lowest, le=highest)]
    return BeforeValidator(scalar(parse).func, json_schema_input_type=in_schema)


def seconds(typed: str, shortest: str, longest: str) -> float:
    # Rounding makes 700ms and 0.7s the same number.
    length = round(parse_duration(typed[:60]), 9)
    if not parse_duration(shortest) <= length <= parse_duration(longest):
        raise ValueError(f"expected {shortest} to {longest}, not {typed}")
    return length


def duration(shortest: str, longest: str) -> BeforeValidator:
    """Gives seconds."""
    return scalar(lambda typed: seconds(typed, shortest, longest))


def choice(words: Iterable[str]) -> BeforeValidator:
    """One of `words`, in any letter case."""
    valid = {word.lower(): word for word in words}

    def parse(typed: str) -> str:
        if typed.lower() not in valid:
            raise ValueError(expected_one_of(typed, [str(word) for word in valid.values()]))
        return valid[typed.lower()]

    return scalar(parse)


def text(longest: int, *, blank: bool = True, lines: bool = False) -> BeforeValidator:
    def parse(typed: str) -> str:
        if len(typed) > longest:
            raise ValueError(f"expected at most {longest} characters, not {len(typed)}")
        for char in typed:
            if unicodedata.category(char) == "Cc" and not (lines and char in "\n\t"):
                raise ValueError(f"expected plain text, without {character(char)}")
        return typed

    return scalar(parse, blank=blank)


def name_of(what: str) -> BeforeValidator:
    """One part of a point's name."""
    return scalar(lambda typed: check_part(typed, what))


def _as_list(node: object) -> object:
    if isinstance(node, dict):
        raise ValueError("expected a list such as [a, b], not keys and values")
    return [] if is_blank(node) else [node] if isinstance(node, str) else node


def flag(typed: str) -> bool:
    if typed.lower() not in _FLAGS:
        raise ValueError(expected_one_of(typed, ["true", "false"]))
    return _FLAGS[typed.lower()]


listed = BeforeValidator(_as_list)
"""A list, where one item may stand without brackets."""

Flag = Annotated[bool, scalar(flag)]
Number = Annotated[int | float, scalar(number)]
Period = Annotated[float, duration("10ms", "24h"), WithJsonSchema({"type": "string"})]
"""How often something is polled, in seconds."""
