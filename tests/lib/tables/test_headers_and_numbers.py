from decimal import Decimal

import pytest

from fieldloom.tables import DecimalMark, Header, Row, is_ambiguous, shown_mark, with_headers


def sorted_out(*lines):
    def score(header):
        titles = [header.title(column) for column in range(len(header.columns))]
        return sum(title in ("time", "pv", "TIC pv", "TIC op") for title in titles)

    rows = (Row(number, line.split(",")) for number, line in enumerate(lines, 1))
    items = with_headers(rows, score)
    return [item.columns if isinstance(item, Header) else item.number for item in items]


def test_titles_stay_rows_and_a_repeated_header_is_dropped():
    header = (("time",), ("pv",))
    assert sorted_out("Export", "time,pv", "1,2", "time,pv", "3,Bad") == [1, header, 3, 5]


def test_two_rows_are_one_header_where_that_means_more():
    header = (("time",), ("TIC", "pv"), ("TIC", "op"))
    assert sorted_out("time,TIC,", ",pv,op", "1,2,3") == [header, 3]


@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        ("1.000", "1", "1000"),
        ("1,000", "1000", "1"),
        ("0,001", "0.001", "0.001"),
        ("1.234,5", "1234.5", "1234.5"),
        ("1,234,567", "1234567", "1234567"),
        ("1 234,5", "1234.5", "1234.5"),
        ("1'234.5", "1234.5", "1234.5"),
        ("\u22122,5E-2", "-0.025", "-0.025"),
        ("\uff11\uff12", "12", "12"),
    ],
)
def test_the_mark_settles_only_what_is_ambiguous(cell, with_point, with_comma):
    assert [mark.read(cell) for mark in DecimalMark] == [Decimal(with_point), Decimal(with_comma)]
    assert is_ambiguous(cell) == (with_point != with_comma)


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "Bad", "1.2.3", "1,23,4", "10²", "1_0", "."])
def test_other_text_is_no_number(cell):
    assert DecimalMark.POINT.read(cell) is None


def test_the_mark_is_shown_by_cells_that_have_one_reading():
    assert shown_mark(["1.000", "7", "0,5"]) is DecimalMark.COMMA
    assert shown_mark(["1.000", "7"]) is None
    assert shown_mark(["0.5", "0,5"]) is None
