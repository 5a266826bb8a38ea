"""From the raw number in a register to the value and its unit."""

import re
from fractions import Fraction
from typing import NamedTuple

from fieldloom.files import quoted
from fieldloom.register_lists._direction import meaning_of_scale
from fieldloom.register_lists._factors import Factor, factor_in_unit, parse_factor
from fieldloom.register_lists._figures import Figures, plain
from fieldloom.register_lists._listings import Line, Listing
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._remarks import Remarks, UnusableRowError
from fieldloom.register_lists._shapes import Shape
from fieldloom.register_lists._words import is_nothing, words

_NO_UNIT = re.compile(r"enum(eration)?|ascii|bool(ean)?|bit ?(field|map|mask)?|string|text|no unit")
_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]{1,30})[)\]]$")
_HINT = re.compile(r"(?i)(?:\b(?:in|x|of|unit|scale|factor|faktor):?|[*\u00d7]) ?0[.,]0*1(?![0-9])")
# A format with that many decimals.
_FIXED_POINT = re.compile("FIX[0-9]")
_LONGEST_UNIT = 32
_ONE = Fraction(1)


class Scaling(NamedTuple):
    scale: Fraction = _ONE
    bias: Fraction = Fraction(0)
    unit: str = ""


def is_unit(cell: str) -> bool:
    """Columns of units also hold enumerations and prose."""
    return len(cell) <= _LONGEST_UNIT and not re.search(r"[=\n]|[0-9] ?:", cell)


class Scales:
    def __init__(
        self, listing: Listing, rows: list[tuple[Line, Shape]], figures: Figures, remarks: Remarks
    ) -> None:
        self._columns = listing.columns
        self._figures = figures
        self._remarks = remarks
        self._formats = {
            column
            for line, _ in rows
            for column, cell in enumerate(line.row.cells)
            if _FIXED_POINT.fullmatch(cell)
        }
        roles = self._columns.roles
        if Role.SCALE in self._columns and roles[Role.SCALE] == roles.get(Role.UNIT):
            roles[Role.SCALE] = []
        if Role.SCALE in self._columns and Role.SCALE not in self._columns.given:
            meant = meaning_of_scale(self._columns, rows, figures, remarks)
            if meant not in self._columns:
                roles[meant] = roles.pop(Role.SCALE)

    def of(self, line: Line, shape: Shape) -> Scaling:
        if not shape.type.is_number:
            return Scaling()
        factors = [
            f
            for role in (Role.SCALE, Role.DIVISOR, Role.FORMULA)
            if (f := self._factor(line, role))
        ]
        scale, bias = _ONE, self._bias(line)
        for factor in factors:
            scale, bias = scale * factor.number, bias + factor.bias
        if sum(factor.number != 1 for factor in factors) > 1 and any(f.bias for f in factors):
            raise UnusableRowError("it has both a scale and a formula, and their order is unknown")
        scale *= self._power_of_ten(line, Role.EXPONENT)
        # Beside a scale, or for a float, decimals only say how a value is shown.
        if not (factors or shape.type.is_float):
            scale /= self._power_of_ten(line, Role.DECIMALS)
        unit, in_unit = self._unit(line)
        if in_unit != 1 and scale not in (1, in_unit):
            raise UnusableRowError(
                f"its scale is {plain(scale)}, but its unit says {plain(in_unit)}: "
                "cannot tell whether both apply"
            )
        if in_unit != 1:
            scale = in_unit
        elif scale == 1 and not factors:
            scale, unit = self._outside_the_columns(line, unit)
        if bias and scale != 1:
            self._remarks.assume("an offset is added after scaling, not before")
        return Scaling(scale, bias, unit or next((f.unit for f in factors if f.unit), ""))

    def _factor(self, line: Line, role: Role) -> Factor | None:
        cell = self._columns.cell(line.row, role)
        if is_nothing(cell):
            return None
        factor = parse_factor(cell, self._figures)
        if factor is None or not factor.number:
            raise UnusableRowError(
                f"the {role} {quoted(cell)} is not a fixed factor such as 0.1 "
                f"(--column {role}= imports every row without it)"
            )
        if role is Role.DIVISOR and not factor.certain:
            return factor._replace(number=1 / factor.number)
        return factor

    def _power_of_ten(self, line: Line, role: Role) -> Fraction:
        cell = self._columns.cell(line.row, role)
        number = Fraction(0) if is_nothing(cell) else self._figures.read(cell)
        if number is None or number.denominator != 1 or abs(number) > 12:
            raise UnusableRowError(f"the {role} {quoted(cell)} is not a small whole number")
        return Fraction(10) ** int(number)

    def _bias(self, line: Line) -> Fraction:
        cell = self._columns.cell(line.row, Role.BIAS)
        bias = Fraction(0) if is_nothing(cell) else self._figures.read(cell)
        if bias is None:
            raise UnusableRowError(f"the offset of the value, {quoted(cell)}, is not a number")
        if bias and Role.BIAS not in self._columns.given:
            self._remarks.assume(
                f"{quoted(self._columns.title(Role.BIAS))} is added to the value, and is no part "
                "of the address; if not, give --column bias="
            )
        return bias

    def _unit(self, line: Line) -> tuple[str, Fraction]:
        cell = self._columns.cell(line.row, Role.UNIT)
        if len(cell) > 1 and cell[0] + cell[-1] in ("[]", "()"):
            cell = cell[1:-1].strip()
        if is_nothing(cell) or not is_unit(cell) or _NO_UNIT.fullmatch(words(cell)):
            return "", _ONE
        if factor := factor_in_unit(cell, self._figures):
            return factor.unit, factor.number
        if re.search(r"^[0-9.]*[0-9][^/0-9]|[x*\u00d7] ?10|^10+$", cell):
            self._remarks.warn(line.place, f"the unit {quoted(cell)} may hold a scale: check it")
        return cell, _ONE

    def _outside_the_columns(self, line: Line, unit: str) -> tuple[Fraction, str]:
        """A scale at the end of a name is used. One in prose is only pointed out."""
        names = self._columns.cells(line.row, Role.NAME)
        if found := _IN_BRACKETS.search(next(filter(None, names), "")):
            factor = factor_in_unit(found[1], self._figures)
            if factor and factor.number < 1:
                self._remarks.warn(line.place, f"the scale {plain(factor.number)} is from its name")
                return factor.number, unit or factor.unit
        for cell in filter(None, map(line.row.cell, self._formats)):
            if _FIXED_POINT.fullmatch(cell):
                return Fraction(10) ** -int(cell[-1]), unit
            if words(cell) not in ("enum", "raw"):
                self._remarks.warn(line.place, f"not scaled, though its format is {quoted(cell)}")
        for text in names + self._columns.cells(line.row, Role.HELP):
            if found := _HINT.search(text):
                self._remarks.warn(line.place, f"not scaled, though it says {quoted(found[0])}")
                break
        return _ONE, unit
