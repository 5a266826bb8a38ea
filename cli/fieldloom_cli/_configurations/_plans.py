"""`fieldloom plan`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import (
    DeviceArgument,
    Scope,
    Times,
    Timezone,
    assignments,
    device_name,
    site_and,
    site_or_device,
)
from fieldloom_cli._configurations._applying import agrees
from fieldloom_cli._configurations._words import (
    WRITE_TIMEOUT_S,
    Reason,
    Yes,
    held,
    print_steps,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_json, print_table, say

if TYPE_CHECKING:
    from fieldloom.client import Json

plan = typer.Typer(help="Plan changes for a future time, and review them.", no_args_is_help=True)

_Plan = Annotated[str, typer.Argument(metavar="SITE/NUMBER", help="Such as north/12.")]
_HEADINGS = ("Plan", "Tag", "Time", "State", "Parameter", "Present", "Planned", "User", "Remark")


@plan.command()
@connected
def add(
    platform: Platform,
    device: DeviceArgument,
    values: Annotated[list[str], typer.Argument(metavar="NAME=VALUE...")],
    at: Annotated[str, typer.Option(metavar="TIME", help="Such as 'in 2d'.")],
    reason: Reason = "",
    timezone: Timezone = None,
) -> None:
    """Plan values for a device. They are written only by 'plan apply'."""
    (site, tag), times = device_name(device), Times(timezone)
    body = {"tag": tag, "time": times.parse(at, "--at"), "values": assignments(values)}
    added = platform.api.post(platform.path("plans", site), body | {"reason": reason})
    platform.print_result(added, f"Plan {_name(added)} is for {times.show(added['time'])}.")


@plan.command("list")
@connected
def list_(
    platform: Platform,
    scope: Scope = None,
    due: Annotated[bool, typer.Option("--due", help="Only those whose time has come.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Also those that have ended.")] = False,
    timezone: Timezone = None,
) -> None:
    """List pending plans, with the present value beside each planned one."""
    (site, tag), times = site_or_device(scope), Times(timezone)
    query = {
        "site": site,
        "tag": tag,
        "state": None if everything else ["pending", "applying"],
        "to": times.now.isoformat() if due else None,
    }
    platform.print_list(platform.api.items("/plans", query), _HEADINGS, lambda p: _row(p, times))


@plan.command()
@connected
def apply(
    platform: Platform,
    name: _Plan,
    early: Annotated[bool, typer.Option("--early", help="Though its time has not come.")] = False,
    yes: Yes = False,
    reason: Reason = "",
    timezone: Timezone = None,
) -> None:
    """Show a plan, ask, and write it."""
    from fieldloom.client import ProblemError

    path = platform.path("plans", *site_and(name, "NUMBER"))
    if not yes:
        reviewed = platform.api.get(path)
        if not platform.as_json:
            print_table(_HEADINGS, [_row(reviewed, Times(timezone))])
        if reviewed["state"] != "pending":
            raise FieldloomError(f"plan {name} is no longer pending: {reviewed['state']}")
        if not agrees(platform, "Write this plan?"):
            raise FieldloomError("nothing was written. To write without being asked, give --yes.")
    body = {"early": early, "reason": reason}
    try:
        applied = platform.api.post(f"{path}/apply", body, timeout=WRITE_TIMEOUT_S)
    except ProblemError as error:
        if "decision" in error.problem:
            _print_outcome(platform, error.problem)
        raise
    _print_outcome(platform, applied)


@plan.command()
@connected
def cancel(platform: Platform, name: _Plan, reason: Reason = "") -> None:
    """Cancel a pending plan."""
    path = platform.path("plans", *site_and(name, "NUMBER"), "cancel")
    platform.print_result(platform.api.post(path, {"reason": reason}), f"Cancelled plan {name}.")


def _name(one: "Json") -> str:
    return f"{one['site']}/{one['number']}"


def _row(one: "Json", times: Times) -> tuple[object, ...]:
    settings, decision = one["settings"], one["decision"] or {}
    return (
        *(_name(one), one["tag"], times.show(one["time"]), "due" if one["due"] else one["state"]),
        "\n".join(each["parameter"] for each in settings),
        "\n".join(held(each["present"]) if each["present"] else "-" for each in settings),
        "\n".join(map(held, settings)),
        one["user"],
        decision.get("detail") or decision.get("reason") or one["reason"],
    )


def _print_outcome(platform: Platform, one: "Json") -> None:
    if platform.as_json:
        print_json(one)
    else:
        print_steps(one["decision"]["steps"])
        say(f"Plan {_name(one)}: {one['state']}")
