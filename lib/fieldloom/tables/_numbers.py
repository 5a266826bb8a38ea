"""Numbers as different countries write them."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from enum import StrEnum

from fieldloom.tables._sheets import StoredNumber

_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_LONGEST = 64


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = f"[0-9]+|[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\\1[0-9]{{3}})*"
    return re.compile(
        f"[+-]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]{{1,3}})?"
    )


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_TO_PLAIN = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"

    @property
    def other(self) -> "DecimalMark":
        return DecimalMark.COMMA if self is DecimalMark.POINT else DecimalMark.POINT

    def read(self, cell: str) -> Decimal | None:
        """The number in a cell, if it holds one.

        The mark only settles a cell such as 1.000. One that can be read in a single way is read
        in that way, since people mix their spellings.
        """
        first = DecimalMark.POINT if isinstance(cell, StoredNumber) else self
        text = _ascii(cell)
        for mark in (first, first.other):
            if _PATTERNS[mark].fullmatch(text):
                return Decimal(text.translate(_TO_PLAIN[mark]))
        return None


def is_ambiguous(cell: str) -> bool:
    """Whether the decimal mark decides between, say, one and a thousand."""
    return not isinstance(cell, StoredNumber) and bool(_AMBIGUOUS.fullmatch(_ascii(cell)))


def shown_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that these cells prove. None if they prove neither, or both."""
    shown: set[DecimalMark] = set()
    for cell in cells:
        if not isinstance(cell, StoredNumber):
            text = _ascii(cell)
            marks = [mark for mark in DecimalMark if _PATTERNS[mark].fullmatch(text)]
            if len(marks) == 1:
                shown.update(marks)
    return shown.pop() if len(shown) == 1 else None


def _ascii(cell: str) -> str:
    if len(cell) > _LONGEST:
        return ""
    if cell.isascii():
        return cell
    # Full-width digits are digits, but the ² of 10² is not one.
    return "".join(
        unicodedata.normalize("NFKC", char) if "\uff01" <= char <= "\uff5e" else char
        for char in cell
    ).translate(_LOOK_ALIKES)
