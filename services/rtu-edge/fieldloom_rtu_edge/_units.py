"""Parameters whose unit is the value of another parameter."""

from collections.abc import Sequence
from typing import TypeVar

from fieldloom.descriptions import AnyParameter
from fieldloom.readings import Value

_MAX_UNIT_LENGTH = 64

_P = TypeVar("_P", bound=AnyParameter)


def polled(parameters: Sequence[_P]) -> list[_P]:
    """With the units of those that are polled, even where their own `poll` is `never`."""
    units = {each.unit_from for each in parameters if each.polled}
    return [each for each in parameters if each.polled or each.name in units]


def as_unit(value: Value) -> str:
    """It may be any text that a device holds."""
    text = "" if value is None else str(value)
    return "".join(filter(str.isprintable, text))[:_MAX_UNIT_LENGTH]
