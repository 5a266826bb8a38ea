"""What a table is once it has been read, and how large one may be."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fieldloom.files import FileError, Problem

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_ODD_SPACE = re.compile("[\t\u00a0\u2000-\u200a\u202f\u3000]")
_LINE_BREAK = re.compile("\r+\n|[\r\v\f\x85\u2028\u2029]")
_UNSEEN = re.compile("[\0-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u2060\ufeff\ufffe\uffff\ud800-\udfff]")


@dataclass(frozen=True, slots=True)
class Limits:
    """The defaults take a historian's export."""

    file_bytes: int = 256 * 2**20
    unpacked_bytes: int = 1024 * 2**20
    """Of a workbook's archive, and again of the text in its cells."""
    rows: int = 5_000_000
    columns: int = 4096
    sheets: int = 256
    workbook_memory_bytes: int = 4096 * 2**20
    workbook_seconds: float = 600


class StoredNumber(str):
    """A cell that a workbook holds as a number. Its point is a decimal point in every country."""

    __slots__ = ()


class Row(NamedTuple):
    number: int
    """From 1: the row of a sheet, or the line of a text file on which the row starts."""
    cells: list[str]
    """Trimmed, and not all blank. The rows of one sheet may differ in length."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, slots=True, eq=False)
class Sheet:
    name: str
    """Empty for a text file."""
    place: str
    """What a message puts before a row's number: `FILE`, or `FILE[sheet]`."""
    rows: Callable[[], Iterator[Row]]
    """Starts from the top at each call. Raises `FileError` where a row cannot be read."""
    hidden: bool = False


@dataclass(frozen=True, slots=True)
class TableFile:
    sheets: tuple[Sheet, ...]
    separator: str = ""
    """Empty for a workbook."""
    assumption: str = ""
    """What was guessed about the encoding, to be shown to the user."""


def refusal(place: str, line: int, message: str) -> FileError:
    return FileError([Problem(place, line, message)])


def tidy(cell: str) -> str:
    """The text that a cell appears to hold."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    cell = _LINE_BREAK.sub("\n", _ODD_SPACE.sub(" ", _COLOUR_CODE.sub("", cell)))
    return unicodedata.normalize("NFC", _UNSEEN.sub("", cell)).strip()


def within_limits(rows: Iterable[Row], place: str, limits: Limits) -> Iterator[Row]:
    """The rows that are not blank."""
    count = 0
    for row in rows:
        if not any(row.cells):
            continue
        count += 1
        if count > limits.rows:
            raise refusal(
                place, row.number, f"there are more rows than the limit of {limits.rows:,}"
            )
        if len(row.cells) > limits.columns:
            if any(row.cells[limits.columns :]):
                message = f"this row has more columns than the limit of {limits.columns:,}"
                raise refusal(place, row.number, message)
            del row.cells[limits.columns :]
        yield row
