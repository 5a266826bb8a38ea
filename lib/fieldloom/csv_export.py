"""CSV that a spreadsheet opens as it was meant: text as text, and numbers as numbers.

Quotes do not stop a spreadsheet from running `=1+1`, or from turning the tags `0101`, `1E3` and
`MAR-1` into numbers and dates. Such text gets an apostrophe in front. So does text that starts with
one, so a program gets the original back by dropping one leading apostrophe.
"""

import math
import re
import unicodedata
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from itertools import islice
from typing import Literal

MEDIA_TYPE = "text/csv; charset=utf-8"

Cell = str | bool | int | float | Decimal | date | None
"""Give times as `datetime`: as text they would get an apostrophe. A spreadsheet leaves one with an
offset as text, and can calculate with one that has none."""
Row = Sequence[Cell]
Separator = Literal["comma", "semicolon"]
"""`semicolon` goes with a decimal comma, as spreadsheets expect in much of Europe."""

_ROWS_PER_CHUNK = 1000
_STARTS = ("=", "+", "-", "@", "'", "\N{MINUS SIGN}")
_ERROR = re.compile(r"#[\w/]+[!?]|#n/?[avd]")
_SHORT_WEEKDAY = re.compile(r"^(?:mo|di|mi|do|fr|sa|so)[.,]* (?=\d+\.)")
_DIGIT = re.compile(r"\d")
_WORD = re.compile(r"[^\W\d_]+")

# In English, German, French, Spanish, Portuguese, Italian, Dutch and the Nordic languages.
_MONTHS = """
    january february march april may june july august september october november december
    januar jänner februar märz mrz mai juni juli oktober dezember
    janvier février mars avril juin juillet août septembre octobre novembre décembre
    enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre
    janeiro fevereiro março maio junho julho setembro outubro novembro dezembro
    gennaio febbraio aprile maggio giugno luglio settembre ottobre dicembre
    januari februari maart mrt mei augustus marts maj augusti desember
"""
_WEEKDAYS = """
    monday tuesday wednesday thursday friday saturday sunday
    montag dienstag mittwoch donnerstag freitag samstag sonntag
"""
_TRUTHS = "true false wahr falsch vrai faux verdadero falso verdadeiro vero waar onwaar"
_TRUTH_WORDS = frozenset(_TRUTHS.split())
# What may stand beside digits in a number, an amount of money, a date or a time of day.
_NUMBER_WORDS = frozenset(
    [name[:end] for name in (_MONTHS + _WEEKDAYS).split() for end in range(3, len(name) + 1)]
    + ["kr", "chf", "eur", "usd"]
)
# These only after a digit, which spares tags such as P-101.
_LATER_WORDS = frozenset({"e", "t", "z", "a", "p", "am", "pm", "de"})


def csv_chunks(
    columns: Sequence[str], rows: Iterable[Row], separator: Separator = "comma"
) -> Iterator[bytes]:
    """The file in pieces, for rows of any number."""
    yield _heading(columns, separator)
    remaining = iter(rows)
    while chunk := _lines(islice(remaining, _ROWS_PER_CHUNK), separator):
        yield chunk


async def csv_stream(
    columns: Sequence[str], pages: AsyncIterable[Iterable[Row]], separator: Separator = "comma"
) -> AsyncIterator[bytes]:
    """The same, for rows that arrive a page at a time."""
    yield _heading(columns, separator)
    async for page in pages:
        if chunk := _lines(page, separator):
            yield chunk


def _heading(columns: Sequence[str], separator: Separator) -> bytes:
    # Without the mark, Excel reads the file in the computer's old code page.
    return "\N{BYTE ORDER MARK}".encode() + _lines([columns], separator)


def _lines(rows: Iterable[Row], separator: Separator) -> bytes:
    between, point = (",", ".") if separator == "comma" else (";", ",")
    lines = (between.join([_field(cell, point) for cell in row]) + "\r\n" for row in rows)
    return "".join(lines).encode(errors="replace")


def _field(cell: Cell, point: str) -> str:
    """The `csv` module cannot quote all text and yet leave a decimal comma and nothing bare."""
    match cell:
        case None | "":
            return ""
        case str():
            # Readers drop a NUL or stop at it, which could bring a formula to the front.
            text = cell.replace("\0", "\N{REPLACEMENT CHARACTER}")
            return '"' + ("'" if _is_misread(text) else "") + text.replace('"', '""') + '"'
        case bool():
            return "true" if cell else "false"
        case datetime(tzinfo=None):
            return cell.isoformat(" ")
        case date():
            return cell.isoformat()
        case int():
            return str(cell)
    return str(cell).replace(".", point) if math.isfinite(cell) else ""


def _is_misread(text: str) -> bool:
    if text[0].isspace() or not text[0].isprintable():
        return True
    # East Asian spreadsheets take full-width signs and digits for the plain ones.
    plain = unicodedata.normalize("NFKC", text).lower().strip()
    if plain.startswith(_STARTS) or plain in _TRUTH_WORDS or _ERROR.fullmatch(plain):
        return True
    plain = _SHORT_WEEKDAY.sub("", plain)
    digit = _DIGIT.search(plain)
    return digit is not None and all(
        word[0] in _NUMBER_WORDS or (word[0] in _LATER_WORDS and word.start() > digit.start())
        for word in _WORD.finditer(plain)
    )
