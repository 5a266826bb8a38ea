"""Text files whose cells stand between commas, semicolons, tabs or bars."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from fieldloom.tables._encodings import decode
from fieldloom.tables._sheets import Limits, Row, Sheet, TableFile, refusal, tidy, within_limits

# Where several fit equally, the one least likely to be part of a cell comes first.
_SEPARATORS = "\t;|,"
_DECLARATION = re.compile(rb'"?sep=([ -~\t])"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)
_COMMA_IN_TEXT = re.compile(r"(?<![0-9]),(?! )|,(?![0-9 ])")
_MARKDOWN = re.compile(r"```\w*|:?-{3,}:?|")
_SAMPLED_BYTES = 2**18
_SAMPLED_ROWS = 500
_OPEN_QUOTE = 'a quote (") opens a cell here and does not close it: remove it, or write it twice'


def read_delimited(file: str, data: bytes, encoding: str | None, limits: Limits) -> TableFile:
    text, assumption = decode(file, data, encoding)
    # CR CR LF is what a CRLF file becomes when it is converted to CRLF again.
    text = text.replace(b"\r\r\n", b"\r\n")
    if declared := _DECLARATION.match(text):
        separator, text = declared[1].decode(), text[declared.end() :]
    else:
        sample = text[:_SAMPLED_BYTES].decode(errors="ignore")
        separator = max(_SEPARATORS, key=lambda candidate: _fit(sample, candidate))
    if separator == '"':
        raise refusal(file, 1, "a quote cannot separate cells")

    def rows() -> Iterator[Row]:
        return within_limits(_rows(file, text, separator), file, limits)

    return TableFile((Sheet("", file, rows),), separator, assumption)


def _fit(sample: str, separator: str) -> float:
    """Rows that split alike count most. Titles, notes and rows cut short split otherwise."""
    reader = csv.reader(io.StringIO(sample, None), delimiter=separator, skipinitialspace=True)
    widths: Counter[int] = Counter()
    doubtful = 0
    with suppress(csv.Error):
        for cells in islice(reader, _SAMPLED_ROWS):
            if len(cells) > 1:
                widths[len(cells)] += 1
                line = ",".join(cells)
                # Beside another separator, these may all be decimal commas and punctuation.
                doubtful += bool(re.search("[;\t]", line)) and not _COMMA_IN_TEXT.search(line)
    fit = max(widths.values(), default=0) + widths.total() / 2
    return fit - doubtful if separator == "," else fit


def _rows(file: str, text: bytes, separator: str) -> Iterator[Row]:
    record: list[str] = []

    def lines() -> Iterator[str]:
        for line in io.TextIOWrapper(io.BytesIO(text), "utf-8"):
            record.append(line)
            yield line

    number = 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            if len(record) > 1 and _swallows_rows(record, cells, separator):
                raise refusal(file, number, _OPEN_QUOTE)
            plain = len(record) == 1 and record[0].isascii() and record[0][:-1].isprintable()
            cells = list(map(str.strip if plain and record[0][-1] == "\n" else tidy, cells))
            if not (record[0][0] in "`|" and all(map(_MARKDOWN.fullmatch, cells))):
                yield Row(number, cells)
            number += len(record)
            record.clear()
    except csv.Error:
        too_long = f"a cell is longer than the limit of {csv.field_size_limit():,} characters"
        raise refusal(file, number, _OPEN_QUOTE if len(record) > 1 else too_long) from None


def _swallows_rows(lines: list[str], cells: list[str], separator: str) -> bool:
    """Whether a stray quote, rather than a cell of several lines, made one row of these lines."""
    closed = re.compile(f'" +(?=[{re.escape(separator)}\n])')
    try:
        trimmed = (closed.sub('"', line) for line in lines)
        list(csv.reader(trimmed, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    # Ditto marks in two rows pair up like real quotes.
    return any(
        "\n" in cell and cell[0] in (separator, "\n") and cell.endswith(separator) for cell in cells
    )
