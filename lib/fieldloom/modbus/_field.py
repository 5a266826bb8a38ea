"""Where one value lies in a Modbus device, and what its bits mean."""

import math
import struct
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

from fieldloom.modbus._tables import MAX_OFFSET, MAX_READ_REGISTERS, Table
from fieldloom.modbus._types import DataType, Order
from fieldloom.readings import Kind, PointInfo

_Fault = tuple[str, str]


class FieldError(ValueError):
    """A field that cannot work. `faults` pairs each attribute at fault with the reason."""

    def __init__(self, faults: list[_Fault]) -> None:
        super().__init__("; ".join(f"{attribute}: {reason}" for attribute, reason in faults))
        self.faults = tuple(faults)


@dataclass(frozen=True, slots=True)
class Field:
    name: str
    table: Table
    offset: int
    type: DataType
    _: KW_ONLY
    order: Order = Order.ABCD
    length: int | None = None
    """Of a string, in registers."""
    bit: int | None = None
    """The lowest of `bit_count` bits that hold the value. Bit 0 is the least significant."""
    bit_count: int = 1
    scale: float = 1
    bias: float = 0
    """The value is `raw * scale + bias`."""
    no_value: tuple[int | float, ...] = ()
    """An `int` is a pattern of bits, signed or not. A `float` is that number in a float type."""
    enum: tuple[tuple[int, str], ...] = ()
    unit: str = ""
    config: bool = False

    def __post_init__(self) -> None:
        faults = [*self._place_faults(), *self._scale_faults()]
        bit_faults = list(self._bit_faults())
        faults += bit_faults or self._code_faults()
        if faults:
            raise FieldError(faults)

    @property
    def count(self) -> int:
        """How many registers, or bits of a bit table, it takes."""
        return self.length or self.type.size // 2

    @property
    def end(self) -> int:
        return self.offset + self.count

    @property
    def width(self) -> int:
        """How many bits hold the value."""
        if self.table.holds_bits:
            return 1
        return self.count * 16 if self.bit is None else self.bit_count

    @property
    def scaled(self) -> bool:
        return self.scale != 1 or self.bias != 0

    @property
    def kind(self) -> Kind:
        if self.enum or self.type is DataType.STRING:
            return Kind.TEXT
        if self.type is DataType.BOOL:
            return Kind.BOOLEAN
        if self.scaled or self.type is DataType.FLOAT64:
            return Kind.FLOAT64
        return Kind.FLOAT32 if self.type is DataType.FLOAT32 else Kind.INTEGER

    @property
    def info(self) -> PointInfo:
        return PointInfo(self.name, self.unit, self.kind, self.config)

    def number(self, bits: int) -> int:
        """The integer that the field's own bits stand for."""
        bits &= (1 << self.width) - 1
        negative = self.type.is_signed and bits >> (self.width - 1)
        return bits - (1 << self.width) if negative else bits

    def no_value_patterns(self) -> Iterator[tuple[int, int]]:
        """Each `no_value` code as a mask over the field's registers, and the bits under it.

        A code too wide for a bit field is meant for the whole word, like 0xFFFF in a status
        word that the device does not fill.
        """
        whole = (1 << (self.count * 16)) - 1
        for code in self.no_value:
            if isinstance(code, float):
                yield whole, int.from_bytes(struct.pack(f">{self.type.code}", code))
            elif self.bit is not None and _fits(code, self.width, signed=self.type.is_signed):
                mask = ((1 << self.width) - 1) << self.bit
                yield mask, (code << self.bit) & mask
            else:
                yield whole, code & whole

    def _place_faults(self) -> Iterator[_Fault]:
        if self.table.holds_bits and self.type is not DataType.BOOL:
            yield "type", f"the {self.table} table holds single bits: expected bool"
            return
        if self.type is not DataType.STRING:
            if self.length is not None:
                yield "length", f"only a string has a length, and this is {self.type}"
                return
        elif self.length is None or not 1 <= self.length <= MAX_READ_REGISTERS:
            yield "length", f"a string needs its length in registers, 1 to {MAX_READ_REGISTERS}"
        if not 0 <= self.offset <= MAX_OFFSET:
            yield "offset", f"expected 0 to {MAX_OFFSET}"
        elif self.end > MAX_OFFSET + 1:
            yield "offset", f"{self.count} registers from {self.offset} run past {MAX_OFFSET}"
        if not self.order.fits(self.type):
            fitting = ", ".join(order for order in Order if order.fits(self.type))
            yield "order", f"{self.order} does not fit {self.type}: expected one of {fitting}"

    def _bit_faults(self) -> Iterator[_Fault]:
        if self.bit is None:
            return
        last = self.type.size * 8 - 1
        if self.table.holds_bits:
            yield "bit", f"the {self.table} table holds single bits: the offset alone names one"
        elif self.type.is_float or self.type is DataType.STRING:
            yield "bit", f"bits can be taken from bool or an integer type, not from {self.type}"
        elif self.type is DataType.BOOL and self.bit_count != 1:
            yield "bit", "a bool is one bit: for several, use an integer type such as uint16"
        elif not 0 <= self.bit < self.bit + self.bit_count <= last + 1:
            yield "bit", f"{self.type} has the bits 0 to {last}, where 0 is the least significant"
        elif self.type.is_signed and self.bit_count == 1:
            yield "bit", f"one bit of {self.type} would read as 0 or -1: use bool or u{self.type}"

    def _scale_faults(self) -> Iterator[_Fault]:
        for attribute, number, neutral in (("scale", self.scale, 1), ("bias", self.bias, 0)):
            if not math.isfinite(number):
                yield attribute, "expected a finite number"
            elif number != neutral and (self.enum or not self.type.is_number):
                what = "an enum" if self.enum else self.type
                yield attribute, f"only a number can have a {attribute}, and this is {what}"
        if self.scale == 0:
            yield "scale", "0 would make every reading the same: expected a factor such as 0.1"

    def _code_faults(self) -> Iterator[_Fault]:
        if self.no_value and (self.table.holds_bits or self.type is DataType.STRING):
            yield "no_value", "only a number in registers can have a code for no value"
        else:
            for code in self.no_value:
                if not self._can_hold(code):
                    yield "no_value", f"{self.type} cannot hold {code}"
        if self.enum and (self.type.is_float or self.type is DataType.STRING):
            yield "enum", f"an enum needs bool or an integer type, not {self.type}"
            return
        width = 1 if self.type is DataType.BOOL else self.width
        seen: set[int] = set()
        for code, _ in self.enum:
            if not _fits(code, width, signed=self.type.is_signed):
                yield "enum", f"the code {code} does not fit a {width}-bit {self.type}"
            elif self.number(code) in seen:
                yield "enum", f"the code {self.number(code)} is listed twice"
            else:
                seen.add(self.number(code))

    def _can_hold(self, code: int | float) -> bool:
        if isinstance(code, int):
            return _fits(code, self.type.size * 8, signed=True)
        if not self.type.is_float:
            return False
        try:
            struct.pack(f">{self.type.code}", code)
        except OverflowError:
            return False
        return True


def _fits(code: int, width: int, *, signed: bool) -> bool:
    """Manuals write the same bits either way: 0x8000, 32768 or -32768."""
    return (-(1 << (width - 1)) if signed else 0) <= code < 1 << width
