"""Whether a column such as "Scale factor" or "Gain" multiplies, divides or is a power of ten."""

from collections import Counter
from fractions import Fraction

from fieldloom.files import quoted
from fieldloom.register_lists._columns import Columns
from fieldloom.register_lists._factors import parse_factor
from fieldloom.register_lists._figures import Figures, plain
from fieldloom.register_lists._header_names import multiplies
from fieldloom.register_lists._limits import listed_limits
from fieldloom.register_lists._listings import Line
from fieldloom.register_lists._options import Role
from fieldloom.register_lists._remarks import Remarks
from fieldloom.register_lists._shapes import Shape
from fieldloom.register_lists._words import words


def meaning_of_scale(
    columns: Columns, rows: list[tuple[Line, Shape]], figures: Figures, remarks: Remarks
) -> Role:
    """The role that the column of scales really has. Where nothing shows it, the user is asked."""
    title = columns.title(Role.SCALE)
    found = [
        (line, shape, factor.number)
        for line, shape in rows
        if (factor := parse_factor(columns.cell(line.row, Role.SCALE), figures))
        and shape.type.is_number
        and not factor.certain
    ]
    numbers = {number for _, _, number in found}
    if multiplies(title) or numbers in (set(), {1}, {1, -1}):
        return Role.SCALE
    whole = all(number.denominator == 1 and abs(number) <= 9 for number in numbers)
    line, _, number = max(
        found, key=lambda entry: (abs(entry[2]) > 1, entry[2] not in (0, 1), entry[2] != 0)
    )
    if whole and (0 in numbers or min(numbers) < 0) and number:
        power = Fraction(10) ** int(number)
        remarks.ask(
            "scale",
            line.place,
            f"cannot tell what {quoted(title)} means: with {plain(number)}, a raw 1234 is "
            f"{plain(1234 * power)} (--column exponent={quoted(title)}), "
            f"{plain(1234 / power)} (--column decimals={quoted(title)}) or "
            f"{plain(1234 * number)} (--column scale={quoted(title)})",
        )
        return Role.EXPONENT
    if not number:  # A column of zeros can only mean 10 to the power of 0.
        return Role.EXPONENT
    both = (
        f"with {plain(number)}, a raw 1234 "
        f"is {plain(1234 * number)} (--column scale={quoted(title)}) "
        f"or {plain(round(1234 / number, 9))} (--column divisor={quoted(title)})"
    )
    meant, reason = _by_ranges(columns, found, figures), "as the ranges of its rows show"
    fractions = sum(abs(number) < 1 for _, _, number in found if number)
    if meant is None and fractions >= sum(abs(number) > 1 for _, _, number in found):
        meant, reason = Role.SCALE, "since it holds fractions"
    if meant is None and words(title) == Role.SCALE:
        meant, reason = Role.SCALE, "as a scale does in a description"
    if meant is None:
        question = f"cannot tell whether {quoted(title)} multiplies or divides: {both}"
        remarks.ask("scale", line.place, question)
        return Role.SCALE
    verb = "multiplies" if meant is Role.SCALE else "divides"
    remarks.assume(f"{quoted(title)} {verb}, {reason}; {both}")
    return meant


def _by_ranges(
    columns: Columns, found: list[tuple[Line, Shape, Fraction]], figures: Figures
) -> Role | None:
    """A uint16 with the factor 10 that ends at 6553.5 has been divided."""
    votes: Counter[Role] = Counter()
    for line, shape, number in found:
        highest = listed_limits(columns, line, figures)[1]
        if shape.extremes and highest and abs(number) not in (0, 1):
            top = shape.extremes[1]
            for role, end in ((Role.SCALE, top * number), (Role.DIVISOR, top / number)):
                votes[role] += abs(highest / end - 1) < Fraction(1, 1000)
    return next((role for role in votes if votes[role] > 0.9 * votes.total()), None)
