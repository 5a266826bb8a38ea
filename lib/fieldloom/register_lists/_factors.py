"""The ways of writing a scale: 0.1, x0.1, 1/10, 10^-1, scale(0.1), x/10-40, or 0.1 V as a unit."""

import re
from fractions import Fraction
from typing import NamedTuple

from fieldloom.register_lists._figures import FIGURE, Figures

_TIMES = "[xX*\u00d7·]"
_RAW = r"(?i:x|val(?:ue)?|raw|wert|reg(?:ister)?)"
_UNIT = r"((?:[^\W\d_]|[%‰°℃℉])[^\n=;,:]{0,19})"
_BARE = re.compile(rf"{_TIMES}? ?({FIGURE})(?: ?{_TIMES})?")
_CALL = re.compile(rf"(?i:(scale|mul|multiply)(?:_int)?|div|divide) ?\( ?({FIGURE}) ?\)")
_FRACTION = re.compile(rf"{_TIMES}? ?({FIGURE})? ?[/÷] ?({FIGURE})(?: ?{_UNIT})?")
_POWER = re.compile(rf"{_TIMES}? ?10 ?(?:\^|\*\*) ?\(?([-+]?[0-9]{{1,2}})\)?(?: ?{_UNIT})?")
_FORMULA = re.compile(rf"=? ?{_RAW} ?(?:([*/\u00d7]) ?({FIGURE}))?(?: ?([-+]) ?({FIGURE}))?")
_FIXED_POINT = re.compile(r"(?i:fix)([0-9])")
_WITH_UNIT = re.compile(rf"{_TIMES}? ?({FIGURE}) ?{_TIMES}?? ?{_UNIT}")
_UNIT_FIRST = re.compile(rf"{_UNIT}?? ?(?:/ ?(10+)|[(\[]?(?: x|[*\u00d7(\[]) ?(0[.,][0-9]+)[)\]]?)")
_PER_COUNT = re.compile(r"(?i) ?(?:/|per|pro) ?(?:bit|lsb|digit|count)$")
_SUPERSCRIPT = re.compile("(?<=10)([⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)")
_LOWERED = str.maketrans("⁻⁺⁰¹²³⁴⁵⁶⁷⁸⁹", "-+0123456789")


class Factor(NamedTuple):
    number: Fraction
    certain: bool = True
    """Whether it multiplies, whatever its column is called."""
    unit: str = ""
    bias: Fraction = Fraction(0)


def parse_factor(cell: str, figures: Figures) -> Factor | None:
    if (number := figures.read(cell)) is not None:
        return Factor(number, certain=False)
    if len(cell) > 80:
        return None
    text = _SUPERSCRIPT.sub(lambda found: "^" + found[1].translate(_LOWERED), cell)
    text = _PER_COUNT.sub("", " ".join(text.split()))
    if found := _BARE.fullmatch(text):
        # Lists write x10 both for "multiply by 10" and for "was multiplied by 10".
        number = figures.read(found[1])
        return None if number is None else Factor(number, certain=abs(number) < 1)
    if found := _CALL.fullmatch(text):
        number = figures.read(found[2])
        return Factor(number if found[1] else 1 / number) if number else None
    if found := _FRACTION.fullmatch(text):
        above, below = figures.read(found[1] or "1"), figures.read(found[2])
        return Factor(above / below, unit=found[3] or "") if above and below else None
    if found := _POWER.fullmatch(text):
        return Factor(Fraction(10) ** int(found[1]), unit=found[2] or "")
    if found := _FIXED_POINT.fullmatch(text):
        return Factor(Fraction(10) ** -int(found[1]))
    if found := _FORMULA.fullmatch(text):
        number, bias = figures.read(found[2] or "1"), figures.read(found[4] or "0")
        if not number or bias is None:
            return None
        return Factor(
            1 / number if found[1] == "/" else number, bias=-bias if found[3] == "-" else bias
        )
    if (found := _WITH_UNIT.fullmatch(text)) and (number := figures.read(found[1])):
        return Factor(number, unit=found[2])
    return None


def factor_in_unit(cell: str, figures: Figures) -> Factor | None:
    """Of a unit such as 10mA, 0.1 V or °C/10. None for one such as 1/min or 4-20 mA."""
    if found := _UNIT_FIRST.fullmatch(cell[:80]):
        number = Fraction(1, int(found[2])) if found[2] else figures.read(found[3])
        return Factor(number, unit=(found[1] or "").strip()) if number else None
    # 100% and 16 bit say how far the value goes, and 01 is a slip for something.
    if re.match(r"100 ?%|0[0-9]|[0-9]+ ?(?i:bit|byte|char|word|to|bis)|(?i:x|val\w*|raw)$", cell):
        return None
    factor = parse_factor(cell, figures)
    if factor is None or factor.number <= 0 or re.search("[0-9]{2}| [0-9]", factor.unit):
        return None
    return factor if factor.unit or factor.number <= 1 else None
