"""Rows that speak of the same registers: arrays, repeats, and the two halves of one value."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from fieldloom.files import quoted
from fieldloom.modbus import MAX_OFFSET, Field, Order, Table
from fieldloom.register_lists._registers import Register
from fieldloom.register_lists._remarks import Remarks

_HALF = re.compile(
    r"(?is)(.{1,200}?)[ _(\[,-]+(?:(h|hi|high|msw|msb|upper)|l|lo|low|lsw|lsb|lower)"
    r"(?:[ _-]?word)?[)\]]?"
)
_LONGEST_ARRAY = 256


def untangled(registers: Iterable[Register], remarks: Remarks) -> Iterator[Register]:
    owners: dict[tuple[Table, int], Register] = {}
    seen: dict[Field, Register] = {}
    for register in _with_halves_joined(registers, remarks):
        field = register.field
        if field in seen:
            remarks.leave_out(register.place, f"it repeats row {seen[field].place.row}")
            continue
        seen[field] = register
        end = field.offset + field.count * register.repeat
        if register.repeat > _LONGEST_ARRAY or end > MAX_OFFSET + 1:
            reason = f"an array has at most {_LONGEST_ARRAY} values, and ends by {MAX_OFFSET}"
            remarks.leave_out(register.place, reason)
            continue
        if field.bit is None:
            places = [(field.table, offset) for offset in range(field.offset, end)]
            if other := next((owners[place] for place in places if place in owners), None):
                whose = f"{quoted(other.field.name)} in row {other.place.row}"
                remarks.warn(register.place, f"it overlaps {whose}: check both")
            owners.update(dict.fromkeys(places, register))
        yield from _elements(register)


def _elements(register: Register) -> Iterator[Register]:
    if register.repeat == 1:
        yield register
        return
    field = register.field
    for index in range(register.repeat):
        step = index * field.count
        name = f"{field.name} {index + 1}" if field.name else ""
        element = replace(field, name=name, offset=field.offset + step)
        yield replace(register, field=element, number=register.number + step, repeat=1)


def _with_halves_joined(registers: Iterable[Register], remarks: Remarks) -> Iterator[Register]:
    held: Register | None = None
    for register in registers:
        if held and (whole := _joined(held.field, register.field)):
            remarks.warn(register.place, f"joined with row {held.place.row}, as one 32-bit value")
            held = replace(held, field=whole)
            continue
        if held:
            yield held
        held = register
    if held:
        yield held


def _joined(first: Field, second: Field) -> Field | None:
    """Some lists give a 32-bit value a row for each of its registers."""
    if first.type.size != 4 or first.bit is not None:
        return None
    if (second.table, second.offset, second.type) != (first.table, first.offset + 1, first.type):
        return None
    if second.name in ("", first.name):
        return first
    one, other = _HALF.fullmatch(first.name), _HALF.fullmatch(second.name)
    if not (one and other) or one[1] != other[1] or bool(one[2]) == bool(other[2]):
        return None
    # The scale and unit may stand in either row.
    told = second if second.scaled and not first.scaled else first
    order = Order.ABCD if one[2] else Order.CDAB
    return replace(
        told, name=one[1], offset=first.offset, order=order, unit=told.unit or second.unit
    )
