"""Telling headers from the titles, notes and data around them."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise, zip_longest

from fieldloom.tables._sheets import Row

_ASIDE = re.compile(r"[(\[].*[)\]]|\S{1,3}")


@dataclass(frozen=True, slots=True)
class Header:
    columns: tuple[tuple[str, ...], ...]
    """For each column, its text in each row of the header, from the top and without blanks."""
    number: int = field(default=0, compare=False)
    """Of its first row."""

    def title(self, column: int) -> str:
        parts = self.columns[column] if column < len(self.columns) else ()
        return " ".join(" ".join(parts).split())


def with_headers(rows: Iterable[Row], score: Callable[[Header], float]) -> Iterator[Header | Row]:
    """The rows in their order, with a `Header` in place of each one or two that make one.

    `score` counts the columns of a possible header that the caller knows, and is 0 for none. Two
    rows are one header if together they score more than either. A header that repeats the one
    before it, as at the top of each printed page, is dropped.
    """
    current: Header | None = None
    understood = 0.0
    taken = False
    for row, below in pairwise(chain(rows, [Row(0, [])])):
        if taken:
            taken = False
            continue
        if _figures(row) * 2 >= _filled(row):
            yield row
            continue
        header = _single(row)
        best = score(header)
        if _may_join(row, below) and not (current and _figures(row)):
            both = _joined(row, below)
            together, lower = score(both), score(_single(below))
            # A header is never followed at once by another.
            if together > lower and (together > best or (lower and together == best)):
                header, best, taken = both, together, True
        # Below a header, a row of data may hold a known word or two by chance.
        if not best or (not taken and best * 2 < min(understood, _filled(row))):
            yield row
        elif header != current:
            current, understood = header, best
            yield header


def _may_join(top: Row, bottom: Row) -> bool:
    """A lone cell is a title or a heading, unless it is an aside such as "(hex)"."""
    if _filled(top) < 2 or _figures(bottom):
        return False
    return _filled(bottom) > 1 or any(_ASIDE.fullmatch(cell) for cell in bottom.cells)


def _figures(row: Row) -> int:
    return sum(cell.lstrip("+-")[:1].isdigit() for cell in row.cells)


def _filled(row: Row) -> int:
    return len(row.cells) - row.cells.count("")


def _single(row: Row) -> Header:
    return Header(tuple((cell,) if cell else () for cell in row.cells), row.number)


def _joined(top: Row, bottom: Row) -> Header:
    columns = []
    group = ""
    for upper, lower in zip_longest(top.cells, bottom.cells, fillvalue=""):
        # A group's name stands only above the first of its columns.
        group = upper or (group if lower else "")
        columns.append(tuple(dict.fromkeys(filter(None, (group, lower)))))
    return Header(tuple(columns), top.number)
