"""How the value of each row lies in its registers: type, width, bits and byte order."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction

from fieldloom.files import quoted
from fieldloom.modbus import DataType, Order, Table
from fieldloom.register_lists._addresses import parse_bits
from fieldloom.register_lists._lengths import Sizes
from fieldloom.register_lists._listings import Listing
from fieldloom.register_lists._locating import Located
from fieldloom.register_lists._options import Options, Role
from fieldloom.register_lists._remarks import Remarks, UnusableRowError
from fieldloom.register_lists._swaps import ByteOrders
from fieldloom.register_lists._type_names import Family, TypeName, parse_type
from fieldloom.register_lists._words import flag, is_nothing, words

_BYTE = re.compile(r"(?:(high|hi|h|msb|upper)|low|lo|l|lsb|lower)(?: ?byte)?")


@dataclass(frozen=True, slots=True)
class Shape:
    type: DataType
    width: int = 1
    """How many bits the list says it has, which may be fewer than the type's."""
    bits: tuple[int, int] | None = None
    length: int | None = None
    order: Order = Order.ABCD
    repeat: int = 1
    """Of an array."""
    flags: bool = False

    @property
    def extremes(self) -> tuple[Fraction, Fraction] | None:
        """Of the raw value of an integer."""
        if self.type.is_float or not self.type.is_number:
            return None
        lowest = -(1 << (self.width - 1)) if self.type.is_signed else 0
        return Fraction(lowest), Fraction(lowest + (1 << self.width) - 1)


