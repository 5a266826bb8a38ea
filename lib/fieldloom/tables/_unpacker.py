"""The program that `_workbook` runs, with a workbook on its standard input.

For each sheet it prints a form feed, `[name, hidden]`, and `[number, cell, ...]` for each row, as
lines of JSON. It imports nothing of Fieldloom, so that it starts quickly.
"""

import io
import json
import posixpath
import re
import resource
import sys
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

_REFUSED = 3
_HAS_FAULTS = re.compile(rb"""\bt=["']e["']|</(\w+:)?f>\s*(<(\w+:)?v\s*(/>|></)|</)""")
_REFERENCE = re.compile(r"([A-Z]{1,3})([0-9]{1,7})")

_Faults = dict[int, dict[int, str]]


class _RefusedError(Exception):
    pass


def _main(memory_bytes: int, most_bytes: int, most_sheets: int) -> int:
    for kind, limit in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_AS, memory_bytes)):
        with suppress(ValueError, OSError):  # The limit is lower already, or the system has none.
            resource.setrlimit(kind, (limit, limit))
    written = 0
    try:
        for line in _lines(sys.stdin.buffer.read(), most_sheets):
            written += sys.stdout.write(line + "\n")
            if written > most_bytes:
                raise _RefusedError(f"the cells hold over the limit of {most_bytes >> 20} MiB")
    except _RefusedError as error:
        complaint = str(error)
    except PasswordError:
        complaint = "the workbook is protected by a password: save a copy without one"
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        cause = " ".join(str(error).split())[:200]
        if cause.startswith("Cell limit"):
            raise MemoryError(cause) from error
        complaint = f"this is not a workbook, or a damaged one ({cause}): expected CSV or XLSX"
    else:
        return 0
    print(complaint, file=sys.stderr)
    return _REFUSED


def _lines(data: bytes, most_sheets: int) -> Iterator[str]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if len(workbook.sheet_names) > most_sheets:
        raise _RefusedError(f"the workbook has more sheets than the limit of {most_sheets}")
    for about in workbook.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            yield "\f" + json.dumps([about.name, about.visible != SheetVisibleEnum.Visible])
            faults = _faults(data, about.name)
            for row in _rows(workbook.get_sheet_by_name(about.name), faults):
                yield json.dumps(row, default=str, separators=(",", ":"))


def _rows(sheet: CalamineSheet, faults: _Faults) -> Iterator[list[object]]:
    if sheet.start is None:
        return
    # A cell merged downwards speaks for each of its rows.
    merged: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        merged[top].append((left, bottom))
    carried: list[tuple[int, int, object]] = []
    # The rows come from the first of the sheet, but the cells from the first column in use.
    margin: list[object] = [""] * sheet.start[1]
    for index, values in enumerate(sheet.iter_rows()):
        cells = [*margin, *values]
        carried = [entry for entry in carried if entry[1] >= index]
        given = {column: value for column, _, value in carried} | faults.get(index, {})
        for column, value in given.items():
            cells += [""] * (column + 1 - len(cells))
            cells[column] = value
        carried += [(at, last, cells[at]) for at, last in merged.get(index, ()) if at < len(cells)]
        if cells.count("") < len(cells):
            while cells[-1] == "":
                cells.pop()
            yield [index + 1, *cells]


def _faults(data: bytes, sheet: str) -> _Faults:
    """The errors of an XLSX sheet, and formulas with no result. calamine makes both blank."""
    faults: _Faults = defaultdict(dict)
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return faults
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        part = _part_of(archive, sheet)
        if part is None or not _HAS_FAULTS.search(content := archive.read(part)):
            return faults
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        tag = element.tag.rpartition("}")[2]
        if tag == "row":
            element.clear()
        elif tag == "c" and (found := _REFERENCE.fullmatch(element.get("r", ""))):
            value, formula = element.findtext("{*}v"), element.findtext("{*}f")
            unworked = formula and not value and element.get("t") != "str"
            if element.get("t") == "e" or unworked:
                letters = enumerate(reversed(found[1]))
                column = sum((ord(letter) - 64) * 26**place for place, letter in letters) - 1
                faults[int(found[2]) - 1][column] = value or f"={formula}"
    return faults


def _part_of(archive: zipfile.ZipFile, sheet: str) -> str | None:
    names = archive.namelist()
    if "xl/workbook.xml" not in names or "xl/_rels/workbook.xml.rels" not in names:
        return None
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        if entry.get("name") == sheet:
            link = next((value for key, value in entry.items() if key.endswith("}id")), None)
            part = posixpath.join("/xl", targets.get(link, "")).lstrip("/")
            return part if part in names else None
    return None


if __name__ == "__main__":
    sys.exit(_main(*map(int, sys.argv[1:])))
