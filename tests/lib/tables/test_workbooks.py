import datetime
import io
import zipfile

import pytest

from fieldloom.files import FileError
from fieldloom.tables import DecimalMark, Limits, read_table
from support.register_lists import workbook
from support.user_files import save


def test_cells_are_text_in_the_place_where_a_spreadsheet_shows_them(tmp_path):
    def adjust(book):
        book["first"].merge_cells("B3:B4")
        book["second"].sheet_state = "hidden"

    noon = datetime.datetime.fromisoformat("2024-01-02 12:00")
    rows = [[], [], [None, "both", 40001.0, 0.1 + 0.2, True], [None, None, " x ", noon, 1.234]]
    rows.append([None, "#DIV/0!", "=1/10"])
    path = save(tmp_path / "book.csv", workbook(adjust, first=rows, second=[["a"]], empty=[]))
    first, second, empty = read_table(path).sheets
    assert list(first.rows()) == [
        (3, ["", "both", "40001", "0.3", "TRUE"]),
        (4, ["", "both", "x", "2024-01-02 12:00:00", "1.234"]),
        (5, ["", "#DIV/0!", "=1/10"]),
    ]
    assert float(DecimalMark.COMMA.read(list(first.rows())[1].cells[4])) == 1.234
    assert (first.place, first.hidden, second.hidden) == (f"{path}[first]", False, True)
    assert list(empty.rows()) == []


def archive(**members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return saved.getvalue()


def with_stray(cell):
    def adjust(book):
        book["sheet"][cell] = 1

    return workbook(adjust, sheet=[["a"]])


@pytest.mark.parametrize(
    ("make", "limits", "words"),
    [
        (lambda: workbook(sheet=[["a"]])[:-200], Limits(), "cut short or damaged"),
        (lambda: archive(letter="Dear"), Limits(), "not a workbook"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(600), Limits(), "workbook"),
        (lambda: archive(zeros=bytes(2**21)), Limits(unpacked_bytes=2**20), "limit of 1 MiB"),
        (lambda: with_stray("XFD1048576"), Limits(), "stray cells"),
        (lambda: with_stray("CA1000000"), Limits(workbook_memory_bytes=2**29), "limit of 512 MiB"),
        (lambda: workbook(a=[], b=[]), Limits(sheets=1), "more sheets"),
        (lambda: workbook(a=[]), Limits(workbook_seconds=0.001), "took over the limit"),
    ],
)
def test_a_damaged_or_swollen_workbook_is_refused(tmp_path, make, limits, words):
    with pytest.raises(FileError, match=words):
        read_table(save(tmp_path / "book.xlsx", make()), limits=limits)


def test_text_that_merged_cells_multiply_is_held_to_the_limit(tmp_path):
    rows = [["x" * 30_000, 0], *([None, number] for number in range(99))]
    content = workbook(lambda book: book["sheet"].merge_cells("A1:A100"), sheet=rows)
    with pytest.raises(FileError, match="the cells hold over the limit of 1 MiB"):
        read_table(save(tmp_path / "book.xlsx", content), limits=Limits(unpacked_bytes=2**20))
