import csv
import io
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.files import FileError
from fieldloom.tables import Limits, read_table
from support.user_files import save

CLEAN = [["name", "scale", "unit"], ["Kühler", "0.5", "°C"], ["flow, net", "2", "m³/h"]]
TEXT = 'name,scale,unit\nKühler,0.5,°C\n"flow, net",2,m³/h\n'
SEMICOLONS = "name;scale;unit\nKühler;0.5;°C\nflow, net;2;m³/h\n"


def rows_of(folder, content, **options):
    [sheet] = read_table(save(folder / "table.csv", content), **options).sheets
    return list(sheet.rows())


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        *(TEXT.encode(name) for name in ("cp1252", "cp850")),
        TEXT.encode().replace("ü".encode(), b"\xfc"),
        *(TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", "\n , ,\n")),
        TEXT.rstrip() + "\x1a",
        TEXT.replace("ü", "u\u0308").replace(" net", "\xa0net").replace("name", "\u200bname\0"),
        SEMICOLONS,
        SEMICOLONS.replace(";", "\t"),
        SEMICOLONS.replace(";", " | "),
        "sep=:\n" + SEMICOLONS.replace(";", ":"),
        "```csv\n" + TEXT + "```\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_clean_rows(tmp_path, content):
    assert [row.cells for row in rows_of(tmp_path, content)] == CLEAN


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Напряжение сети", "Температура масла", "Давление"]),
        ("gbk", ["电网电压", "变压器温度", "输出功率"]),
        ("cp932", ["出力電圧", "モーターの温度", "エラーコード"]),
        ("cp949", ["출력 전압", "모터 온도", "오류 코드"]),
    ],
)
def test_a_code_page_is_recognised_and_named(tmp_path, encoding, words):
    text = "".join(f"{word},{number}\n" for number, word in enumerate(words))
    table = read_table(save(tmp_path / "table.csv", text.encode(encoding)))
    assert [row.cells[0] for row in table.sheets[0].rows()] == words
    assert repr(words[0]) in table.assumption
    assert "--encoding" in table.assumption


def test_a_given_encoding_ends_the_guessing(tmp_path):
    table = read_table(save(tmp_path / "table.csv", b"\xe8,1\n"), encoding="cp1250")
    assert (next(table.sheets[0].rows()).cells, table.assumption) == (["č", "1"], "")


def test_decimal_commas_and_titles_do_not_pass_for_separators(tmp_path):
    text = "Meter, rev. 2\nMade by us, in May\nt;pv\n0,5;1,5\n1,0;2,5\n1,5;3,5\n"
    assert rows_of(tmp_path, text)[-1].cells == ["1,5", "3,5"]


def test_semicolons_inside_cells_do_not_pass_for_separators(tmp_path):
    text = "name,values\na,0=off;1=on;2=auto\nb,0=no;1=yes;2=both\n"
    assert rows_of(tmp_path, text)[-1].cells == ["b", "0=no;1=yes;2=both"]


def test_rows_keep_the_line_on_which_they_start(tmp_path):
    rows = rows_of(tmp_path, 'sep=,\na,b\n\n"two\nlines",1\n5" pipe,2\n')
    assert rows == [(2, ["a", "b"]), (4, ["two\nlines", "1"]), (6, ['5" pipe', "2"])]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ('a,b\n"open,1\nc,2\nd,3\n', {}, ":2: a quote"),
        ('a,b,c\nx,",1\ny,",2\n', {}, ":2: a quote"),
        ("a," + "x" * 200_000, {}, ":1: a cell is longer"),
        (b"%PDF-1.7", {}, "a PDF document"),
        ("<!DOCTYPE html><table>", {}, "a web page"),
        (bytes(range(256)), {}, "not text"),
        (TEXT.encode("utf-16")[:-1], {}, ":3: this line is not utf-16"),
        (TEXT, {"encoding": "klingon"}, "--encoding"),
        (TEXT, {"encoding": "base64"}, "--encoding"),
        (TEXT, {"limits": Limits(rows=2)}, ":3: there are more rows than the limit of 2"),
        (TEXT, {"limits": Limits(columns=2)}, ":1: this row has more columns"),
        ("a,b\n" * 2**19, {"limits": Limits(file_bytes=2**20)}, "limit of 1 MiB"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, options, words):
    with pytest.raises(FileError, match=words):
        rows_of(tmp_path, content, **options)


def test_only_files_are_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, words in (("pipe", "a pipe"), (".", "a folder"), ("absent", "no such file")):
        with pytest.raises(FileError, match=words):
            read_table(tmp_path / name)


_CELLS = st.text('ab1 ,;."ü', max_size=6).map(str.strip)


@given(st.lists(st.lists(_CELLS, min_size=3, max_size=3), max_size=8), st.sampled_from(",;\t"))
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, separator):
    rows = [["time", "pv", "op"], *rows]
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=csv.QUOTE_ALL).writerows(rows)
    read = rows_of(tmp_path_factory.getbasetemp(), text.getvalue())
    assert [row.cells for row in read] == [row for row in rows if any(row)]
