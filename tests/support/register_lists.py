"""Tables as users save them, and what the importer makes of them."""

import io
from typing import NamedTuple

import openpyxl
import pytest

from fieldloom.descriptions import load_description
from fieldloom.files import FileError
from fieldloom.modbus import Table
from fieldloom.register_lists import Numbering, Options, Role, import_register_list
from support.user_files import save


def workbook(adjust=lambda book: None, /, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    adjust(book)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


class Outcome(NamedTuple):
    parameters: dict
    text: str
    remarks: list

    def field(self, name):
        return self.parameters[name].field

    def each(self, *attributes):
        """Those attributes of every field, in the order of the list."""
        fields = [parameter.field for parameter in self.parameters.values()]
        rows = [tuple(getattr(field, name) for name in attributes) for field in fields]
        return rows if len(attributes) > 1 else [row[0] for row in rows]

    @property
    def left_out(self):
        return {r.line: r.message for r in self.remarks if r.message.startswith("not imported")}

    def assumed(self, words):
        """Whether both the user and a later reader of the description are told."""
        lines = [line for line in self.text.splitlines() if line.startswith("#")]
        comments = " ".join(line.lstrip("# ") for line in lines)
        return words in comments and any(words in remark.message for remark in self.remarks)


class Importer:
    """Imports as wire numbering and holding registers, unless it is told otherwise."""

    def __init__(self, folder):
        self._folder = folder

    def __call__(self, content, file="list.csv", **options):
        return self.file(save(self._folder / file, content), **options)

    def file(self, path, numbering="wire", table="holding", columns=None, **options):
        imported = import_register_list(
            path,
            Options(
                numbering=numbering and Numbering(numbering),
                table=table and Table(table),
                columns={Role(role): title for role, title in (columns or {}).items()},
                **options,
            ),
        )
        description = load_description(save(self._folder / "imported.yaml", imported.text))
        parameters = {parameter.field.name: parameter for parameter in description.parameters}
        return Outcome(parameters, *imported)

    def refusal(self, content, **options):
        with pytest.raises(FileError) as caught:
            self(content, **options)
        return str(caught.value).replace(f"{self._folder}/", "")
