"""What the commands for the three kinds of record have in common."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import (
    DeviceArgument,
    From,
    Scope,
    Times,
    Timezone,
    To,
    device_name,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._printing import print_fields, print_json, print_json_items, say

if TYPE_CHECKING:
    from fieldloom.client import Json

Number = Annotated[int, typer.Argument(metavar="NUMBER", min=1, help="As the list gives it.")]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept with the record.")]
ClosedToo = Annotated[bool, typer.Option("--all", help="Also those withdrawn, or done.")]
WorkTime = Annotated[
    str | None, typer.Option("--time", metavar="TIME", help="When the work was done.")
]
By = Annotated[str | None, typer.Option("--by", metavar="NAME", help="Who did the work.")]
Satisfies = Annotated[
    int | None,
    typer.Option(metavar="NUMBER", min=0, help="The due date that it was for, or 0 for none."),
]


class Kind(NamedTuple):
    word: str
    route: str
    summary: Callable[["Json"], str]
    """What follows the record's name once it is stored; it may be empty."""
    print_content: Callable[["Json", Times], None]

    def add(self, platform: Platform, device: str, fields: Mapping[str, object]) -> None:
        record = platform.api.post(platform.path(self.route, *device_name(device)), fields)
        self._print_stored(platform, "Added", record)

    def correct(
        self,
        platform: Platform,
        device: str,
        number: int,
        reason: str,
        fields: Mapping[str, object],
        verb: str = "Corrected",
    ) -> None:
        if not fields:
            raise FieldloomError("give an option for what is to be corrected")
        path = platform.path(self.route, *device_name(device), number)
        self._print_stored(platform, verb, platform.api.patch(path, {**fields, "reason": reason}))

    def _print_stored(self, platform: Platform, verb: str, record: "Json") -> None:
        name = f"{self.word} {record['number']} of {record['site']}/{record['tag']}"
        platform.print_result(record, f"{verb} {name}{self.summary(record)}.")


def given(**fields: object) -> dict[str, object]:
    return {name: value for name, value in fields.items() if value is not None}


def work_fields(
    time: str | None, by: str | None, satisfies: int | None, timezone: str | None
) -> dict[str, object]:
    fields = given(time=Times(timezone).parse(time, "--time"), performed_by=by)
    return fields if satisfies is None else {**fields, "satisfies": satisfies or None}


def remarks(record: "Json") -> str:
    return "withdrawn" if record["withdrawn"] else "corrected" if record["version"] > 1 else ""


def add_work_list(
    app: typer.Typer, kind: Kind, headings: Sequence[str], row: Callable[["Json"], Sequence[object]]
) -> None:
    @app.command("list", help=f"List {kind.word}s, oldest first.")
    @connected
    def list_work(
        platform: Platform,
        scope: Scope = None,
        start: From = None,
        end: To = None,
        closed_too: ClosedToo = False,
        timezone: Timezone = None,
        as_csv: AsCsv = False,
        semicolons: Semicolons = False,
        output: Output = None,
    ) -> None:
        site, tag = site_or_device(scope)
        times = Times(timezone)
        period = {"from": times.parse(start, "--from"), "to": times.parse(end, "--to")}
        query = {"site": site, "tag": tag, **period, "all": closed_too, "timezone": timezone}
        if (export := Export(as_csv, semicolons, output)).wanted:
            export.run(platform, f"/{kind.route}", query)
            return
        platform.print_list(
            platform.api.items(f"/{kind.route}", query),
            ("Device", "No.", "Time", "By", "Record", *headings),
            lambda record: (
                f"{record['site']}/{record['tag']}",
                record["number"],
                times.show(record["time"], "minutes"),
                record["performed_by"],
                remarks(record) or "original",
                *row(record),
            ),
            empty=f"No {kind.word}s.",
        )


def add_show_and_withdraw(app: typer.Typer, kind: Kind) -> None:
    @app.command(help=f"Show a {kind.word} in full.")
    @connected
    def show(
        platform: Platform,
        device: DeviceArgument,
        number: Number,
        versions: Annotated[
            bool, typer.Option("--versions", help="Every version, oldest first.")
        ] = False,
        timezone: Timezone = None,
    ) -> None:
        path = platform.path(kind.route, *device_name(device), number)
        times = Times(timezone)
        records = (
            list(platform.api.items(f"{path}/versions")) if versions else [platform.api.get(path)]
        )
        if platform.as_json:
            print_json_items(records) if versions else print_json(records[0])
            return
        for nth, record in enumerate(records):
            if nth:
                say()
            say(f"{kind.word.capitalize()} {number} of {record['site']}/{record['tag']}")
            print_fields(_version_fields(record, times))
            kind.print_content(record, times)

    @app.command(help=f"Mark a {kind.word} as one that does not count. It is kept.")
    @connected
    def withdraw(
        platform: Platform,
        device: DeviceArgument,
        number: Number,
        reason: Reason,
        undo: Annotated[bool, typer.Option("--undo", help="Make it count again.")] = False,
    ) -> None:
        verb = "Restored" if undo else "Withdrew"
        kind.correct(platform, device, number, reason, {"withdrawn": not undo}, verb)


def _version_fields(record: "Json", times: Times) -> dict[str, object]:
    version = f"{record['version']}, by {record['user']} at {times.show(record['recorded'])}"
    withdrawn = ", withdrawn" if record["withdrawn"] else ""
    return given(Version=version + withdrawn, Reason=record["reason"])
