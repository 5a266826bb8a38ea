"""The options of a command whose list can be had as CSV."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._connecting import Platform
from fieldloom_cli._printing import save

if TYPE_CHECKING:
    from fieldloom.client import Query

AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV for a spreadsheet.")]
Semicolons = Annotated[
    bool, typer.Option("--semicolons", help="Print CSV with semicolons and decimal commas.")
]
Output = Annotated[
    Path | None,
    typer.Option("--output", metavar="FILE", readable=False, help="Write CSV to this file."),
]


class Export(NamedTuple):
    as_csv: bool
    semicolons: bool
    output: Path | None

    @property
    def wanted(self) -> bool:
        return self.as_csv or self.semicolons or self.output is not None

    def run(self, platform: Platform, path: str, query: "Query") -> None:
        if platform.as_json:
            raise FieldloomError("give either --json or the options for CSV, not both")
        form = {"format": "csv", "separator": "semicolon" if self.semicolons else "comma"}
        save(platform.api.download(path, {**query, **form}), self.output)
