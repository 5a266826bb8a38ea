"""Parsing expressions and texts with placeholders, and checking their names and types."""

import re
from collections.abc import Callable
from typing import cast

from fieldloom.descriptions._expressions import NUMERIC_OPERATIONS, Expression, Template, Term
from fieldloom.descriptions._reading._scope import Scope
from fieldloom.descriptions._shapes import Shape, ValueType
from fieldloom.files import expected_one_of, number, quoted

MAX_TOKENS = 150
MAX_DEPTH = 12

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>0[xXbB]\w+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
        |(?P<text>"[^"]*"|'[^']*')
        |(?P<name>[^\W\d]\w*(?:\.\w+)*|`[^`]+`)
        |(?P<sign>[=!<>]=|[-\u2212+*/<>(),])
        |(?P<odd>\S)
    )""",
    re.VERBOSE,
)
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[{}]")
_CONSTANTS = {"true": True, "false": False, "none": None}
_WORDS = ("and", "or", "not", "if", "else", "in")
_FUNCTIONS = {
    "abs": (1, 1),
    "min": (2, 9),
    "max": (2, 9),
    "round": (1, 2),
    "bit": (2, 2),
    "known": (1, 1),
}
_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_ADVICE = {
    "=": "write == to compare",
    "&": "write and",
    "|": "write or",
    "!": "write not",
    "'": "close the quote",
    '"': "close the quote",
    ",": "write numbers with a decimal point",
    **dict.fromkeys("\u2018\u2019\u201c\u201d\u201e", "use straight quotes"),
}
_NUMBER, _BOOL, _UNKNOWN = Shape(ValueType.NUMBER), Shape(ValueType.BOOL), Shape(None)


def parse_expression(typed: str, scope: Scope, wanted: ValueType | None = None) -> Expression:
    """Raises `ValueError`."""
    term = _Parser(typed, scope).whole()
    _require(term, scope, wanted)
    return Expression(term, typed)


def parse_value(typed: str, scope: Scope, shape: Shape) -> Expression:
    """For what is put into `shape`. A label, or a date, needs no quotes."""
    is_date = shape.type is ValueType.DATE and re.fullmatch(r"\d{4}-\d\d-\d\d", typed)
    if is_date or any(label == typed for _, label in shape.choices):
        return Expression(Term("constant", value=shape.coerce(typed)), typed)
    is_text = shape.type in (ValueType.TEXT, ValueType.CHOICE)
    try:
        expression = parse_expression(typed, scope, None if shape.choices else shape.type)
    except ValueError as error:
        if not (str(error) and is_text):
            raise
        if shape.choices and re.fullmatch(r"[\w ]+", typed):
            shape.coerce(typed)
        raise ValueError(f"{error}; text needs quotes of its own, as in \"'text'\"") from None
    if expression.term.operation == "constant" and shape.type is not None:
        shape.coerce(expression.term.value)
    return expression


def parse_template(typed: str, scope: Scope) -> Template:
    parts: list[str | Expression] = []
    end = 0
    for found in _PLACEHOLDER.finditer(typed):
        if len(found[0]) == 1:
            raise ValueError(f"a brace has no partner: write {found[0] * 2} for the brace itself")
        escaped = found[0] in ("{{", "}}")
        parts.append(typed[end : found.start()])
        parts.append(found[0][0] if escaped else parse_expression(found[0][1:-1], scope))
        end = found.end()
    return Template(tuple(part for part in [*parts, typed[end:]] if part))


class _Parser:
    def __init__(self, typed: str, scope: Scope) -> None:
        self._tokens = [(m.lastgroup or "", m[m.lastgroup or 0]) for m in _TOKEN.finditer(typed)]
        if len(self._tokens) > MAX_TOKENS:
            raise ValueError(f"an expression has at most {MAX_TOKENS} words and signs")
        self._tokens.append(("end", ""))
        self._tokens.reverse()
        self._scope = scope
        self._depth = 0

    def whole(self) -> Term:
        for kind, text in self._tokens:
            if kind == "odd":
                raise self._unexpected(text)
        term = self._choice()
        if self._tokens[-1][0] != "end":
            raise self._unexpected(self._tokens[-1][1])
        return term

    def _take(self, *signs: str) -> str:
        kind, text = self._tokens[-1]
        text = text.lower().replace("\u2212", "-")
        if kind == "end" or text not in signs:
            return ""
        self._tokens.pop()
        return text

    def _expect(self, sign: str) -> None:
        if not self._take(sign):
            raise self._unexpected(self._tokens[-1][1], repr(sign))

    def _unexpected(self, text: str, wanted: str = "") -> ValueError:
        if not text:
            return ValueError(f"the expression ends early: expected {wanted or 'a value'}")
        advice = _ADVICE.get(text) or (wanted and f"expected {wanted}")
        return ValueError(f"{quoted(text)} cannot stand here{f': {advice}' if advice else ''}")

    def _choice(self) -> Term:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise ValueError(f"the expression is nested deeper than the limit of {MAX_DEPTH}")
        term = self._chain(("or",), lambda: self._chain(("and",), self._negation))
        if self._take("if"):
            condition = self._chain(("or",), lambda: self._chain(("and",), self._negation))
            self._expect("else")
            term = Term("if", (condition, term, self._choice()))
        self._depth -= 1
        return term

    def _chain(self, signs: tuple[str, ...], operand: Callable[[], Term]) -> Term:
        term = operand()
        while sign := self._take(*signs):
            term = Term(sign, (term, operand()))
        return term

    def _negation(self) -> Term:
        return Term("not", (self._negation(),)) if self._take("not") else self._comparison()

    def _comparison(self) -> Term:
        term = self._sum()
        if sign := self._take(*_COMPARISONS):
            term = Term(sign, (term, self._sum()))
        elif self._take("in"):
            term = Term("in", (term, *self._list()))
        elif self._take("not"):
            self._expect("in")
            term = Term("not", (Term("in", (term, *self._list())),))
        if self._take(*_COMPARISONS):
            raise ValueError("comparisons do not chain: join them with and")
        return term

    def _sum(self) -> Term:
        return self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._value))

    def _list(self) -> tuple[Term, ...]:
        self._expect("(")
        terms = [self._choice()]
        while self._take(","):
            terms.append(self._choice())
        self._expect(")")
        return tuple(terms)

    def _value(self) -> Term:
        if self._take("-"):
            term = self._value()
            if term.operation == "constant" and type(term.value) in (int, float):
                return term._replace(value=-cast("float", term.value))
            return Term("negative", (term,))
        if self._take("("):
            term = self._choice()
            self._expect(")")
            return term
        kind, text = self._tokens.pop()
        if kind in ("number", "text"):
            return Term("constant", value=number(text) if kind == "number" else text[1:-1])
        if kind != "name" or text.lower() in _WORDS:
            raise self._unexpected(text)
        if text.lower() in _CONSTANTS:
            return Term("constant", value=_CONSTANTS[text.lower()])
        return self._call(text) if self._tokens[-1][1] == "(" else self._scope.term(text.strip("`"))

    def _call(self, name: str) -> Term:
        if name.lower() not in _FUNCTIONS:
            raise ValueError(expected_one_of(name, list(_FUNCTIONS)))
        fewest, most = _FUNCTIONS[name.lower()]
        if not fewest <= len(operands := self._list()) <= most:
            wanted = f"{fewest} to {most} values" if fewest < most else f"exactly {most}"
            raise ValueError(f"{name} takes {wanted}, not {len(operands)}")
        return Term(name.lower(), operands)


