"""Between a value and its bytes in a HART command."""

import datetime
import math
import struct
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from functools import cache

from fieldloom.descriptions._expressions import shown
from fieldloom.descriptions._shapes import Labels, Shape, ValueType
from fieldloom.hart import NO_UNIT, NOT_USED, pack_ascii, unit_text, unpack_ascii
from fieldloom.readings import Kind, Value, shortest_float32


class HartType(StrEnum):
    BOOL = "bool"
    UINT8 = "uint8"
    UINT16 = "uint16"
    UINT24 = "uint24"
    UINT32 = "uint32"
    UINT64 = "uint64"
    INT8 = "int8"
    INT16 = "int16"
    INT24 = "int24"
    INT32 = "int32"
    INT64 = "int64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    PACKED_ASCII = "packed_ascii"
    LATIN1 = "latin1"
    BYTES = "bytes"
    DATE = "date"
    TIME = "time"
    UNIT = "unit"

    @property
    def is_integer(self) -> bool:
        return "int" in self.value

    @property
    def is_signed(self) -> bool:
        return self.startswith("int")

    @property
    def is_float(self) -> bool:
        return self.startswith("float")

    @property
    def has_length(self) -> bool:
        return self in (HartType.PACKED_ASCII, HartType.LATIN1, HartType.BYTES)


_SIZES = {HartType.BOOL: 1, HartType.UNIT: 1, HartType.DATE: 3, HartType.TIME: 4}
_FLOATS = {4: struct.Struct(">f"), 8: struct.Struct(">d")}
_TICK = Fraction(1, 32_000)


@cache
def _any_unit() -> Shape:
    units = [(code, unit_text(code)) for code in range(256) if code != NOT_USED]
    unlisted = tuple((code, text) for code, text in units if text == f"unit {code}")
    named = tuple(unit for unit in units if unit not in unlisted)
    return Shape(ValueType.CHOICE, named, exact_case=True, unlisted=unlisted)


