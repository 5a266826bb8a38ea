"""From what `struct` unpacks to the value of a field.

Each step is a small closure, and a field gets only the steps that it needs.
"""

import math
import struct
from collections.abc import Callable
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any, TypeAlias

from fieldloom.modbus._field import Field
from fieldloom.modbus._types import DataType, twisted
from fieldloom.readings import Value, shortest_float32

Conversion: TypeAlias = Callable[[Any], Value]

_UNSIGNED = {2: "H", 4: "I", 8: "Q"}
_DECIMALS = Context(prec=40)


def exact(number: float) -> Fraction:
    """The decimal that was written, rather than the binary fraction nearest to it."""
    return Fraction(str(number))


def conversion_of(field: Field) -> tuple[str, Conversion | None]:
    """The `struct` format to unpack a field with, and what is left to do after that."""
    size, twist = field.type.size, field.order.twist(field.type)
    if field.type is DataType.STRING:
        return f"{field.count * 2}s", lambda data: _text(twisted(data, twist))
    meaning = _meaning(field)
    if twist not in (0, 1, size - 2, size - 1):
        # No byte order of `struct` reads these, even from swapped registers.
        from_bits = _from_bits(field, meaning)
        return f"{size}s", lambda data: from_bits(int.from_bytes(twisted(data, twist)))
    if field.no_value or field.bit is not None:
        return _UNSIGNED[size], _from_bits(field, meaning)
    return field.type.code, meaning


def finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _from_bits(field: Field, meaning: Conversion | None) -> Conversion:
    patterns = tuple(field.no_value_patterns())
    number_of = _number_of(field)
    finish = meaning or (finite if field.type.is_float else None)

    def convert(bits: int) -> Value:
        for mask, pattern in patterns:
            if bits & mask == pattern:
                return None
        return number_of(bits) if finish is None else finish(number_of(bits))

    return convert


def _number_of(field: Field) -> Callable[[int], float]:
    if field.type.is_float:
        layout = struct.Struct(f">{field.type.code}")
        return lambda bits: layout.unpack(bits.to_bytes(layout.size))[0]
    shift, mask = field.bit or 0, (1 << field.width) - 1
    sign = 1 << (field.width - 1) if field.type.is_signed else 0
    return lambda bits: (((bits >> shift) & mask) ^ sign) - sign


def _meaning(field: Field) -> Conversion | None:
    if field.enum:
        labels = {field.number(code): label for code, label in field.enum}
        code_of: Callable[[int], int] = bool if field.type is DataType.BOOL else int
        return lambda raw: labels.get(code_of(raw)) or f"{code_of(raw):d}"
    if field.type is DataType.BOOL:
        return bool
    if not field.scaled:
        return None
    return _scaled_float(field) if field.type.is_float else _scaled_integer(field)


def _scaled_integer(field: Field) -> Conversion:
    # Dividing two integers rounds once, so 123 * 0.1 comes out as the float written 12.3.
    scale, bias = exact(field.scale), exact(field.bias)
    divisor = math.lcm(scale.denominator, bias.denominator)
    factor, addend = int(scale * divisor), int(bias * divisor)

    def convert(raw: int) -> float | None:
        try:
            return (raw * factor + addend) / divisor
        except OverflowError:
            return None

    return convert


def _scaled_float(field: Field) -> Conversion:
    # Working on the decimal that the device meant makes 293.15 - 273.15 give 20, not 19.999994.
    scale, bias = Decimal(str(field.scale)), Decimal(str(field.bias))
    meant: Callable[[float], float] = shortest_float32 if field.type is DataType.FLOAT32 else float

    def convert(raw: float) -> float | None:
        if not math.isfinite(raw):
            return None
        return finite(float(_DECIMALS.fma(Decimal(str(meant(raw))), scale, bias)))

    return convert


def _text(data: bytes) -> str:
    # Devices pad with NUL or spaces, and unwritten flash reads as 0xFF.
    data = data.partition(b"\0")[0].rstrip(b" \xff")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")
