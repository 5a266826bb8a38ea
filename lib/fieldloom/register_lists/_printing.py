"""A description as YAML, one line to a parameter, in which users' text is only ever text."""

import re
from collections.abc import Iterable, Iterator
from textwrap import wrap

from fieldloom.modbus import Order
from fieldloom.register_lists._figures import plain
from fieldloom.register_lists._registers import Register

_PLAIN = re.compile(r"(?:[^\W\d_]|°)(?:[\w ./()°%+-]*[\w.)°%])?")
_KEYWORDS = frozenset({"y", "n", "yes", "no", "on", "off", "true", "false", "null"})
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n"}


def head(model: str, assumptions: Iterable[str]) -> list[str]:
    comments = ["# Made by fieldloom import-map. Compare a few values with the device's own."]
    for assumption in assumptions:
        printable = "".join(char if char.isprintable() else "?" for char in assumption)
        comments += wrap(
            printable,
            100,
            initial_indent="# Assumed: ",
            subsequent_indent="#   ",
            break_on_hyphens=False,
        )
    return [*comments, f"model: {_text(model)}", "protocol: modbus", "parameters:"]


def parameter(register: Register) -> str:
    keys = ", ".join(f"{key}: {value}" for key, value in _keys(register))
    return f"  {_text(register.field.name)}: {{{keys}}}"


def _keys(register: Register) -> Iterator[tuple[str, object]]:
    field = register.field
    yield from (("table", field.table), ("offset", field.offset), ("type", field.type))
    if field.order is not Order.ABCD:
        yield "order", field.order
    if field.length:
        yield "length", field.length
    if field.bit is not None:
        last = field.bit + field.bit_count - 1
        yield "bit", field.bit if last == field.bit else f"{field.bit}-{last}"
    if field.scale != 1:
        yield "scale", plain(field.scale)
    if field.bias:
        yield "bias", plain(field.bias)
    for code in field.no_value:
        yield (
            "no_value",
            f"[0x{code:X}]" if isinstance(code, int) and code > 0 else f"[{plain(code)}]",
        )
    if field.unit:
        yield "unit", _text(field.unit)
    for key, limit in zip(("min", "max"), register.limits, strict=True):
        if limit is not None:
            yield key, plain(limit)
    if register.writable:
        yield "access", "rw"
    if field.enum:
        yield "enum", "{" + ", ".join(f"{code}: {_text(label)}" for code, label in field.enum) + "}"
    for key, text in (("label", register.label), ("help", register.help)):
        if text:
            yield key, _text(text)


def _text(text: str) -> str:
    if _PLAIN.fullmatch(text) and text.isprintable() and text.lower() not in _KEYWORDS:
        return text
    escaped = (_ESCAPES.get(c) or (c if c.isprintable() else f"\\U{ord(c):08X}") for c in text)
    return f'"{"".join(escaped)}"'
