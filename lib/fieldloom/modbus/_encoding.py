"""From the value of a field to its bytes on the wire."""

import math
import re
import struct

from fieldloom.modbus._conversion import exact
from fieldloom.modbus._field import Field
from fieldloom.modbus._types import DataType, twisted
from fieldloom.readings import Value


def encode(field: Field, value: Value, held: bytes | None = None) -> bytes:
    """The payload of this field alone. Raises `ValueError` for a value that it cannot hold.

    A number is rounded to the nearest that the field can hold. `None` gives the first `no_value`
    code, or NaN. A field that is only some bits of a register needs `held`, the payload that the
    device holds now, so that the other bits stay as they are.
    """
    size, twist = field.count * 2, field.order.twist(field.type)
    if field.type is DataType.STRING:
        return twisted(_text(field, value).ljust(size, b"\0"), twist)
    if field.table.holds_bits:
        return bytes([_own_bits(field, value)])
    word = 0
    if field.bit is not None:
        if held is None or len(held) != size:
            raise ValueError(f"{field.name} shares its {size} bytes: give what they hold now")
        word = int.from_bytes(twisted(held, twist))
    patterns = list(field.no_value_patterns())
    if value is None and patterns:
        mask, bits = patterns[0]
        return twisted(((word & ~mask) | bits).to_bytes(size), twist)
    shift = field.bit or 0
    own_mask = ((1 << field.width) - 1) << shift
    word = (word & ~own_mask) | (_own_bits(field, value) << shift)
    if any(word & mask == bits for mask, bits in patterns):
        raise ValueError(f"{field.name} cannot hold {value!r}: that is its code for no value")
    return twisted(word.to_bytes(size), twist)


def _own_bits(field: Field, value: Value) -> int:
    if value is None:
        if not field.type.is_float:
            raise ValueError(f"{field.name} has no code for no value")
        return int.from_bytes(struct.pack(f">{field.type.code}", math.nan))
    if field.enum and isinstance(value, str):
        value = _code(field, value)
    if field.type is DataType.BOOL:
        if value not in (0, 1):
            raise ValueError(f"{field.name} is true or false, not {value!r}")
        return int(value)
    if isinstance(value, str | bool) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"{field.name} holds a finite number, not {value!r}")
    raw = (exact(value) - exact(field.bias)) / exact(field.scale)
    if field.type.is_float:
        try:
            return int.from_bytes(struct.pack(f">{field.type.code}", float(raw)))
        except OverflowError:
            raise ValueError(f"{value!r} is too large for {field.name}") from None
    number = round(raw)
    if field.enum and number != raw:
        raise ValueError(f"{field.name} holds a whole code, not {value!r}")
    if field.number(number) != number:
        raise ValueError(f"{value!r} is outside what {field.name} can hold, {_range(field)}")
    return number & ((1 << field.width) - 1)


def _range(field: Field) -> str:
    lowest = -(1 << (field.width - 1)) if field.type.is_signed else 0
    ends: list[float] = [lowest, lowest + (1 << field.width) - 1]
    if field.scaled:
        ends = sorted(float(f"{end * field.scale + field.bias:.15g}") for end in ends)
    return f"{ends[0]} to {ends[1]}"


def _code(field: Field, label: str) -> int:
    codes = [field.number(code) for code, listed in field.enum if listed == label]
    if len(codes) > 1:
        raise ValueError(f"{label!r} names several codes of {field.name}: give the number")
    if codes:
        return codes[0]
    if re.fullmatch(r"-?[0-9]{1,20}", label):
        return int(label)
    labels = ", ".join(listed for _, listed in field.enum)
    raise ValueError(f"{field.name} is one of {labels}; not {label!r}")


def _text(field: Field, value: Value) -> bytes:
    if not isinstance(value, str) or "\0" in value:
        raise ValueError(f"{field.name} holds text without NUL, not {value!r}")
    data = value.encode()
    if len(data) > field.count * 2:
        raise ValueError(f"{field.name} holds {field.count * 2} bytes of text, not {len(data)}")
    return data
