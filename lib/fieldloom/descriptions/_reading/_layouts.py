"""The bytes of a HART request or reply, item by item."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

from fieldloom.descriptions._hart_commands import (
    About,
    Carried,
    Constant,
    HartParameter,
    Item,
    Loose,
    Skipped,
)
from fieldloom.descriptions._reading._codings import read_coding
from fieldloom.descriptions._reading._entries import CodingEntry, Reference, References
from fieldloom.descriptions._reading._scope import HiddenNameError, Reporting, Scope
from fieldloom.files import Entry, Section, choice, quoted, scalar, whole
from fieldloom.names import fold

MAX_ITEMS = 255


def _hex(typed: str) -> str:
    digits = re.sub(r"0[xX]|[ :-]", "", typed)
    if not re.fullmatch("([0-9a-fA-F]{2})+", digits):
        raise ValueError(f"expected pairs of hex digits, such as 00 FA, not {quoted(typed)}")
    return digits


def variable_name(typed: str) -> str:
    reserved = ("and", "or", "not", "if", "else", "in", "true", "false", "none")
    if not re.fullmatch(r"[^\W\d]\w{0,63}", typed) or typed.lower() in reserved:
        raise ValueError(f"expected a name of letters, digits and _, not {quoted(typed)}")
    return typed


Variable = Annotated[str, scalar(variable_name)]


class ItemEntry(Entry):
    """It has one of these keys."""

    byte: Annotated[int, whole(0, 255)] | None = None
    bytes: Annotated[str, scalar(_hex)] | None = None
    index: Annotated[Literal["uint8", "uint16"], choice(["uint8", "uint16"])] | None = None
    shared: References = ()
    keep: Reference = ""
    skip: Annotated[int, whole(1, 253)] | None = None
    unit_of: Reference = ""
    status_of: Reference = ""


class ArgumentEntry(CodingEntry):
    argument: Variable


class ResultEntry(CodingEntry):
    result: Variable


_ONLY_IN = {
    "request": ("keep", "argument"),
    "reply": ("skip", "unit_of", "status_of", "result"),
}


class Turn(NamedTuple):
    """One item of the array that a command is repeated for."""

    array: str
    number: int


def read_layout(command: Section, key: str, scope: Scope, turn: Turn | None) -> tuple[Item, ...]:
    layout: list[Item] = []
    known = command.problem_count
    for at, item in command.items(key, key, MAX_ITEMS):
        with Reporting(command, key, at):
            if isinstance(item, str):
                layout += [Carried((each,)) for each in _parameters(item, scope, turn)]
            else:
                layout += _items(item, key, scope, turn)
    carried = [p.name for item in layout if isinstance(item, Carried) for p in item.parameters]
    counts = Counter([*carried, *(f" {fold(i.name)}" for i in layout if isinstance(i, Loose))])
    if twice := [name for name, count in counts.items() if count > 1]:
        command.report(key, f"{quoted(twice[0].strip())} is listed twice")
    for about in layout:
        if (
            isinstance(about, About)
            and about.name not in carried
            and command.problem_count == known
        ):
            command.report(
                key, f"it has the {about.what} of {quoted(about.name)}, but not its value"
            )
    return tuple(layout)


def _items(section: Section, side: str, scope: Scope, turn: Turn | None) -> Iterator[Item]:
    for other, keys in _ONLY_IN.items():
        if other != side and (misplaced := [key for key in keys if key in section]):
            raise ValueError(f"{misplaced[0]} can stand only in a {other}")
    if "argument" in section or "result" in section:
        loose = section.read(ArgumentEntry) if side == "request" else section.read(ResultEntry)
        if loose is not None and (coding := read_coding(section, loose)) is not None:
            yield Loose(
                loose.argument if isinstance(loose, ArgumentEntry) else loose.result, coding
            )
        return
    known = section.problem_count
    entry = section.read(ItemEntry)
    if entry is None or section.problem_count > known:
        return
    if len(list(section)) != 1:
        raise ValueError("expected one key in each item, such as {byte: 3} or {skip: 2}")
    if entry.byte is not None:
        yield Constant(bytes([entry.byte]))
    elif entry.bytes is not None:
        yield Constant(bytes.fromhex(entry.bytes))
    elif entry.index is not None:
        yield _index(entry.index, turn)
    elif entry.skip is not None:
        yield Skipped(entry.skip)
    elif entry.keep:
        yield from (Carried((each,), kept=True) for each in _parameters(entry.keep, scope, turn))
    elif typed := entry.unit_of or entry.status_of:
        (parameter,) = _parameters(scope.leaf(_in_turn(typed, turn)), scope, None)
        if entry.unit_of and (parameter.unit or parameter.unit_from):
            raise ValueError(f"{quoted(parameter.name)} has a unit already")
        yield About("unit" if entry.unit_of else "status", parameter.name)
    else:
        yield _shared([each for name in entry.shared for each in _parameters(name, scope, turn)])


def _index(data_type: str, turn: Turn | None) -> Constant:
    if turn is None:
        raise ValueError("only a command with the key each has an index")
    if data_type == "uint8" and turn.number > 0xFF:
        raise ValueError("the array's indexes do not fit uint8")
    return Constant(turn.number.to_bytes(1 if data_type == "uint8" else 2))


def _shared(parameters: list[HartParameter]) -> Carried:
    taken = 0
    for each in parameters:
        coding = each.coding
        if coding.bit is None or coding.size != parameters[0].coding.size:
            raise ValueError(f"{quoted(each.name)} needs a bit, in a type as wide as the others")
        if taken & (mask := (1 << coding.width) - 1 << coding.bit):
            raise ValueError(f"{quoted(each.name)} has a bit that another has too")
        taken |= mask
    if not parameters:
        raise ValueError("expected the parameters that share these bytes")
    return Carried(tuple(parameters))


def _in_turn(typed: str, turn: Turn | None) -> str:
    if turn is None or not fold(f"{typed}.").startswith(fold(f"{turn.array}.")):
        return typed
    return f"{turn.array}.{turn.number}{typed[len(turn.array) :]}"


def _parameters(typed: str, scope: Scope, turn: Turn | None) -> Iterator[HartParameter]:
    for name in scope.expand(_in_turn(typed, turn)):
        if not isinstance(parameter := scope.parameters.get(name), HartParameter):
            raise HiddenNameError
        yield parameter
