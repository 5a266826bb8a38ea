"""From the address of each row to a table and an offset."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fieldloom.files import quoted
from fieldloom.modbus import MAX_OFFSET, Table
from fieldloom.register_lists._access import Access, parse_access
from fieldloom.register_lists._addresses import Address
from fieldloom.register_lists._header_names import roles_of
from fieldloom.register_lists._listings import Line, Listing
from fieldloom.register_lists._numbering import Addresses, modicon_table, read_addresses, readings
from fieldloom.register_lists._options import Numbering, Options, Role
from fieldloom.register_lists._remarks import Remarks, UnusableRowError
from fieldloom.register_lists._table_names import Tables, named_table, parse_tables
from fieldloom.register_lists._type_names import Family, parse_type
from fieldloom.register_lists._words import is_nothing, words

_ASK_FOR_TABLE = "give --table holding (read by function 3), input (4), coil (1) or discrete (2)"


@dataclass(frozen=True, slots=True)
class Located:
    line: Line
    address: Address
    table: Table
    offset: int
    written: bool
    """Its function codes include one that writes."""


def locate(
    file: str, listings: list[Listing], options: Options, remarks: Remarks
) -> list[list[Located]]:
    """For each listing, the rows that have a place. The others are left out or asked about."""
    read = [read_addresses(listing, options.numbering, remarks) for listing in listings]
    known = {addresses.numbering for addresses in read} - {None}
    headings = {line.heading for listing in listings for line in listing.lines}
    return [
        list(_Locator(file, listing, options, remarks, len(headings) > 1).rows(addresses, known))
        for listing, addresses in zip(listings, read, strict=True)
    ]


def _row_of_totals(found: list[tuple[Line, Address]]) -> Line | None:
    numbers = [address.number for _, address in found]
    if len(found) < 3 or numbers[-1] != sum(numbers[:-1]):
        return None
    line = found[-1][0]
    few = sum(map(bool, line.row.cells)) < sum(map(bool, found[-2][0].row.cells))
    return line if few and {"total", "sum", "summe"} & set(map(words, line.row.cells)) else None


def _provisional(found: list[tuple[Line, Address]]) -> Iterator[Located]:
    """The import will fail on a question. These let it find its other questions first."""
    return (Located(line, at, Table.HOLDING, at.number, written=False) for line, at in found)


class _Locator:
    def __init__(
        self, file: str, listing: Listing, options: Options, remarks: Remarks, sections: bool
    ) -> None:
        self._listing = listing
        self._columns = listing.columns
        self._options = options
        self._remarks = remarks
        self._sections = sections
        self._by_header = named_table(self._columns.title(Role.ADDRESS))
        self._by_file = named_table(Path(file).stem)
        self._functions = self._table_column_holds_functions()

    def rows(self, addresses: Addresses, elsewhere: set[Numbering | None]) -> Iterator[Located]:
        pairs = list(zip(self._listing.lines, addresses.cells, strict=True))
        found = [(line, address) for line, address in pairs if address]
        total = _row_of_totals(found)
        numbering = addresses.numbering or self._by_tables(found) or self._by_starts(found)
        if not numbering and elsewhere == {Numbering.WIRE} and not modicon_table(found[0][1]):
            numbering = Numbering.WIRE
        if numbering is None:
            self._ask_for_numbering(*next(pair for pair in found if not pair[1].from_one))
            yield from _provisional(found)
            return
        tableless = []
        for at, (line, address) in enumerate(pairs):
            try:
                if line is total:
                    raise UnusableRowError("it holds the totals of the rows above")
                located = self._locate(line, address, numbering)
                second = addresses.offsets[at] if addresses.offsets else None
                if located and second and second.number != located.offset:
                    offsets = f"{located.offset} and {second.number}"
                    raise UnusableRowError(f"its two addresses give the offsets {offsets}")
            except UnusableRowError as error:
                self._remarks.leave_out(line.place, str(error))
            else:
                if located:
                    yield located
                else:
                    tableless.append(line)
        problem = f"nothing says which table this register is in: {_ASK_FOR_TABLE}"
        if len(tableless) * 2 > len(found):
            self._remarks.ask("address", tableless[0].place, problem)
            yield from _provisional(found)
        else:
            for line in tableless:
                self._remarks.leave_out(line.place, problem)

    def _ask_for_numbering(self, line: Line, address: Address) -> None:
        cell = quoted(self._columns.cell(line.row, Role.ADDRESS))
        question = f"cannot tell how the list counts: {cell} is {readings(address)}"
        if not (self._options.table or self._stated(line, address) or self._hinted(line)):
            unless = "unless it is modicon, " if modicon_table(address) else ""
            question += f"; {unless}also {_ASK_FOR_TABLE}"
        self._remarks.ask("address", line.place, question)

    def _by_tables(self, found: list[tuple[Line, Address]]) -> Numbering | None:
        """One table of 4xxxx may be chance, but not two that both fit their first digit."""
        pairs = {
            (frozenset([modicon_table(address)]), stated.tables)
            for line, address in found
            if address.number > 10_000 and (stated := self._stated(line, address))
        }
        if len(pairs) < 2 or any(by_digit != stated for by_digit, stated in pairs):
            return None
        return self._assume_modicon(found, "the first digits fit the tables")

    def _by_starts(self, found: list[tuple[Line, Address]]) -> Numbering | None:
        """Some devices take both 3xxxx and 4xxxx on the wire, so the digits alone do not tell."""
        starting: set[Table] = set()
        for line, address in found:
            if address.from_one:
                continue
            table, stated = modicon_table(address), self._stated(line, address)
            named = (
                stated.tables if stated else {self._options.table or self._hinted(line) or table}
            )
            if table is None or table not in named:
                return None
            access = parse_access(self._columns.cell(line.row, Role.ACCESS))
            if table in (Table.INPUT, Table.DISCRETE) and access in (Access.WRITE, Access.BOTH):
                return None
            if address.as_modicon() == (table, 1):
                starting.add(table)
        if len(starting) < 2:
            return None
        return self._assume_modicon(found, "two tables start at 1, as 30001 and 40001 do")

    def _assume_modicon(self, found: list[tuple[Line, Address]], reason: str) -> Numbering:
        example = max((address for _, address in found), key=lambda address: address.number)
        self._remarks.assume(
            f"modicon numbering, since {reason}; {example.number} could be {readings(example)}"
        )
        return Numbering.MODICON

    def _locate(self, line: Line, address: Address | None, numbering: Numbering) -> Located | None:
        cell = self._columns.cell(line.row, Role.ADDRESS)
        if address is None:
            first = next(filter(None, line.row.cells))
            if is_nothing(cell):
                raise UnusableRowError(f"{quoted(first)} has no address")
            raise UnusableRowError(f"{quoted(cell)} is not an address")
        stated = self._stated(line, address)
        by_digit, number = None, address.number
        if numbering is Numbering.MODICON and not address.from_one:
            by_digit, number = self._modicon(cell, address, stated)
        offset = number if numbering is Numbering.WIRE and not address.from_one else number - 1
        if offset < 0:
            self._remarks.ask(
                "address",
                line.place,
                f"{quoted(cell)} is register number 0, but {numbering} numbering starts at 1: "
                f"mend the row, or give --numbering wire if it is offset {address.number}",
            )
        if offset > MAX_OFFSET:
            advice = ": is this --numbering modicon?" if modicon_table(address) else ""
            raise UnusableRowError(f"{quoted(cell)} is past the last offset, {MAX_OFFSET}{advice}")
        table = by_digit or self._table(line, address, stated)
        if self._options.table and table not in (self._options.table, self._options.bool_table):
            self._remarks.note(f"rows that the list puts in the {table} table stay there")
        written = bool(stated and stated.written)
        return Located(line, address, table, offset, written) if table else None

    def _modicon(self, cell: str, address: Address, stated: Tables | None) -> tuple[Table, int]:
        found = address.as_modicon()
        allowed = stated.tables if stated else frozenset(Table)
        # With --table holding, 101 is more likely a register than coil 00101.
        register = self._options.table in (Table.HOLDING, Table.INPUT) and not stated
        if (
            found is None
            or address.number == 0
            or (register and address.number < 10_000 and address.digits < 5)
        ):
            raise UnusableRowError(f"{quoted(cell)} is no Modicon number such as 40001 or 300001")
        if found[0] not in allowed:
            raise UnusableRowError(
                f"in modicon numbering {quoted(cell)} is in the {found[0]} table, "
                f"but the row says {' or '.join(sorted(allowed))}"
            )
        return found

    def _stated(self, line: Line, address: Address) -> Tables | None:
        """What the row itself says about its table."""
        cells = [(self._columns.cell(line.row, Role.TABLE), bool(self._functions))]
        cells += [(cell, True) for cell in self._columns.cells(line.row, Role.FUNCTION)]
        if self._functions is None and re.fullmatch("[134]([.,]0)?", cells[0][0]):
            del cells[0]
        said = [found for cell, codes in cells if (found := parse_tables(cell, functions=codes))]
        if address.table:
            said.insert(0, Tables(frozenset([address.table])))
        if not said:
            return None
        shared = frozenset.intersection(*(tables.tables for tables in said))
        return Tables(shared or said[0].tables, any(tables.written for tables in said))

    def _table(self, line: Line, address: Address, stated: Tables | None) -> Table | None:
        given = self._options.table
        if stated:
            if given in stated.tables:
                return given
            # Where both functions read it, the two tables hold the same.
            order = (Table.HOLDING, Table.INPUT, Table.COIL, Table.DISCRETE)
            return next(table for table in order if table in stated.tables)
        if line.heading and self._sections:
            return line.heading
        kind = parse_type(self._columns.cell(line.row, Role.TYPE))
        has_bit = address.bits or not is_nothing(self._columns.cell(line.row, Role.BIT))
        is_lone_bool = kind is not None and kind.family is Family.BOOL and not has_bit
        if is_lone_bool and self._options.bool_table:
            return self._options.bool_table
        table = given or self._hinted(line)
        if table and not given:
            source = "the file's name" if not (line.heading or self._by_header) else "a heading"
            self._remarks.assume(f"the table is {table}, as {source} says; if not, give --table")
        if table and is_lone_bool and not table.holds_bits:
            self._remarks.assume(
                f"a bool with no bit is a whole {table} register, not a coil or a discrete input; "
                "if not, give --bool-table"
            )
        return table

    def _hinted(self, line: Line) -> Table | None:
        return line.heading or self._by_header or self._by_file

    def _table_column_holds_functions(self) -> bool | None:
        """Whether a bare 3 is function 3 or the 3 of 30001. None if that cannot be told."""
        title = self._columns.title(Role.TABLE)
        cells = [re.sub(r"[.,]0$", "", cell) for cell in self._listing.cells(Role.TABLE)]
        bare = {cell for cell in cells if words(cell).replace(" ", "").isdigit()}
        if "0" in bare:
            return False
        if not bare or bare - {"1", "3", "4"} or Role.FUNCTION in roles_of((title,)):
            return True
        if self._options.table and len(bare) == 1:
            return None
        if self._options.numbering is Numbering.MODICON:
            return None
        self._remarks.assume(
            f"{quoted(title)} holds function codes, so 3 is holding and 4 is input, not the "
            "reverse as in 30001 and 40001; if not, write 3x and 4x, or give --column table= "
            "and --table"
        )
        return True
