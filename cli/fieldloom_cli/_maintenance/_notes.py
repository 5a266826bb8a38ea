"""`fieldloom notes`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom_cli._arguments import DeviceArgument, Times, Timezone
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._maintenance._records import (
    By,
    Kind,
    Number,
    Reason,
    Satisfies,
    WorkTime,
    add_show_and_withdraw,
    add_work_list,
    given,
    work_fields,
)
from fieldloom_cli._printing import print_fields

if TYPE_CHECKING:
    from fieldloom.client import Json

notes = typer.Typer(rich_markup_mode=None, help="Keep service notes on devices.")


def _print(note: "Json", times: Times) -> None:
    print_fields(
        {
            "Done": f"{times.show(note['time'])}, by {note['performed_by']}",
            "For due date": note["satisfies"],
            "Text": note["text"],
        }
    )


_NOTE = Kind("note", "notes", lambda _: "", _print)

add_work_list(notes, _NOTE, ("Text",), lambda note: (note["text"],))


@notes.command()
@connected
def add(
    platform: Platform,
    device: DeviceArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="What was seen or done.")],
    time: WorkTime = None,
    by: By = None,
    satisfies: Satisfies = None,
    timezone: Timezone = None,
) -> None:
    """Add a note. Unless you say otherwise, you did the work, and just now."""
    _NOTE.add(platform, device, {"text": text, **work_fields(time, by, satisfies, timezone)})


@notes.command()
@connected
def correct(
    platform: Platform,
    device: DeviceArgument,
    number: Number,
    reason: Reason,
    text: Annotated[
        str | None, typer.Option("--text", metavar="TEXT", help="The new text.")
    ] = None,
    time: WorkTime = None,
    by: By = None,
    satisfies: Satisfies = None,
    timezone: Timezone = None,
) -> None:
    """Correct a note. The version before is kept."""
    fields = given(text=text) | work_fields(time, by, satisfies, timezone)
    _NOTE.correct(platform, device, number, reason, fields)


add_show_and_withdraw(notes, _NOTE)
