import csv
import io
import math
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.csv_export import csv_chunks, csv_stream

MISREAD = [
    *("=1+1", "+1+1", "-1+1", "@SUM(A1)", " =1+1", "\t=1+1", "\r=1", "\n=1", "\uff1d1+1", "'a"),
    *("0101", "1E3", "1e-3", "12", "1,5", "1.000", "50%", "$5", "5 €", "(5)", "1 1/2", "1:30"),
    *(
        "MAR-1",
        "1-MAR",
        "SEPT2",
        "Okt-1",
        "1. März",
        "3/4",
        "2025-10-26",
        "2025-10-26T02:30",
        "5 pm",
    ),
    *("TRUE", "falsch", "#N/A", "#DIV/0!", "#REF!", "12345678901234567890", "Mo 1. Jan 2024"),
]
PLAIN = [
    "FT-101",
    "P-101",
    "DI-101",
    "Kessel 3",
    "March",
    "a=1",
    "m3/h",
    "°C",
    "%",
    'say "no", twice',
    "a\r\nb\nc",
    "#2a x",
]


def written(*cells, separator="comma"):
    return b"".join(csv_chunks(["heading"], [cells], separator)).decode().partition("\r\n")[2]


def read(*cells):
    [row] = csv.reader(io.StringIO(written(*cells), newline=""))
    return row


@pytest.mark.parametrize("text", MISREAD)
def test_text_that_a_spreadsheet_would_run_or_convert_is_marked(text):
    assert read(text) == [f"'{text}"]


def test_other_text_is_left_alone():
    assert read(*PLAIN) == PLAIN


@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")))
def test_dropping_one_apostrophe_gives_any_text_back(text):
    cell, _ = read(text, 1)
    assert cell.removeprefix("'") == text
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def test_what_no_file_can_hold_is_replaced():
    assert read("\0=now()", "a\ud800") == ["\ufffd=now()", "a?"]


def test_numbers_and_times_are_bare_in_both_forms():
    moment = datetime(2025, 10, 26, 0, 30, tzinfo=UTC)
    cells = (-1.5, 1e-7, 2**64 - 1, Decimal("0.10"), math.nan, -math.inf, None, True, "a.b;c")
    assert written(*cells) == '-1.5,1e-07,18446744073709551615,0.10,,,,true,"a.b;c"\r\n'
    assert written(*cells, separator="semicolon") == (
        '-1,5;1e-07;18446744073709551615;0,10;;;;true;"a.b;c"\r\n'
    )
    assert written(moment, moment.replace(tzinfo=None), date(2025, 1, 2)) == (
        "2025-10-26T00:30:00+00:00,2025-10-26 00:30:00,2025-01-02\r\n"
    )


async def test_rows_are_taken_only_as_they_are_written():
    rows = iter([n] for n in range(2500))
    chunks = csv_chunks(["=ü"], rows)
    assert next(chunks) == b'\xef\xbb\xbf"\'=\xc3\xbc"\r\n'
    assert next(chunks).startswith(b"0\r\n1\r\n")
    assert next(rows) == [1000]

    async def pages():
        for page in ([[1]], [], [[2], [3]]):
            yield page

    streamed = b"".join([chunk async for chunk in csv_stream(["n"], pages())])
    assert streamed == b"".join(csv_chunks(["n"], [[1], [2], [3]]))
