"""`fieldloom method` and `fieldloom runs`."""

from typing import Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import (
    DeviceArgument,
    Scope,
    Times,
    Timezone,
    device_name,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._method_dialogue import Dialogue
from fieldloom_cli._printing import print_fields, print_json, print_table, say

runs = typer.Typer(rich_markup_mode=None, help="List, show or abort the runs of methods.")

_Run = Annotated[str, typer.Argument(metavar="RUN", help="Its id, as 'runs list' shows it.")]


@connected
def method(
    platform: Platform,
    device: DeviceArgument,
    name: Annotated[
        str | None, typer.Argument(metavar="[METHOD]", help="Without it, list the device's.")
    ] = None,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why. Required.")] = "",
    answers: Annotated[
        list[str] | None,
        typer.Option("--answer", metavar="VALUE", help="One for each question, in order."),
    ] = None,
    idle_limit: Annotated[
        str, typer.Option(metavar="DURATION", help="A question that waits longer aborts it.")
    ] = "10min",
) -> None:
    """Run a guided procedure, such as a loop test.

    On a terminal it asks what --answer does not give. Ctrl-C aborts it, and waits for its clean-up.
    """
    site, tag = device_name(device)
    if name is None:
        platform.print_list(
            platform.api.get(platform.path("devices", site, tag, "description"))["methods"],
            ("Method", "Block", "Does"),
            lambda each: (each["name"], each["block"] or None, each["help"] or each["label"]),
            empty=f"{device} has no methods.",
        )
        return
    if not reason.strip():
        raise FieldloomError(
            "give a --reason: it is recorded with each change that the method makes"
        )
    start = {"method": name, "reason": reason, "idle_limit": idle_limit}
    Dialogue(platform, answers or []).run(platform.path("method-runs", site, tag), start)


@runs.command("list")
@connected
def list_runs(
    platform: Platform,
    scope: Scope = None,
    states: Annotated[
        list[str] | None,
        typer.Option("--in", metavar="STATE", help="Such as asking or cleanup_failed."),
    ] = None,
    timezone: Timezone = None,
) -> None:
    """List runs, newest first."""
    (site, tag), times = site_or_device(scope), Times(timezone)
    platform.print_list(
        platform.api.items("/method-runs", {"site": site, "tag": tag, "state": states}),
        ("Started", "Device", "Method", "User", "State", "Run"),
        lambda run: (
            times.show(run["started"]),
            f"{run['site']}/{run['tag']}",
            *(run[field] for field in ("method", "user", "state", "id")),
        ),
    )


@runs.command("show")
@connected
def show_run(
    platform: Platform, device: DeviceArgument, run: _Run, timezone: Timezone = None
) -> None:
    """Show a run and its transcript."""
    times = Times(timezone)
    found = platform.api.get(platform.path("method-runs", *device_name(device), run))
    if platform.as_json:
        print_json(found)
        return
    labels = {"label": "Method", "user": "User", "reason": "Reason", "state": "State"}
    labels |= {"why": "Aborted", "cleanup_problem": "Clean-up"}
    print_fields({label: found[field] for field, label in labels.items() if found[field]})
    say()
    lines = ((times.show(each["time"]), each["kind"], each["text"]) for each in found["transcript"])
    print_table(("Time", "Kind", "Text"), lines, empty="Nothing has happened yet.")


@runs.command("abort")
@connected
def abort_run(
    platform: Platform,
    device: DeviceArgument,
    run: _Run,
    reason: Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why.")] = "",
) -> None:
    """Abort your own run or, as an admin, another's. Its clean-up follows."""
    path = platform.path("method-runs", *device_name(device), run)
    platform.api.post(f"{path}/abort", {"reason": reason})
    found = platform.api.get(path)
    words = "had ended already" if found["ended"] and not found["why"] else "is aborted"
    platform.print_result(found, f"{found['label']} {words}. 'fieldloom runs show' has the rest.")
