"""Which column of a list plays which role, by the user's word, its header and its cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from fieldloom.register_lists._access import parse_access
from fieldloom.register_lists._addresses import is_bare_hex, parse_address, parse_bits
from fieldloom.register_lists._header_names import roles_of, says_decimal, says_hex
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._orders import parse_order
from fieldloom.register_lists._table_names import named_table, parse_tables
from fieldloom.register_lists._type_names import parse_type
from fieldloom.register_lists._words import is_nothing, words, yes_or_no
from fieldloom.tables import Header, Row

_SEVERAL = (Role.ADDRESS, Role.NAME, Role.HELP, Role.FUNCTION)
_SCALING = (Role.SCALE, Role.DIVISOR, Role.DECIMALS, Role.EXPONENT)
_SAMPLED_ROWS = 2000
_USUAL_UNIT = re.compile(
    r"([0-9.,]+ ?)?([kMm]?(V|A|Ah|Wh|VAh?|(?i:varh?)|Hz|bar|Pa|s)|kW|%|°[CF]|rpm|ppm|m[3³](/h)?)"
)
_FITS: dict[Role, Callable[[str], object]] = {
    Role.ADDRESS: lambda cell: parse_address(cell) or parse_address(cell, bare_hex=True),
    Role.END: lambda cell: parse_address(cell, bare_hex=True),
    Role.BIT: parse_bits,
    Role.FUNCTION: lambda cell: parse_tables(cell, functions=True),
    Role.TABLE: lambda cell: parse_tables(cell, functions=True) or cell == "0",
    Role.TYPE: parse_type,
    Role.LENGTH: lambda cell: cell[0].isdigit(),
    Role.ORDER: lambda cell: not cell.isdigit(),
    Role.ACCESS: lambda cell: parse_access(cell) or yes_or_no(cell) is not None,
    Role.UNIT: lambda cell: not cell.isdigit() or cell == "1",
    Role.NAME: lambda cell: not re.fullmatch(r"[-+0-9.,]+", cell),
}
# Cells that give their column away, whatever its header.
_TELLING: dict[Role, Callable[[str], object]] = {
    Role.TYPE: lambda cell: len(cell) > 1 and parse_type(cell),
    Role.TABLE: lambda cell: len(cell) < 40 and named_table(cell),
    Role.UNIT: lambda cell: _USUAL_UNIT.fullmatch(cell),
    Role.ORDER: lambda cell: len(cell) > 3 and cell.isupper() and parse_order(cell) == cell,
}


@dataclass(slots=True)
class Columns:
    header: Header
    roles: dict[Role, list[int]] = field(default_factory=dict)
    """The best column first."""
    given: set[Role] = field(default_factory=set)
    """The roles that the user has assigned."""

    def __contains__(self, role: Role) -> bool:
        return bool(self.roles.get(role))

    def title(self, role: Role) -> str:
        return self.title_at(self.roles[role][0]) if role in self else ""

    def title_at(self, column: int) -> str:
        """As `--column` takes it."""
        return self.header.title(column) or str(column + 1)

    def cell(self, row: Row, role: Role) -> str:
        return row.cell(self.roles[role][0]) if role in self else ""

    def cells(self, row: Row, role: Role) -> list[str]:
        return [row.cell(column) for column in self.roles.get(role, ())]

    def in_use(self) -> set[int]:
        return {column for columns in self.roles.values() for column in columns}


def find_column(header: Header, wanted: str) -> int | None:
    """By its header exactly, then whatever the case and punctuation."""
    forms: tuple[Callable[[str], str], ...] = (lambda text: " ".join(text.split()), words)
    for form in forms:
        for column, parts in enumerate(header.columns):
            if form(wanted) and form(wanted) in map(form, (" ".join(parts), *parts)):
                return column
    return None


def header_score(header: Header, wanted: Mapping[Role, str]) -> float:
    """How many columns are understood. 0 unless there is an address, and more."""
    named = {role: find_column(header, title) for role, title in wanted.items()}
    known = {column for column in named.values() if column is not None}
    has_address = any(named.get(role) is not None for role in (Role.ADDRESS, Role.HEX_ADDRESS))
    score = len(known) / 2
    least = 1 if has_address else 2
    for column, parts in enumerate(header.columns):
        if len(parts) > 1 and _is_data_below(*parts):
            return 0
        if parts and parts[0][0].isdigit() and column not in known:
            least += 2
        elif roles := roles_of(parts):
            known.add(column)
            title = header.title(column)
            has_address |= Role.ADDRESS in roles
            score += 0.2 * (len(parts) > 1 and all(roles_of((part,)) for part in parts))
            score += 0.1 * (Role.ADDRESS in roles and (says_hex(title) or says_decimal(title)))
            score += 0.1 * (Role.LENGTH in roles and bool(re.search("byte|word", words(title))))
        elif parts and column not in known and parse_type(parts[0]):
            least += 2
    return score + len(known) if has_address and len(known) >= least else 0


def _is_data_below(upper: str, lower: str) -> bool:
    """As uint16 is below "Type", in a first row that has no address."""
    roles = roles_of((upper,)).keys() & {Role.TYPE, Role.TABLE, Role.ACCESS}
    return any(_FITS[role](lower) for role in roles)


def assign_columns(header: Header, rows: Sequence[Row], wanted: Mapping[Role, str]) -> Columns:
    width = max([len(header.columns), *(len(row.cells) for row in rows)])
    # Headings and notes between the rows say nothing about a column.
    full = [row for row in rows if len(row.cells) - row.cells.count("") > 1] or rows
    step = len(full) // _SAMPLED_ROWS + 1
    samples = [
        [cell for row in full[::step] if not is_nothing(cell := row.cell(column))]
        for column in range(width)
    ]
    columns = _as_given(header, width, wanted)
    _by_header(columns, samples)
    _by_cells(columns, samples)
    _tell_offsets_apart(columns, samples)
    # Types that are not understood must not pass for no types, and be read as integers.
    for column, parts in enumerate(header.columns):
        if Role.TYPE in roles_of(parts) and samples[column] and column not in columns.in_use():
            columns.roles.setdefault(Role.TYPE, [column])
    return columns


def is_hex_column(columns: Columns, column: int, rows: Sequence[Row]) -> bool:
    title = columns.header.title(column)
    if Role.HEX_ADDRESS in columns.given or says_hex(title):
        return True
    return not says_decimal(title) and is_bare_hex(row.cell(column) for row in rows)


def _as_given(header: Header, width: int, wanted: Mapping[Role, str]) -> Columns:
    columns = Columns(header)
    for role, title in wanted.items():
        column = find_column(header, title)
        if column is None and re.fullmatch("[0-9]{1,4}", title) and 1 <= int(title) <= width:
            column = int(title) - 1
        if column is not None or not title:
            columns.given.add(role)
            columns.roles[role] = [] if column is None else [column]
    if Role.HEX_ADDRESS in columns:
        columns.roles[Role.ADDRESS] = columns.roles.pop(Role.HEX_ADDRESS)
        columns.given.add(Role.ADDRESS)
    if any(role in columns for role in _SCALING):
        # Another column would scale the value a second time.
        for role in _SCALING:
            columns.roles.setdefault(role, [])
    return columns


def _by_header(columns: Columns, samples: list[list[str]]) -> None:
    closed = {role for role, found in columns.roles.items() if role is not Role.NAME or not found}
    offers = sorted(
        (_demoted(role, rank, parts[-1], samples[column]), column, role)
        for column, parts in enumerate(columns.header.columns)
        for role, rank in roles_of(parts).items()
        if role not in closed and samples[column] and _fits(role, samples[column])
    )
    taken = columns.in_use()
    # A column such as "0.1 V" may be given as the scale, and still holds the unit.
    scaled_by = {column for role in _SCALING for column in columns.roles.get(role, ())}
    for _, column, role in offers:
        shared = (role is Role.HELP and column in columns.roles.get(Role.NAME, ())) or (
            role is Role.UNIT and column in scaled_by
        )
        if (column not in taken or shared) and (role in _SEVERAL or role not in columns):
            columns.roles.setdefault(role, []).append(column)
            taken.add(column)


def _by_cells(columns: Columns, samples: list[list[str]]) -> None:
    for role, telling in _TELLING.items():
        names = columns.roles.get(Role.NAME, [])
        needed = columns.in_use() - set(names[1:])
        for column, cells in enumerate(samples):
            if role not in columns.roles and column not in needed and _share(cells, telling) >= 0.7:
                columns.roles[role] = [column]
                names[1:] = [other for other in names[1:] if other != column]


def _demoted(role: Role, rank: int, title: str, cells: list[str]) -> float:
    """A column that repeats a few names holds groups, and one of a few small numbers, lengths."""
    if role is Role.NAME and len(set(cells)) * 4 < len(cells):
        return rank + 1000
    small = all(cell.isdecimal() and len(cell) <= 2 for cell in cells)
    counts = len(set(cells)) * 2 <= len(cells) or words(title) in ("registers", "regs")
    return rank + 1000 * (role is Role.ADDRESS and small and counts)


def _fits(role: Role, cells: list[str]) -> bool:
    if role is Role.BIT and set(cells) <= {"1", "8", "16", "32", "64"} and max(map(int, cells)) > 8:
        return False  # Widths, not positions.
    return role not in _FITS or _share(cells, _FITS[role]) >= (0.3 if role is Role.TYPE else 0.5)


def _share(cells: list[str], fits: Callable[[str], object]) -> float:
    return sum(bool(fits(cell)) for cell in cells) / len(cells) if cells else 0


def _tell_offsets_apart(columns: Columns, samples: list[list[str]]) -> None:
    """Beside another address, "Offset" is added to the value, unless it counts like an address."""
    addresses = columns.roles.get(Role.ADDRESS, [])
    for column in [*addresses[1:], *columns.roles.get(Role.BIAS, ())]:
        if Role.BIAS in columns.given or Role.BIAS not in roles_of(columns.header.columns[column]):
            continue
        cells = samples[column]
        counts = len(cells) > 2 and len(set(cells)) > 0.8 * len(cells)
        counts = counts or _follows(samples[addresses[0]] if addresses else [], cells)
        if counts and _fits(Role.ADDRESS, cells):
            columns.roles[Role.BIAS] = []
        else:
            columns.roles[Role.BIAS] = [column]
            addresses[1:] = [other for other in addresses[1:] if other != column]


def _follows(addresses: list[str], cells: list[str]) -> bool:
    pairs = zip(map(parse_address, addresses), map(parse_address, cells), strict=False)
    steps = [one.number - other.number for one, other in pairs if one and other]
    return len(steps) == len(cells) > 1 and len(set(steps)) == 1
