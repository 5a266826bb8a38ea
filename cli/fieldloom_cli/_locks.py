"""`fieldloom lock`, `unlock` and `locks`."""

from typing import Annotated

import typer

from fieldloom_cli._arguments import (
    DeviceArgument,
    Scope,
    Times,
    Timezone,
    device_name,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected

_Block = Annotated[
    str | None, typer.Argument(metavar="[BLOCK]", help="Without it, the whole device.")
]
_Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for others to see.")]


@connected
def lock(
    platform: Platform,
    device: DeviceArgument,
    block: _Block = None,
    duration: Annotated[
        str, typer.Option("--for", metavar="DURATION", help="From 1s to 8h.")
    ] = "15min",
    reason: _Reason = "",
    timezone: Timezone = None,
) -> None:
    """Keep others from writing to a device or a block, or renew your lock."""
    times, path = Times(timezone), platform.path("locks", *device_name(device))
    body = {"duration": duration, "reason": reason}
    held = platform.api.request("PUT", path, body, query={"block": block})
    name = _name(f"{held['site']}/{held['tag']}", held["block"])
    platform.print_result(held, f"Locked {name} until {times.show(held['expires'])}.")


@connected
def unlock(
    platform: Platform,
    device: DeviceArgument,
    block: _Block = None,
    force: Annotated[
        bool, typer.Option("--break", help="As an admin, also another's. It aborts their method.")
    ] = False,
    reason: _Reason = "",
) -> None:
    """Give a lock back."""
    site, tag = device_name(device)
    query = {"block": block, "break": force, "reason": reason}
    platform.api.delete(platform.path("locks", site, tag), query)
    words = f"Unlocked {_name(device, block)}."
    platform.print_result({"site": site, "tag": tag, "block": block}, words)


@connected
def locks(platform: Platform, scope: Scope = None, timezone: Timezone = None) -> None:
    """List the locks that stand."""
    (site, tag), times = site_or_device(scope), Times(timezone)
    platform.print_list(
        platform.api.items("/locks", {"site": site, "tag": tag}),
        ("Device", "Block", "User", "Until", "Reason"),
        lambda each: (
            f"{each['site']}/{each['tag']}",
            each["block"],
            each["user"],
            "its method ends" if each["run"] else times.show(each["expires"]),
            each["reason"],
        ),
        empty="Nothing is locked.",
    )


def _name(device: str, block: str | None) -> str:
    return f"block {block} of {device}" if block else device
