"""How many registers a row takes, where lists count in registers, bytes, bits or characters."""

import re
from bisect import bisect_right
from collections import Counter

from fieldloom.files import quoted
from fieldloom.register_lists._addresses import parse_address
from fieldloom.register_lists._listings import Listing
from fieldloom.register_lists._locating import Located
from fieldloom.register_lists._options import Lengths, Role
from fieldloom.register_lists._remarks import Remarks, UnusableRowError
from fieldloom.register_lists._type_names import Family, TypeName, parse_type
from fieldloom.register_lists._words import is_nothing, words

_LENGTH = re.compile(r"([0-9]{1,4})(?:[.,]0+)? ?([^0-9]{0,20})")
_CHARACTERS = re.compile(r"\b([0-9]{1,3}) ?(?:ascii )?(?:char|zeichen)", re.IGNORECASE)
_BITS_IN = {Lengths.REGISTERS: 16, Lengths.BYTES: 8}
_WORDS = {16: re.compile(r"reg|wor[dt]|^w$|寄存器"), 8: re.compile("byte|char|zeichen|字节")}


class Sizes:
    def __init__(
        self, listing: Listing, rows: list[Located], given: Lengths | None, remarks: Remarks
    ) -> None:
        self._columns = listing.columns
        self._remarks = remarks
        self._given = given
        self._places = sorted({(row.table, row.offset) for row in rows})
        typed = [
            (row, name)
            for row in rows
            if (name := parse_type(self._columns.cell(row.line.row, Role.TYPE)))
        ]
        said = _BITS_IN[given] if given else _bits_in(self._columns.title(Role.LENGTH))
        self._step = said or self._step_by_types(typed) or self._step_by_gaps(rows)
        self._string_step = self._step_of_strings(typed)

    def of_number(self, row: Located, name: TypeName) -> tuple[int, int]:
        """The width of one value in bits, and how many values there are."""
        listed = self._listed_bits(row)
        width = name.width
        if width is None:
            width = self._width_of_unsized(name, None if name.count else listed)
        taken = max(width, 16)
        if name.count:
            if width < 16:
                raise UnusableRowError("an array of values smaller than a register cannot be read")
            return width, name.count
        if listed is None or width <= listed <= taken or row.address.bits:
            return width, 1
        registers = -(-listed // 16)
        gap = self._gap(row)
        # The first row of a group often bears the length of all, and tools leave a length at 1.
        if gap is not None and taken // 16 <= gap < registers:
            return width, 1
        if listed < width and gap == taken // 16:
            return width, 1
        if listed % taken == 0 and width >= 16 and (registers not in (2, 4) or width > 16):
            self._remarks.warn(row.line.place, f"taken as {listed // taken} values in a row")
            return width, listed // taken
        cell = self._columns.cell(row.line.row, Role.TYPE)
        raise UnusableRowError(
            f"the type {quoted(cell)} has {width} bits, but the row's length is {listed} bits"
        )

    def of_string(self, row: Located, name: TypeName) -> int:
        bits = self._listed_bits(row)
        if name.count and (bits is None or bits <= 16):
            step = _BITS_IN[name.counted_in] if name.counted_in else self._string_step
            if step is None:
                self._remarks.assume(
                    f"a string of {name.count} is {name.count} registers long, "
                    f"not {name.count} characters; if not, give --lengths bytes",
                    "strings",
                )
            bits = name.count * (step or 16)
        bits = bits or _characters(row) * 8
        if not bits:
            raise UnusableRowError("a string needs a length, or a range of addresses")
        return -(-bits // 16)

    def _width_of_unsized(self, name: TypeName, listed: int | None) -> int:
        if name.family is Family.FLOAT:
            return 64 if listed == 64 else 32
        if listed in (8, 16, 32, 64):
            return listed
        if name.family is Family.INTEGER and not listed:
            self._remarks.assume(
                "an integer whose width the list does not give has 16 bits, not 32; "
                "if not, give --column length=HEADER"
            )
        return 16

    def _listed_bits(self, row: Located) -> int | None:
        if row.address.registers:
            return row.address.registers * 16
        end = self._columns.cell(row.line.row, Role.END)
        last = parse_address(end, bare_hex=not row.address.digits)
        if last and last.number >= row.address.number:
            return (last.number - row.address.number + 1) * 16
        count, step = self._length(row)
        if count and not (step or self._step):
            self._remarks.assume(
                f"{quoted(self._columns.title(Role.LENGTH))} counts registers, not bytes; "
                "if not, give --lengths bytes"
            )
        cell = self._columns.cell(row.line.row, Role.LENGTH)
        if count is None and not is_nothing(cell):
            self._remarks.warn(row.line.place, f"the length {quoted(cell)} is not used")
        return count * (step or self._step or 16) if count else None

    def _length(self, row: Located) -> tuple[int | None, int | None]:
        """The number in the column of lengths, and the bits in what the cell says it counts."""
        found = _LENGTH.fullmatch(self._columns.cell(row.line.row, Role.LENGTH))
        return (int(found[1]), _bits_in(found[2])) if found else (None, None)

    def _gap(self, row: Located) -> int | None:
        """The distance to the next register of the list."""
        at = bisect_right(self._places, (row.table, row.offset))
        if at == len(self._places) or self._places[at][0] is not row.table:
            return None
        return self._places[at][1] - row.offset

    def _step_by_types(self, typed: list[tuple[Located, TypeName]]) -> int | None:
        votes: Counter[int] = Counter()
        for row, name in typed:
            width = name.width or (32 if name.family is Family.FLOAT else 0)
            if width >= 16 and (count := self._length(row)[0]):
                votes.update(step for step in (16, 8, 1) if count * step == width)
        return votes.most_common(1)[0][0] if votes else None

    def _step_by_gaps(self, rows: list[Located]) -> int | None:
        votes: Counter[int] = Counter()
        for row in rows:
            if (count := self._length(row)[0]) and (gap := self._gap(row)):
                votes.update(step for step in (16, 8, 1) if count * step == gap * 16)
        return votes.most_common(1)[0][0] if votes else None

    def _step_of_strings(self, typed: list[tuple[Located, TypeName]]) -> int | None:
        if self._given:
            return _BITS_IN[self._given]
        votes: Counter[int] = Counter()
        for row, name in typed:
            if name.family is Family.STRING and name.count and not name.counted_in:
                gap, characters = self._gap(row), _characters(row)
                votes[16] += characters == name.count * 2 or gap == name.count
                votes[8] += characters == name.count or (gap is not None and gap < name.count)
        return None if votes[16] == votes[8] else votes.most_common(1)[0][0]


def _bits_in(text: str) -> int | None:
    plain = words(text)
    found = [step for step, names in _WORDS.items() if names.search(plain)]
    if found:
        return found[-1]
    return 1 if re.search(r"\bbits?\b", plain) else None


def _characters(row: Located) -> int:
    found = _CHARACTERS.search(" | ".join(row.line.row.cells))
    return int(found[1]) if found else 0
