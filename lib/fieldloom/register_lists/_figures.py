"""The numbers of one list, read with one decimal mark."""

import re
from decimal import Decimal
from fractions import Fraction

from fieldloom.files import quoted
from fieldloom.register_lists._listings import Listing
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._remarks import Remarks
from fieldloom.tables import DecimalMark, StoredNumber, is_ambiguous, shown_mark

FIGURE = r"[-+\u2212]?(?:\d+(?:[.,']\d+| \d{3}\b)*|[.,]\d+)(?:[eE][-+]?\d+)?"
"""The pattern of a number within a longer text."""

_NUMERIC = (Role.SCALE, Role.DIVISOR, Role.BIAS, Role.MIN, Role.MAX, Role.RANGE, Role.UNIT)
_HEX = re.compile(r"0x([0-9a-f]{1,16})|([0-9][0-9a-f]{0,15})h", re.IGNORECASE)
_LARGEST_EXPONENT = 40


class Figures:
    def __init__(
        self, listing: Listing, separator: str, given: DecimalMark | None, remarks: Remarks
    ) -> None:
        self._remarks = remarks
        cells = {cell for role in _NUMERIC for cell in listing.cells(role)}
        typed = (cell[:200] for cell in cells if not isinstance(cell, StoredNumber))
        self._known = given or shown_mark(f for cell in typed for f in re.findall(FIGURE, cell))
        # Spreadsheets write semicolons where the comma is the decimal mark.
        self._likely = DecimalMark.COMMA if separator == ";" else DecimalMark.POINT
        factors = {cell for role in (Role.SCALE, Role.DIVISOR) for cell in listing.cells(role)}
        if factors & {"10", "100"} and len(thousand := factors & {"1.000", "1,000"}) == 1:
            # A format with three decimals would have written 10.000 as well.
            self._likely = DecimalMark.COMMA if "1.000" in thousand else DecimalMark.POINT

    def read(self, text: str) -> Fraction | None:
        number = (self._known or self._likely).read(text)
        if number is None or abs(number.adjusted()) > _LARGEST_EXPONENT:
            return None
        if self._known is None and is_ambiguous(text):
            other = self._likely.other
            self._remarks.assume(
                f"the decimal mark is a {self._likely}, so {quoted(text)} is "
                f"{number.normalize():f}, not {(other.read(text) or number).normalize():f}; "
                f"if not, give --decimal {other}",
                "decimal mark",
            )
        return Fraction(number)

    def read_with_hex(self, text: str) -> Fraction | None:
        found = _HEX.fullmatch(text)
        return Fraction(int(found[1] or found[2], 16)) if found else self.read(text)


def plain(number: Fraction | float) -> str:
    """With no exponent, which some readers of YAML take for text."""
    if number == int(number):
        return str(int(number))
    return f"{Decimal(repr(float(number))):f}"
