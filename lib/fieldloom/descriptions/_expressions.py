"""The small expressions of conditions, ranges and methods, and text with placeholders.

`None` stands for a value that is not known. It spreads through arithmetic and comparisons, as do
a division by zero and an operand of the wrong type, so evaluating never fails.
"""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fieldloom.readings import Value


class Term(NamedTuple):
    operation: str
    """An operator, a function, `constant`, `parameter` or `variable`."""
    operands: tuple["Term", ...] = ()
    value: Value = None
    """The constant, or the name."""

    def walk(self) -> Iterator["Term"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


@dataclass(frozen=True, slots=True)
class Expression:
    term: Term
    text: str = field(compare=False)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The full names of those that it uses."""
        terms = (term for term in self.term.walk() if term.operation == "parameter")
        return tuple(dict.fromkeys(str(term.value) for term in terms))

    def evaluate(self, values: Mapping[str, Value]) -> Value:
        """`values` has parameters by their full names, and a method's variables."""
        return _evaluate(self.term, values)

    def holds(self, values: Mapping[str, Value]) -> bool:
        """Whether it is known to be true."""
        return self.evaluate(values) is True


@dataclass(frozen=True, slots=True)
class Template:
    """Text for people, in which each `{expression}` is filled in."""

    parts: tuple[str | Expression, ...] = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        holes = (part for part in self.parts if isinstance(part, Expression))
        return tuple(dict.fromkeys(name for hole in holes for name in hole.parameters))

    def fill(self, values: Mapping[str, Value]) -> str:
        return "".join(p if isinstance(p, str) else shown(p.evaluate(values)) for p in self.parts)


def shown(value: Value) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _bit(number: float, place: float) -> bool | None:
    if number != int(number) or place not in range(64):
        return None
    return bool(int(number) >> int(place) & 1)


def _round(number: float, digits: float = 0) -> float | None:
    return round(number, int(digits)) if digits in range(-20, 21) else None


_OF_NUMBERS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "negative": operator.neg,
    "abs": abs,
    "min": min,
    "max": max,
    "round": _round,
    "bit": _bit,
}
NUMERIC_OPERATIONS = frozenset(_OF_NUMBERS)


def _evaluate(term: Term, values: Mapping[str, Value]) -> Value:
    operation = term.operation
    if operation == "constant":
        return term.value
    if operation in ("parameter", "variable"):
        return values.get(str(term.value))
    operands = [_evaluate(operand, values) for operand in term.operands]
    first = operands[0]
    match operation:
        case "known":
            return first is not None
        case "not":
            return not first if isinstance(first, bool) else None
        case "and" | "or":
            return _decided(operands, by=operation == "or")
        case "if":
            return operands[1 if first else 2] if isinstance(first, bool) else None
        case "in":
            return _decided([_equal(first, other) for other in operands[1:]], by=True)
        case "==":
            return _equal(first, operands[1])
        case "!=":
            return None if (equal := _equal(first, operands[1])) is None else not equal
    return _calculated(operation, operands)


def _decided(operands: Sequence[Value], *, by: bool) -> bool | None:
    if any(operand is by for operand in operands):
        return by
    return not by if all(isinstance(operand, bool) for operand in operands) else None


def _equal(one: Value, other: Value) -> bool | None:
    if one is None or other is None or isinstance(one, str) != isinstance(other, str):
        return None
    return one == other


def _calculated(operation: str, operands: Sequence[Value]) -> Value:
    if not all(isinstance(each, int | float) and math.isfinite(each) for each in operands):
        return None
    try:
        result: Value = _OF_NUMBERS[operation](*operands)
    except ArithmeticError:
        return None
    if isinstance(result, int) and result.bit_length() > 64:
        return float(result)  # A loop that squares a whole number would fill the memory.
    return None if isinstance(result, float) and not math.isfinite(result) else result
