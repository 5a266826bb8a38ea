"""What a device's firmware does with a value that is written to it, whatever the protocol."""

from collections.abc import Callable, Mapping
from enum import Enum, auto
from typing import Any, TypeAlias

from fieldloom.descriptions import AnyDescription, SettingError
from fieldloom.readings import Value

Source: TypeAlias = Value | Callable[[float], Value]
Effects: TypeAlias = Mapping[str, Callable[[Any], None]]
"""By parameter: what takes a written value, in place of the device's own memory."""


class Objection(Enum):
    READ_ONLY = auto()
    NOT_NOW = auto()
    TOO_SMALL = auto()
    TOO_LARGE = auto()
    INVALID = auto()


def value_of(source: Source, now: float) -> Value:
    return source(now) if callable(source) else source


def objection(
    description: AnyDescription, held: Mapping[str, Value], written: Mapping[str, Value]
) -> Objection | None:
    """By the description's own rules. A value that is sent back unchanged is not looked at."""
    for name, value in written.items():
        if value == held.get(name) or (parameter := description.parameter(name)) is None:
            continue
        after = {**held, **written}
        access = parameter.access(after)
        if not access.writable:
            return Objection.NOT_NOW if parameter.writable else Objection.READ_ONLY
        if isinstance(value, int | float):
            if access.min is not None and value < access.min:
                return Objection.TOO_SMALL
            if access.max is not None and value > access.max:
                return Objection.TOO_LARGE
        try:
            parameter.check(value, after)
        except SettingError:
            return Objection.INVALID
    return None
