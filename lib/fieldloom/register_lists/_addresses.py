"""The ways of writing an address, before it is known how the list counts."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from fieldloom.modbus import Table

MODICON_TABLES = {0: Table.COIL, 1: Table.DISCRETE, 3: Table.INPUT, 4: Table.HOLDING}

_NUMBER = r"(?:0x|16#|&h|\$|#|h)?[0-9a-f]{1,8}(?: ?h(?:ex)?)?"
_MARKED_HEX = re.compile(r"(?:0x|16#|&h|\$|#|h)([0-9a-f]+)|([0-9a-f]+) ?h(?:ex)?")
_BARE_HEX = re.compile(r"(?=.*[a-f])(?=.*[0-9])[0-9a-f]{2,4}")
_GROUPED = re.compile(r"(?<![0-9a-z.,])([1-9][0-9]{0,2})[., ']([0-9]{3})(?![0-9a-z])")
_EXPONENT = re.compile(r"[0-9](?:[.,][0-9]{1,15}e\+?|e\+)[0-9]{1,2}")
_BITS = r"([0-9]{1,2})(?: ?(?:-|\.\.+|~|:|to|bis) ?(?:bit|b)? ?([0-9]{1,2}))?"
_BIT_CELL = re.compile(rf"(?:bits?|b|d)? ?\[?{_BITS}\]?(?:[.,]0)?")
_WITH_BITS = re.compile(rf"({_NUMBER})(?:[.:][bx]?|,? ?[.(]? ?bits? ?| ?\[){_BITS}[)\]]?")
_RANGE = re.compile(rf"({_NUMBER}) ?(?:-|\.\.+|~|to|bis) ?({_NUMBER})")
_IN_BRACKETS = re.compile(rf"({_NUMBER}) ?[(/] ?({_NUMBER})\)?")
_MODICON = re.compile(r"([134])x ?([0-9]{1,5})|([0134]):([0-9]{4,5})")
_PREFIXED = re.compile(r"(%?mw|hr|%?iw|ir) ?([0-9].*)")


class Address(NamedTuple):
    number: int
    digits: int = 0
    """As written, in decimal. It tells Modicon's 010001 from 10001. It is 0 for hex."""
    registers: int | None = None
    """Of a range."""
    bits: tuple[int, int] | None = None
    """The lowest, and how many."""
    table: Table | None = None
    from_one: bool = False
    """Written like 4x0001, which is Modicon numbering beyond doubt."""

    def as_modicon(self) -> tuple[Table, int] | None:
        """The table, and the number within it, which starts at 1."""
        prefix, number = divmod(self.number, 100_000 if self.digits > 5 else 10_000)
        return (MODICON_TABLES[prefix], number) if prefix in MODICON_TABLES else None


def parse_address(cell: str, *, bare_hex: bool = False) -> Address | None:
    text = _plain(cell)
    if found := _MODICON.fullmatch(text):
        table = MODICON_TABLES[int(found[1] or found[3])]
        return Address(int(found[2] or found[4]), 1, table=table, from_one=True)
    if found := _PREFIXED.fullmatch(text):
        address = parse_address(found[2], bare_hex=bare_hex)
        return address and address._replace(table=Table.INPUT if "i" in found[1] else Table.HOLDING)
    if not bare_hex:
        text = _without_number_format(text)
    if address := _single(text, bare_hex):
        return address
    if found := _WITH_BITS.fullmatch(text):
        address = _single(found[1], bare_hex)
        return address and address._replace(bits=_bits(found[2], found[3]))
    if found := _RANGE.fullmatch(text):
        return _range(found[1], found[2], bare_hex)
    if found := _IN_BRACKETS.fullmatch(text):
        # The same number in the other base, as in 256 (0x100).
        first, second = _single(found[1], bare_hex), _single(found[2], bare_hex)
        if first and second and first.number == second.number:
            return first if first.digits else second
    return _run(text, bare_hex)


def parse_bits(cell: str) -> tuple[int, int] | None:
    found = _BIT_CELL.fullmatch(_plain(cell))
    return _bits(found[1], found[2]) if found else None


def is_bare_hex(cells: Iterable[str]) -> bool:
    """Whether letters show a column to be hex, although nothing marks it so."""
    texts = [_plain(cell) for cell in cells]
    unmarked = [text for text in texts if re.fullmatch("[0-9a-f]+", text)]
    lettered = sum(bool(_BARE_HEX.fullmatch(text)) for text in unmarked)
    # One slip of the finger must not change the base of a long list.
    return lettered * 20 > len(unmarked) and all(len(text) <= 4 for text in unmarked)


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell[:100]).casefold()
    return " ".join(re.sub("[\u2010-\u2015\u2212]", "-", text).split()).lstrip("'")


def _without_number_format(text: str) -> str:
    if _EXPONENT.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        return str(int(number)) if number == int(number) else text
    if (found := _GROUPED.fullmatch(text)) and int(found[2]) == int(found[1]) + 1 > 100:
        return text  # 100,101 are two registers.
    return _GROUPED.sub(r"\1\2", text).removesuffix(",0").removesuffix(",00")


def _single(text: str, bare_hex: bool) -> Address | None:
    if not re.fullmatch(_NUMBER, text):
        return None
    if found := _MARKED_HEX.fullmatch(text):
        return Address(int(found[1] or found[2], 16))
    if bare_hex and re.fullmatch("[0-9a-f]+", text):
        return Address(int(text, 16))
    return Address(int(text), len(text)) if text.isdigit() else None


def _bits(one: str, other: str | None) -> tuple[int, int]:
    lowest, highest = sorted((int(one), int(other or one)))
    return lowest, highest - lowest + 1


def _range(start: str, end: str, bare_hex: bool) -> Address | None:
    if _MARKED_HEX.fullmatch(start) or _MARKED_HEX.fullmatch(end):
        bare_hex = True
    elif len(end) < len(start):
        end = start[: -len(end)] + end  # 40001-02
    first, last = _single(start, bare_hex), _single(end, bare_hex)
    if first is None or last is None or last.number < first.number:
        return None
    return first._replace(registers=last.number - first.number + 1)


def _run(text: str, bare_hex: bool) -> Address | None:
    """Registers that are listed one by one, as in 40001, 40002."""
    parts = [_single(part, bare_hex) for part in re.split(" ?[,;/+&] ?| ", text)]
    first = parts[0]
    if first is None or len(parts) < 2:
        return None
    in_a_row = all(part and part.number == first.number + at for at, part in enumerate(parts))
    return first._replace(registers=len(parts)) if in_a_row else None