def shape_of(term: Term, scope: Scope) -> Shape:
    """Raises `ValueError` for what could never have a value, or never be true."""
    operation, operands = term.operation, term.operands
    if operation == "constant":
        return _UNKNOWN if term.value is None else Shape(ValueType.of(term.value))
    if operation in ("parameter", "variable"):
        return scope.shape(str(term.value))
    if operation == "if":
        _require(operands[0], scope, ValueType.BOOL)
        one, other = (shape_of(operand, scope) for operand in operands[1:])
        return one if one == other else _UNKNOWN
    if operation in ("==", "!=", "in"):
        first, *others = ((operand, shape_of(operand, scope)) for operand in operands)
        for second in others:
            _check_comparable(first, second)
    else:
        wanted = ValueType.NUMBER if operation in NUMERIC_OPERATIONS else ValueType.BOOL
        for operand in operands:
            _require(operand, scope, None if operation == "known" else wanted)
    is_number = operation in NUMERIC_OPERATIONS and operation not in (*_COMPARISONS, "bit")
    return _NUMBER if is_number else _BOOL


def _sort(value_type: ValueType) -> str:
    if value_type is ValueType.BOOL:
        return "true or false"
    return "a number" if value_type.is_numeric else "text"


def _require(term: Term, scope: Scope, wanted: ValueType | None) -> None:
    found = shape_of(term, scope).type
    if wanted is not None and found is not None and _sort(found) != _sort(wanted):
        what = "this" if term.operands else quoted(str(term.value).removeprefix("/"))
        raise ValueError(f"expected {_sort(wanted)}, and {what} is {_sort(found)}")


def _check_comparable(one: tuple[Term, Shape], other: tuple[Term, Shape]) -> None:
    shapes = one[1], other[1]
    for shape, term in zip(shapes, (other[0], one[0]), strict=True):
        if term.operation == "constant" and term.value is None:
            raise ValueError("nothing equals none: use known()")
        labels = [label for _, label in shape.choices]
        if labels and term.operation == "constant" and term.value not in labels:
            if not isinstance(term.value, str):
                raise ValueError(f'compare it with a label in quotes, such as "{labels[0]}"')
            if not term.value.lstrip("-").isdigit():  # An unlisted code reads as its number.
                raise ValueError(expected_one_of(term.value, labels[:20]))
    sorts = [_sort(shape.type) for shape in shapes if shape.type is not None]
    if len(set(sorts)) > 1:
        raise ValueError(f"this compares {sorts[0]} with {sorts[1]}")
