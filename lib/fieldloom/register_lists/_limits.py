"""The range within which a value may be written."""

import re
from fractions import Fraction
from typing import TypeAlias

from fieldloom.files import quoted
from fieldloom.register_lists._columns import Columns
from fieldloom.register_lists._figures import FIGURE, Figures, plain
from fieldloom.register_lists._listings import Line
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._remarks import Remarks
from fieldloom.register_lists._shapes import Shape
from fieldloom.register_lists._words import is_nothing

Limits: TypeAlias = tuple[Fraction | None, Fraction | None]

_END = rf"(0[xX][0-9a-fA-F]+|{FIGURE}) ?([^\W\d_]{{1,4}}|%|°[CF]?)??"
_BETWEEN = r"(?:[-~\u2013\u2014\uff5e…]|\.{2,3}|to|bis|through|, )"
_RANGE = re.compile(rf"[\[(]?{_END} ?{_BETWEEN} ?{_END}[\])]?")
_AROUND_ZERO = re.compile(rf"(?:±|\+/?-) ?{_END}")


def listed_limits(columns: Columns, line: Line, figures: Figures) -> Limits:
    """As the list writes them."""
    lowest, highest = (
        figures.read_with_hex(columns.cell(line.row, role)) for role in (Role.MIN, Role.MAX)
    )
    if lowest is not None or highest is not None:
        return lowest, highest
    cell = columns.cell(line.row, Role.RANGE) or columns.cell(line.row, Role.ENUM)
    text = " ".join(cell[:80].split())
    if found := _RANGE.fullmatch(text):
        return figures.read_with_hex(found[1]), figures.read_with_hex(found[3])
    if (found := _AROUND_ZERO.fullmatch(text)) and (end := figures.read_with_hex(found[1])):
        return -end, end
    return None, None


class Ranges:
    def __init__(self, columns: Columns, figures: Figures, remarks: Remarks, *, raw: bool) -> None:
        self._columns = columns
        self._figures = figures
        self._remarks = remarks
        self._raw = raw

    def of(self, line: Line, shape: Shape, scale: Fraction, bias: Fraction) -> Limits:
        """After scaling, and only where they are narrower than the type."""
        if not shape.type.is_number:
            return None, None
        lowest, highest = listed_limits(self._columns, line, self._figures)
        for role, limit in ((Role.MIN, lowest), (Role.MAX, highest)):
            if limit is None and not is_nothing(cell := self._columns.cell(line.row, role)):
                self._remarks.warn(line.place, f"the {role} {quoted(cell)} is not a number")
        if lowest is not None and highest is not None:
            if lowest == highest == 0:  # What tools write for no range.
                return None, None
            if lowest > highest and scale > 0:
                self._remarks.warn(line.place, "its range ends below its start, and is not used")
                return None, None
        ends = [end for end in (lowest, highest) if end is not None]
        if (
            not ends
            or _is_whole_type(shape, ends, scale, bias)
            or _is_whole_type(shape, ends, 1, 0)
        ):
            return None, None
        if (scale != 1 or bias) and self._are_raw(shape, ends, scale, bias):
            lowest, highest = (e if e is None else e * scale + bias for e in (lowest, highest))
            if scale < 0:
                lowest, highest = highest, lowest
        if lowest is not None and highest is not None and lowest > highest:
            return highest, lowest
        return lowest, highest

    def _are_raw(self, shape: Shape, ends: list[Fraction], scale: Fraction, bias: Fraction) -> bool:
        if self._raw:
            return True
        if any(end.denominator != 1 for end in ends):
            return False
        if shape.extremes:
            least, most = shape.extremes
            as_raw = all(least <= end <= most for end in ends)
            steps = [(end - bias) / scale for end in ends]
            as_scaled = all(least <= step <= most and step.denominator == 1 for step in steps)
            if as_raw != as_scaled:
                return as_raw
        end = ends[-1]
        self._remarks.assume(
            f"limits are values after scaling, unless only raw numbers fit the type: with the "
            f"scale {plain(scale)}, {plain(end)} is {plain(end)}, not {plain(end * scale + bias)}; "
            "if not, give --raw-limits",
            "limits",
        )
        return False


def _is_whole_type(
    shape: Shape, ends: list[Fraction], scale: Fraction | int, bias: Fraction | int
) -> bool:
    if shape.extremes is None or shape.width < 16 or len(ends) < 2:
        return False
    raw = sorted((end - bias) / scale for end in ends)
    return all(abs(end - extreme) <= 1 for end, extreme in zip(raw, shape.extremes, strict=True))