@dataclass(frozen=True, slots=True)
class HartCoding:
    type: HartType
    length: int = 0
    """In characters, or for `bytes` in bytes."""
    bit: int | None = None
    bit_count: int = 1
    scale: float = 1
    bias: float = 0
    enum: Labels = ()
    no_value: tuple[float, ...] = ()
    """Numbers before scaling."""

    @property
    def size(self) -> int:
        if self.type.has_length:
            return self.length // 4 * 3 if self.type is HartType.PACKED_ASCII else self.length
        return _SIZES.get(self.type) or int(self.type.lstrip("uintfloa")) // 8

    @property
    def width(self) -> int:
        return self.size * 8 if self.bit is None else self.bit_count

    @property
    def scaled(self) -> bool:
        return self.scale != 1 or self.bias != 0 or self.type is HartType.TIME

    @property
    def kind(self) -> Kind:
        if self.type is HartType.FLOAT32 and not self.scaled:
            return Kind.FLOAT32
        return (self.shape.type or ValueType.NUMBER).kind

    @property
    def shape(self) -> Shape:
        if self.type is HartType.UNIT:
            return Shape(ValueType.CHOICE, self.enum, exact_case=True) if self.enum else _any_unit()
        if self.enum:
            return Shape(ValueType.CHOICE, self.enum)
        if self.type.has_length:
            return Shape(ValueType.TEXT, length=self.length * (1 + (self.type is HartType.BYTES)))
        if self.type in (HartType.BOOL, HartType.DATE):
            return Shape(ValueType(self.type.value))
        return Shape(ValueType.NUMBER if self.scaled or self.type.is_float else ValueType.INTEGER)

    def number(self, bits: int) -> int:
        """The integer that its own bits stand for."""
        bits &= (1 << self.width) - 1
        return bits - (1 << self.width) if self.type.is_signed and bits >> self.width - 1 else bits

    def decode(self, raw: bytes) -> Value:
        match self.type:
            case HartType.PACKED_ASCII:
                return unpack_ascii(raw)
            case HartType.LATIN1:
                text = raw.partition(b"\0")[0].decode("latin-1").rstrip(" ")
                return text if raw.strip(b"\xff") else ""
            case HartType.BYTES:
                return raw.hex().upper()
            case HartType.DATE:
                return _date_in(raw)
        if self.type.is_float:
            number: float = _FLOATS[self.size].unpack(raw)[0]
            if not math.isfinite(number):
                return None
            number = shortest_float32(number) if self.size == 4 else number
        else:
            number = self.number(int.from_bytes(raw) >> (self.bit or 0))
        return None if number in self.no_value else self._meaning(number)

    def encode(self, value: Value, held: bytes | None = None) -> bytes:
        """For a value as `shape.coerce` gives it. Bits that are not its own stay as in `held`."""
        match self.type:
            case HartType.PACKED_ASCII:
                return pack_ascii(str(value), self.length)
            case HartType.LATIN1:
                return _latin1(str(value)).ljust(self.size, b"\0")
            case HartType.BYTES:
                return _bytes(str(value), self.size)
            case HartType.DATE:
                return _date_bytes(str(value))
        if isinstance(value, str) or value is None:
            value = self.shape.code_of(value)
        exact = (Fraction(str(+value)) - Fraction(str(self.bias))) / self._factor
        try:
            number = float(exact) if self.type.is_float else round(exact)
            if number in self.no_value:
                raise ValueError(f"{shown(value)} is the device's code for no value")
            if isinstance(number, float):
                return _FLOATS[self.size].pack(number)
        except OverflowError:
            raise ValueError(f"{shown(value)} is too large for the device") from None
        if self.number(number) != number:
            lowest = -(1 << self.width - 1) if self.type.is_signed else 0
            ends = sorted(self._scaled(end) for end in (lowest, lowest + (1 << self.width) - 1))
            raise ValueError(f"expected {shown(ends[0])} to {shown(ends[1])}, not {shown(value)}")
        shift, mask = self.bit or 0, (1 << self.width) - 1
        others = int.from_bytes(held or b"") & ~(mask << shift)
        return (others | (number & mask) << shift).to_bytes(self.size)

    @property
    def _factor(self) -> Fraction:
        return _TICK if self.type is HartType.TIME else Fraction(str(self.scale))

    def _scaled(self, number: float) -> float:
        if not self.scaled:
            return number
        return float(Fraction(str(number)) * self._factor + Fraction(str(self.bias)))

    def _meaning(self, number: float) -> Value:
        if self.type is HartType.UNIT:
            code = NO_UNIT if number == NOT_USED else int(number)
            return dict(self.enum).get(code, unit_text(code))
        if self.type is HartType.BOOL:
            number = bool(number)
        if self.enum:
            return dict(self.enum).get(int(number), str(int(number)))
        try:
            return self._scaled(number)
        except OverflowError:
            return None


def _date_in(raw: bytes) -> str:
    """An impossible date, such as the usual day 0 of month 0, reads like text never set."""
    try:
        return datetime.date(1900 + raw[2], raw[1], raw[0]).isoformat()
    except ValueError:
        return ""


def _date_bytes(text: str) -> bytes:
    if not text:
        return bytes(3)
    date = datetime.date.fromisoformat(text)
    if not 1900 <= date.year <= 2155:
        raise ValueError(f"a HART date is in the years 1900 to 2155, not {date.year}")
    return bytes([date.day, date.month, date.year - 1900])


def _latin1(text: str) -> bytes:
    try:
        return text.encode("latin-1")
    except UnicodeEncodeError as error:
        raise ValueError(f"the device has only Latin-1, without {text[error.start]!r}") from None


def _bytes(text: str, size: int) -> bytes:
    try:
        if len(data := bytes.fromhex(text)) == size:
            return data
    except ValueError:
        pass
    raise ValueError(f"expected {size * 2} hex digits")
