"""How a list counts its registers: from 0 as on the wire, from 1, or like 40001."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import permutations

from fieldloom.files import quoted
from fieldloom.modbus import MAX_OFFSET, Table
from fieldloom.register_lists._addresses import Address, parse_address
from fieldloom.register_lists._columns import is_hex_column
from fieldloom.register_lists._listings import Listing
from fieldloom.register_lists._options import Numbering, Role
from fieldloom.register_lists._remarks import Remarks
from fieldloom.register_lists._words import words

_FROM_0 = re.compile(r"\b(0|zero) ?bas(ed|iert)|\bbase ?0\b|\bpdu\b|\bwire\b")
_FROM_1 = re.compile(r"\b(1|one) ?bas(ed|iert)|\bbase ?1\b")
_MOST = 0.8


@dataclass(frozen=True, slots=True)
class Addresses:
    """The address of each line of a listing, and what is known about how they count."""

    cells: list[Address | None]
    numbering: Numbering | None
    offsets: list[Address | None] | None = None
    """A second column, which holds the same addresses as they are on the wire."""


def read_addresses(listing: Listing, given: Numbering | None, remarks: Remarks) -> Addresses:
    """Leaves the column that it settles on as the first of its role."""
    columns = listing.columns
    read = {column: _column(listing, column, remarks) for column in columns.roles[Role.ADDRESS][:6]}
    for upper, lower in permutations(read, 2):
        numbering = _relation(read[upper], read[lower])
        if numbering is None:
            continue
        columns.roles[Role.ADDRESS] = [upper, lower]
        # The two columns prove the numbering of each, whichever of them the user spoke of.
        if given in (None, numbering, Numbering.WIRE):
            remarks.note(
                f"{quoted(columns.title_at(upper))} has {numbering} numbering, "
                f"since {quoted(columns.title_at(lower))} holds the same addresses from 0"
            )
            return Addresses(read[upper], numbering, read[lower])
    best = max(read, key=lambda column: _merit(read[column], given))
    same = [column for column in read if _agree(read[best], read[column], 0)]
    columns.roles[Role.ADDRESS] = list(dict.fromkeys([best, *same]))
    titles = [columns.title_at(column) for column in columns.roles[Role.ADDRESS]]
    if others := [quoted(columns.title_at(at)) for at in read if at != best and at not in same]:
        remarks.assume(
            f"the addresses are in {quoted(titles[0])}, not in {' or '.join(others)}; "
            "if not, give --column address=HEADER"
        )
    return Addresses(read[best], given or _shown(read[best], titles, remarks))


def modicon_table(address: Address) -> Table | None:
    """The table of an address that looks like 10001, 30001 or 400001."""
    found = address.as_modicon() if address.digits >= 5 else None
    return found[0] if found and 1 <= found[1] <= MAX_OFFSET + 1 else None


def readings(address: Address) -> str:
    """What each numbering makes of an address."""
    number = address.number
    found = address.as_modicon()
    choices = []
    if found and modicon_table(address):
        choices.append(f"{found[0]} offset {found[1] - 1} (--numbering modicon)")
    if number <= MAX_OFFSET:
        choices.append(f"offset {number} (--numbering wire)")
    if 1 <= number <= MAX_OFFSET + 1:
        choices.append(f"offset {number - 1} (--numbering one-based)")
    return " or ".join(choices) or "no offset that Modbus has, in any --numbering"


def _column(listing: Listing, column: int, remarks: Remarks) -> list[Address | None]:
    rows = [line.row for line in listing.lines]
    bare_hex = is_hex_column(listing.columns, column, rows)
    cells = [parse_address(row.cell(column), bare_hex=bare_hex) for row in rows]
    title = quoted(listing.columns.title_at(column))
    found = [address for address in cells if address]
    padded = all(address.digits == 4 for address in found) and "dec" not in title.lower()
    if padded and (example := next((a.number for a in found if 10 <= a.number < 1000), None)):
        remarks.assume(
            f"{title} is decimal, so {example:04} is {example}, not {int(str(example), 16)}; "
            f"if it is hex, give --column hex-address={title}"
        )
    return cells


def _relation(upper: list[Address | None], lower: list[Address | None]) -> Numbering | None:
    pairs = [(one, other) for one, other in zip(upper, lower, strict=True) if one and other]
    fitting = sum(
        one.digits >= 5 and (found := one.as_modicon()) is not None and found[1] == other.number + 1
        for one, other in pairs
    )
    if fitting > _MOST * len(pairs) and any(one.number > 10_000 for one, _ in pairs):
        return Numbering.MODICON
    return Numbering.ONE_BASED if _agree(upper, lower, 1) else None


def _agree(upper: list[Address | None], lower: list[Address | None], step: int) -> bool:
    steps = Counter(a.number - b.number for a, b in zip(upper, lower, strict=True) if a and b)
    return steps[step] > _MOST * steps.total()


def _merit(cells: list[Address | None], given: Numbering | None) -> tuple[bool, bool]:
    found = [address for address in cells if address]
    modicon = sum(map(bool, map(modicon_table, found))) > _MOST * len(found)
    return len(found) * 2 > len(cells), given is not None and modicon == (
        given is Numbering.MODICON
    )


def _shown(cells: list[Address | None], titles: list[str], remarks: Remarks) -> Numbering | None:
    found = [address for address in cells if address and not address.from_one]
    modicon = [address for address in found if modicon_table(address)]
    mostly_modicon = len(modicon) * 2 >= len(found)
    title = words(" ".join(titles))
    if not found or (mostly_modicon and max(a.number for a in modicon) > MAX_OFFSET + 1):
        return Numbering.MODICON
    example = next((address for address in found if address.number), found[0])
    if mostly_modicon:
        if "modicon" not in title and not re.search(r"\b[34]x+\b", title):
            return None
        numbering, reason = Numbering.MODICON, "the header says so"
    elif _FROM_0.search(title) or _FROM_1.search(title):
        numbering = Numbering.WIRE if _FROM_0.search(title) else Numbering.ONE_BASED
        reason = "the header says so"
    elif any(address.number == 0 for address in found):
        numbering, reason = Numbering.WIRE, "there is an address 0"
    elif not any(address.digits for address in found):
        numbering, reason = Numbering.WIRE, "the addresses are hex"
    else:
        return None
    remarks.assume(
        f"{numbering} numbering, since {reason}; {example.number} could be {readings(example)}",
        f"numbering {numbering}",
    )
    return numbering
