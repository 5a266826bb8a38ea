"""`fieldloom due`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import (
    DeviceArgument,
    Scope,
    Times,
    Timezone,
    duration,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._maintenance._records import (
    ClosedToo,
    Kind,
    Number,
    Reason,
    add_show_and_withdraw,
    given,
)
from fieldloom_cli._printing import print_fields

if TYPE_CHECKING:
    from fieldloom.client import Json

due = typer.Typer(rich_markup_mode=None, help="Plan work on devices, and see what is overdue.")

_Every = Annotated[
    str | None,
    typer.Option(metavar="INTERVAL", help="Due again so long after it is done: 90d, 2w, 6mo, 1y."),
]
_DayZone = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="Where its days begin and end. At first, UTC."),
]


def _status(task: "Json") -> str:
    days = abs(task["days_left"] or 0)
    span = f"{days} day{'s' if days != 1 else ''}"
    words = {"overdue": f"overdue by {span}", "due": "due today", "upcoming": f"in {span}"}
    return words.get(task["status"], str(task["status"]))


def _last_done(task: "Json", times: Times) -> str | None:
    if (last := task["last_done"]) is None:
        return None
    return f"{times.show(last['time'], 'minutes')} ({last['kind']} {last['number']})"


def _print(task: "Json", times: Times) -> None:
    fields = {"Task": task["task"], "Due": task["due"], "Zone": task["timezone"]}
    fields["Every"] = task["every"]
    if "status" in task:  # A past version has none.
        fields |= {"Status": _status(task), "Last done": _last_done(task, times)}
    print_fields(fields)


_DUE_DATE = Kind(
    "due date",
    "due-dates",
    lambda task: "" if task["days_left"] is None else f": {task['due']}, {_status(task)}",
    _print,
)


@due.command("list")
@connected
def list_due(
    platform: Platform,
    scope: Scope = None,
    within: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="Only what is overdue or due within, say, 30d or 0d."),
    ] = None,
    closed_too: ClosedToo = False,
    timezone: Timezone = None,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """List what is due, the longest overdue first."""
    site, tag = site_or_device(scope)
    times = Times(timezone)
    days = None if within is None else duration(within, "--within") / 86400
    if days is not None and days % 1:
        raise FieldloomError("--within: expected whole days, such as 30d")
    query = {
        "site": site,
        "tag": tag,
        "within_days": None if days is None else int(days),
        "all": closed_too,
        "timezone": timezone,
    }
    if (export := Export(as_csv, semicolons, output)).wanted:
        export.run(platform, "/due-dates", query)
        return
    platform.print_list(
        platform.api.items("/due-dates", query),
        ("Device", "No.", "Due", "Status", "Every", "Last done", "Task"),
        lambda task: (
            f"{task['site']}/{task['tag']}",
            task["number"],
            task["due"],
            _status(task),
            task["every"],
            _last_done(task, times),
            task["task"],
        ),
        empty="Nothing is due.",
    )


@due.command()
@connected
def add(
    platform: Platform,
    device: DeviceArgument,
    task: Annotated[str, typer.Argument(metavar="TASK", help="Such as 'Calibrate'.")],
    on: Annotated[str, typer.Option(metavar="DATE", help="Such as 2027-03-31.")],
    every: _Every = None,
    timezone: _DayZone = None,
) -> None:
    """Add a due date. A note or a calibration with --satisfies marks it as done."""
    _DUE_DATE.add(platform, device, given(task=task, due=on, every=every, timezone=timezone))


@due.command()
@connected
def correct(
    platform: Platform,
    device: DeviceArgument,
    number: Number,
    reason: Reason,
    task: Annotated[str | None, typer.Option(metavar="TEXT", help="The new wording.")] = None,
    on: Annotated[str | None, typer.Option(metavar="DATE", help="Move it to this day.")] = None,
    every: _Every = None,
    once: Annotated[bool, typer.Option("--once", help="It is not to repeat.")] = False,
    timezone: _DayZone = None,
) -> None:
    """Move or change a due date. The version before is kept."""
    if once and every is not None:
        raise FieldloomError("give either --once or --every, not both")
    fields = given(task=task, due=on, every=every, timezone=timezone)
    _DUE_DATE.correct(platform, device, number, reason, fields | ({"every": None} if once else {}))


add_show_and_withdraw(due, _DUE_DATE)
