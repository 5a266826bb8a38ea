"""Finding the lists of registers among the sheets, titles and notes of a file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

from fieldloom.files import FileError, Problem, expected_one_of, quoted
from fieldloom.modbus import Table
from fieldloom.register_lists._columns import Columns, assign_columns, header_score
from fieldloom.register_lists._options import Options, Role
from fieldloom.register_lists._remarks import Place, Remarks
from fieldloom.register_lists._table_names import heading_table
from fieldloom.tables import Header, Row, Sheet, TableFile, with_headers

_MOST_HEADERS = 200
_POWER_OF_TEN = re.compile(r"[x*/]?(10*|0[.,]0*1)")


class Line(NamedTuple):
    place: Place
    row: Row
    heading: Table | None
    """The table that the last heading above it names, or its sheet does."""


@dataclass(frozen=True, slots=True)
class Listing:
    """All rows that stand under the same header, on whichever sheet."""

    columns: Columns
    lines: list[Line]

    def cells(self, role: Role) -> list[str]:
        return [self.columns.cell(line.row, role) for line in self.lines]


def find_listings(
    file: str, source: TableFile, options: Options, remarks: Remarks
) -> list[Listing]:
    sheets = _chosen_sheets(file, source, options)
    grouped: dict[Header, list[Line]] = {}
    for sheet in sheets:
        for header, line in _lines(sheet, options, remarks):
            grouped.setdefault(header, []).append(line)
    if len(grouped) > _MOST_HEADERS:
        raise _refusal(file, 0, f"there are more headers than the limit of {_MOST_HEADERS}")
    if not grouped:
        raise _no_list(file, sheets, options)
    listings = [
        Listing(assign_columns(header, [line.row for line in lines], options.columns), lines)
        for header, lines in grouped.items()
    ]
    _check_given_columns(listings, options)
    usable = [listing for listing in listings if Role.ADDRESS in listing.columns]
    if not usable:
        raise _refusal(*_place_of(listings[0]), _no_address(listings[0].columns.header))
    for listing in listings:
        if Role.ADDRESS not in listing.columns:
            reason = "no column under this header holds addresses"
            remarks.leave_out(_place_of(listing), reason, len(listing.lines))
    _note_sheets(source, usable, options, remarks)
    return usable


def note_columns(listing: Listing, remarks: Remarks) -> None:
    """So that a column which was mistaken or overlooked can be noticed."""
    columns = listing.columns
    used = [f"{role}={quoted(columns.title(role))}" for role in Role if role in columns]
    filled = {at for line in listing.lines for at, cell in enumerate(line.row.cells) if cell}
    unused = [
        quoted(columns.header.title(column))
        for column in sorted(filled - columns.in_use())
        if columns.header.title(column)
    ]
    rest = f"; not used: {', '.join(unused[:30])} (see --column)" if unused else ""
    remarks.note(f"columns: {', '.join(used)}{rest}")
    if any(role in columns or role in columns.given for role in (Role.SCALE, Role.DIVISOR)):
        return
    for column in sorted(filled - columns.in_use()):
        cells = [cell for line in listing.lines if (cell := line.row.cell(column))]
        factors = [cell for cell in cells if _POWER_OF_TEN.fullmatch(cell)]
        if len(factors) >= 0.8 * len(cells) and set(factors) - {"1"}:
            title = quoted(columns.title_at(column))
            remarks.assume(
                f"{title} is no scale, though it looks like one; "
                f"if it is, give --column scale={title} or --column divisor={title}"
            )


def _chosen_sheets(file: str, source: TableFile, options: Options) -> list[Sheet]:
    if not options.sheets:
        return [sheet for sheet in source.sheets if not sheet.hidden]
    if source.separator:
        raise _refusal(file, 0, "--sheet: this is a text file, which has no sheets")
    by_name = {sheet.name.casefold(): sheet for sheet in source.sheets}
    for name in options.sheets:
        if name.strip().casefold() not in by_name:
            names = [sheet.name for sheet in source.sheets]
            raise _refusal(file, 0, f"--sheet: {expected_one_of(name, names)}")
    return list(dict.fromkeys(by_name[name.strip().casefold()] for name in options.sheets))


def _lines(sheet: Sheet, options: Options, remarks: Remarks) -> Iterator[tuple[Header, Line]]:
    items = list(with_headers(sheet.rows(), partial(header_score, wanted=options.columns)))
    has_header = any(isinstance(item, Header) for item in items)
    numbered = options.columns.get(Role.ADDRESS) or options.columns.get(Role.HEX_ADDRESS, "")
    header = Header(()) if numbered.isdigit() and not has_header else None
    heading = heading_table(sheet.name)
    for item in items:
        if isinstance(item, Header):
            header = item
            continue
        texts = list(filter(None, item.cells))
        place = Place(sheet.place, item.number)
        if len(texts) == 1 and (table := heading_table(texts[0])):
            heading = table
        elif options.rows is not None and item.number not in options.rows:
            continue
        elif header is not None:
            yield header, Line(place, item, heading)
        elif has_header and len(texts) > 2 and any(text.isdigit() for text in texts):
            remarks.leave_out(place, "it stands above the header")


def _no_list(file: str, sheets: list[Sheet], options: Options) -> FileError:
    tops = [(sheet, row) for sheet in sheets for row in islice(sheet.rows(), 30)]
    if not tops:
        return _refusal(file, 0, "the file is empty: expected a list of registers")
    if options.rows is not None:
        return _refusal(file, 0, "no registers stand in the rows that --rows gives")
    sheet, row = max(tops, key=lambda top: sum(cell[:1].isalpha() for cell in top[1].cells))
    header = Header(tuple((cell,) if cell else () for cell in row.cells))
    if header_score(header, options.columns):
        return _refusal(sheet.place, row.number, "no rows stand below this header")
    for role in (Role.ADDRESS, Role.HEX_ADDRESS):
        if title := options.columns.get(role):
            return _refusal(sheet.place, row.number, _no_such_column(role, title, header))
    return _refusal(sheet.place, row.number, _no_address(header))


def _no_address(header: Header) -> str:
    return (
        f"found no column of addresses among {', '.join(map(quoted, _titles(header)))}: "
        "give --column address=HEADER, or its number from 1 if the list has no header"
    )


def _check_given_columns(listings: list[Listing], options: Options) -> None:
    for role, title in options.columns.items():
        if not any(role in listing.columns.given for listing in listings):
            message = _no_such_column(role, title, listings[0].columns.header)
            raise _refusal(*_place_of(listings[0]), message)


def _no_such_column(role: Role, title: str, header: Header) -> str:
    return f"--column {role}: {expected_one_of(title, _titles(header) or ['a number from 1'])}"


def _titles(header: Header) -> list[str]:
    titles = (header.title(column)[:60] for column in range(len(header.columns)))
    return list(islice(filter(None, titles), 30))


def _note_sheets(
    source: TableFile, listings: list[Listing], options: Options, remarks: Remarks
) -> None:
    places = {line.place.sheet for listing in listings for line in listing.lines}
    used = [quoted(sheet.name) for sheet in source.sheets if sheet.place in places]
    others = [quoted(sheet.name) for sheet in source.sheets if sheet.place not in places]
    if options.sheets:
        return
    if len(used) > 1:
        remarks.assume(f"the sheets {', '.join(used)} describe one device; if not, give --sheet")
    if others:
        remarks.note(f"sheets that are hidden or hold no registers: {', '.join(others)}")


def _place_of(listing: Listing) -> Place:
    return Place(listing.lines[0].place.sheet, listing.columns.header.number)


def _refusal(place: str, row: int, message: str) -> FileError:
    return FileError([Problem(place, row, message)])
