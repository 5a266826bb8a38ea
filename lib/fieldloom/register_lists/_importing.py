"""From a file to the text of a description that is known to load."""

import os
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fieldloom.descriptions import load_description
from fieldloom.errors import FieldloomError
from fieldloom.files import FileError, Problem, quoted
from fieldloom.register_lists import _printing
from fieldloom.register_lists._listings import find_listings, note_columns
from fieldloom.register_lists._locating import locate
from fieldloom.register_lists._names import Names, plain_text
from fieldloom.register_lists._options import Options
from fieldloom.register_lists._overlaps import untangled
from fieldloom.register_lists._registers import Register, RegisterReader
from fieldloom.register_lists._remarks import Place, Remarks
from fieldloom.register_lists._type_names import parse_type
from fieldloom.tables import Limits, read_table

LIMITS = Limits(
    file_bytes=16 * 2**20,
    unpacked_bytes=128 * 2**20,
    rows=70_000,
    columns=256,
    sheets=64,
    workbook_memory_bytes=1024 * 2**20,
    workbook_seconds=60,
)
# What a description may hold, with room for the comments above its parameters.
_MOST_PARAMETERS = 2000
_MOST_BYTES = 3 * 2**20


class Imported(NamedTuple):
    text: str
    remarks: list[Problem]
    """The rows that were left out or need a look, what was assumed, and a count."""


def import_register_list(path: str | os.PathLike[str], options: Options) -> Imported:
    """Raises `FileError` if the file cannot be read, or leaves too much in doubt."""
    if options.type and not parse_type(options.type):
        raise FieldloomError(f"--type: expected one such as int16, not {quoted(options.type)}")
    file = os.fspath(path)
    source = read_table(file, encoding=options.encoding, limits=LIMITS)
    remarks = Remarks(file)
    if source.assumption:
        remarks.assume(source.assumption)
    listings = find_listings(file, source, options, remarks)
    registers: list[Register] = []
    for listing, rows in zip(listings, locate(file, listings, options, remarks), strict=True):
        registers += RegisterReader(listing, rows, source.separator, options, remarks).registers()
        note_columns(listing, remarks)
    remarks.raise_questions()
    sheets = [sheet.place for sheet in source.sheets]
    registers.sort(key=lambda register: (sheets.index(register.place.sheet), register.place.row))
    lines = _lines(untangled(registers, remarks), remarks)
    model = plain_text(options.model or Path(file).stem, 200) or "Modbus device"
    head = _printing.head(model, remarks.assumptions)
    if not lines:
        place, row, reason = remarks.first_left_out or Problem(file, 0, "it has no rows")
        raise FileError([Problem(place, row, reason), Problem(file, 0, "no row can be imported")])
    text = "".join(f"{line}\n" for line in (*head, *lines))
    _prove(file, text)
    count = f"parameters: {len(lines)}; rows not imported: {remarks.left_out}"
    return Imported(text, [*remarks.problems(), Problem(file, 0, count)])


def _lines(registers: Iterable[Register], remarks: Remarks) -> list[str]:
    names = Names()
    lines: list[tuple[Place, str]] = []
    beyond: dict[Place, None] = {}
    size = 0
    for register in registers:
        if beyond or len(lines) == _MOST_PARAMETERS or size > _MOST_BYTES:
            beyond[register.place] = None
            continue
        field = register.field
        number = f"{register.number}" + ("" if field.bit is None else f"_{field.bit}")
        name = names.unique(field.name, field.table, number)
        label = plain_text(field.name, 200)
        if label and label != name:
            remarks.note("where a name repeats or cannot be used, the label keeps the list's text")
        named = replace(register, field=replace(field, name=name), label=label * (label != name))
        lines.append((register.place, _printing.parameter(named)))
        size += len(lines[-1][1].encode())
    for sheet in dict.fromkeys(place.sheet for place in beyond):
        rows = [place.row for place in beyond if place.sheet == sheet]
        remarks.leave_out(
            Place(sheet, rows[0]),
            f"this row and the rest, up to row {rows[-1]}, since a description holds at most "
            f"{_MOST_PARAMETERS} parameters and 4 MiB; for those, give --rows {rows[0]}-{rows[-1]}",
            len(rows),
        )
    # An array is kept whole, or not at all.
    return [line for place, line in lines if place not in beyond]


def _prove(file: str, text: str) -> None:
    """Nothing is printed that `fieldloom check` would refuse."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "description.yaml")
            path.write_text(text, encoding="utf-8")
            load_description(path)
    except FileError as error:
        problem = f"the description would not be valid: {error.problems[0].message}"
        raise FileError([Problem(file, 0, problem)]) from error
    except OSError as error:
        problem = f"cannot check the description in a temporary folder: {error.strerror or error}"
        raise FileError([Problem(file, 0, problem)]) from error