class Shapes:
    def __init__(
        self, listing: Listing, rows: list[Located], options: Options, remarks: Remarks
    ) -> None:
        self._columns = listing.columns
        self._options = options
        self._remarks = remarks
        self._sizes = Sizes(listing, rows, options.lengths, remarks)
        self._orders = ByteOrders(listing.columns, options.order, remarks)
        self._sharing = Counter((row.table, row.offset) for row in rows)
        self._positions: dict[tuple[Table, int], set[int]] = defaultdict(set)
        for row in rows:
            if bits := row.address.bits or parse_bits(self._cell(row, Role.BIT)):
                self._positions[row.table, row.offset].add(bits[0])
        positions = set[int]().union(*self._positions.values())
        self._first_bit = int(0 not in positions and max(positions, default=0) == 16)
        # A spreadsheet may write every whole number as 12.0.
        self._dotted = any(row.address.bits not in (None, (0, 1)) for row in rows)
        # A bit counts within the whole value, which another row may show to be wide.
        self._widths = {
            place: 32 for place, bits in self._positions.items() if max(bits) - self._first_bit > 15
        }
        for row in rows:
            name = parse_type(self._cell(row, Role.TYPE))
            if name and name.family is Family.INTEGER and name.width in (32, 64):
                self._widths[row.table, row.offset] = name.width
        self._last_bits: dict[tuple[Table, int], tuple[int, int]] = {}

    def of(self, row: Located) -> Shape:
        cell = self._cell(row, Role.TYPE)
        name = None if is_nothing(cell) else parse_type(cell)
        if row.table.holds_bits:
            if name and name.family is not Family.BOOL and (name.width or 16) > 8:
                raise UnusableRowError(f"the {row.table} table holds bits, not {quoted(cell)}")
            return Shape(DataType.BOOL, repeat=row.address.registers or 1)
        if name is None and not is_nothing(cell):
            raise UnusableRowError(
                f"{quoted(cell)} is not a type that a description can read "
                "(if the column holds no types, give --column type=)"
            )
        bits = self._bits(row, name)
        name = name or self._unnamed(row, bits)
        wide = self._widths.get((row.table, row.offset))
        if bits and wide and name.family is Family.BOOL:
            shape = Shape(DataType(f"uint{wide}"), bits[1], bits)
        elif name.family is Family.STRING:
            shape = Shape(DataType.STRING, length=self._sizes.of_string(row, name))
        elif name.family is Family.BOOL and (bits is None or (bits[1] == 1 and bits[0] < 16)):
            shape = Shape(DataType.BOOL, bits=bits)
        else:
            shape = self._number(row, name, bits)
        return replace(shape, order=self._orders.of(row, name.order, shape.type))

    def _cell(self, row: Located, role: Role) -> str:
        return self._columns.cell(row.line.row, role)

    def _unnamed(self, row: Located, bits: tuple[int, int] | None) -> TypeName:
        if bits:
            return TypeName(Family.BOOL)
        if self._options.type and (name := parse_type(self._options.type)):
            return name
        if Role.TYPE in self._columns:
            raise UnusableRowError("it has no type: write one, or give --type")
        self._remarks.assume(
            "no column holds types, so the values are integers, not floats; "
            "if not, give --column type=HEADER or --type"
        )
        return TypeName(Family.INTEGER)

    def _bits(self, row: Located, name: TypeName | None) -> tuple[int, int] | None:
        cell, bits = self._cell(row, Role.BIT), row.address.bits
        if not is_nothing(cell):
            if byte := _BYTE.fullmatch(words(cell)):
                return 8 if byte[1] else 0, 8
            bits = parse_bits(cell)
            if bits is None:
                raise UnusableRowError(f"{quoted(cell)} is not a bit, or a range of bits")
        alone = self._sharing[row.table, row.offset] == 1
        is_bool = name.family is Family.BOOL if name else self._dotted or not is_nothing(cell)
        if bits is None or (bits == (0, 1) and alone and not is_bool):
            return None
        place = row.table, row.offset
        if bits == row.address.bits == (1, 1) and self._last_bits.get(place) == (9, 1):
            bits = 10, 1  # As a number, 40001.10 has lost its last digit.
        self._last_bits[place] = bits
        if self._first_bit and not (name and (name.width or 16) > 16):
            self._remarks.assume("bits count from 1, since there is a bit 16 and no bit 0")
            return bits[0] - 1, bits[1]
        return bits

    def _number(self, row: Located, name: TypeName, bits: tuple[int, int] | None) -> Shape:
        width, repeat = self._sizes.of_number(row, name)
        if name.family is Family.FLOAT:
            if bits:
                raise UnusableRowError("a float has no bits to take")
            return Shape(DataType(f"float{width}"), width, repeat=repeat)
        if not (0 < width <= 16 or width in (32, 64)):
            raise UnusableRowError(f"a description has no integer of {width} bits")
        signed = self._signed(row, name)
        if width < 16:
            bits = self._part_of_register(row, width, bits, signed=signed)
        if bits and bits[1] == 1 and bits[0] < 16 and width <= 16:
            return Shape(DataType.BOOL, bits=bits)
        size = max(width, 32 if bits and name.width is None and sum(bits) > 16 else 16)
        if bits == (0, size):
            bits = None
        data_type = DataType(f"{'' if signed and (not bits or bits[1] > 1) else 'u'}int{size}")
        return Shape(data_type, bits[1] if bits else width, bits, repeat=repeat, flags=name.flags)

    def _part_of_register(
        self, row: Located, width: int, bits: tuple[int, int] | None, *, signed: bool
    ) -> tuple[int, int] | None:
        place = row.table, row.offset
        if bits:
            neighbours = self._positions[place] & set(range(bits[0] + 1, bits[0] + width))
            is_start = bits[1] == 1 and bits[0] + width <= 16 and (width < 8 or bits[0] % 8 == 0)
            return (bits[0], width) if is_start and not neighbours else bits
        if self._sharing[place] > len(self._positions[place]) + 1:
            raise UnusableRowError(
                "it shares its register, and does not say which bits it has: "
                "write its address like 12.b0 or 12.b8"
            )
        if width != 8 or self._positions[place] - set(range(8)):
            return 0, width
        self._remarks.assume("an 8-bit value that is alone in its register is in the low byte")
        return (0, 8) if signed else None

    def _signed(self, row: Located, name: TypeName) -> bool:
        cell = self._cell(row, Role.SIGNED)
        if not is_nothing(cell) and (name.signed is not False):
            spelt = re.fullmatch("(s|signed)|u|unsigned", words(cell))
            return bool(spelt[1]) if spelt else flag(cell, "the sign")
        if name.signed is not None:
            return name.signed
        limits = (self._cell(row, Role.MIN), self._cell(row, Role.RANGE))
        if any(re.match(r"[-\u2212±] ?[0-9]", limit) for limit in limits):
            return True
        if (name.width or 16) >= 16:
            self._remarks.assume(
                "an integer whose sign the list does not give is unsigned, so 0xFFFF is 65535, "
                "not -1; if not, give --column signed=HEADER or --type"
            )
        return False
