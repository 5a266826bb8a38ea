"""Workbooks: XLSX, and what else calamine reads (XLSM, XLSB, XLS and ODS).

calamine holds a sheet as a full grid, and aborts the process when memory runs out. Two cells
far apart in a tiny file can do that, so it runs in a process of its own, under limits.
"""

import io
import json
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from fieldloom.tables._sheets import (
    Limits,
    Row,
    Sheet,
    StoredNumber,
    TableFile,
    refusal,
    tidy,
    within_limits,
)

_ZIP = b"PK\x03\x04"
WORKBOOK_SIGNATURES = (_ZIP, b"\xd0\xcf\x11\xe0")

_UNPACKER = Path(__file__).with_name("_unpacker.py")
_REFUSED = 3
# A float holds every whole number below this.
_EXACT = 2**53


def read_workbook(file: str, data: bytes, limits: Limits) -> TableFile:
    if data.startswith(_ZIP):
        _check_archive(file, data, limits)
    sheets = []
    for part in _unpack(file, data, limits).split(b"\f")[1:]:
        title, _, lines = part.partition(b"\n")
        name, hidden = json.loads(title)
        place = f"{file}[{tidy(name)}]"
        sheets.append(Sheet(tidy(name), place, partial(_rows, lines, place, limits), hidden))
    return TableFile(tuple(sheets))


def _check_archive(file: str, data: bytes, limits: Limits) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise refusal(file, 0, "the workbook is cut short or damaged") from None
    if size > limits.unpacked_bytes:
        limit = limits.unpacked_bytes >> 20
        raise refusal(file, 0, f"unpacked, the workbook is over the limit of {limit} MiB")


def _unpack(file: str, data: bytes, limits: Limits) -> bytes:
    bounds = (limits.workbook_memory_bytes, limits.unpacked_bytes, limits.sheets)
    try:
        ended = subprocess.run(
            [sys.executable, "-P", _UNPACKER, *map(str, bounds)],
            input=data,
            capture_output=True,
            timeout=limits.workbook_seconds,
            check=False,
        )
    except subprocess.TimeoutExpired:
        message = f"reading the workbook took over the limit of {limits.workbook_seconds:g} s"
        raise refusal(file, 0, f"{message}: save the table as CSV") from None
    complaint = ended.stderr.decode(errors="replace").strip()
    if ended.returncode == 0:
        return ended.stdout
    if ended.returncode == _REFUSED:
        raise refusal(file, 0, complaint.splitlines()[-1])
    if "memory" in complaint.lower():
        raise refusal(
            file,
            0,
            f"the workbook needs over the limit of {limits.workbook_memory_bytes >> 20} MiB of "
            "memory: clear stray cells far from the table, or save it as CSV",
        )
    cause = complaint.splitlines()[-1][:200] if complaint else f"status {ended.returncode}"
    raise refusal(file, 0, f"the workbook cannot be read ({cause}): save the table as CSV")


def _rows(lines: bytes, place: str, limits: Limits) -> Iterator[Row]:
    rows = (
        Row(number, list(map(_cell, cells)))
        for number, *cells in map(json.loads, io.BytesIO(lines))
    )
    return within_limits(rows, place, limits)


def _cell(value: str | bool | float) -> str:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if abs(value) < _EXACT and value == int(value):
        return StoredNumber(int(value))
    # A spreadsheet shows 15 digits, which hides the noise of its arithmetic.
    return StoredNumber(f"{value:.15g}")
