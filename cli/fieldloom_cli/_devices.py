"""`fieldloom devices`, `rtus`, `events` and `forget`."""

from itertools import islice
from typing import TYPE_CHECKING, Annotated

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
    site_and,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_fields, print_json, print_table, say, warn

if TYPE_CHECKING:
    from fieldloom.client import Json

forget = typer.Typer(
    rich_markup_mode=None,
    help="Take what is gone for good off the lists. Its history and records stay.",
)

_USUAL_EVENTS = 100


@connected
def devices(
    platform: Platform,
    scope: Scope = None,
    rtu: Annotated[str | None, typer.Option(metavar="NAME", help="Only those of this RTU.")] = None,
    group: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only those of this group.")
    ] = None,
    unhealthy: Annotated[
        bool, typer.Option("--unhealthy", help="Only those that are not known to be ok.")
    ] = False,
    timezone: Timezone = None,
) -> None:
    """List devices and their health, or show one."""
    site, tag = site_or_device(scope)
    times = Times(timezone)
    if site is not None and tag is not None:
        if rtu is not None or group is not None or unhealthy:
            raise FieldloomError("--rtu, --group and --unhealthy narrow a list, not one device")
        device = platform.api.get(platform.path("devices", site, tag))
        print_json(device) if platform.as_json else _print_device(device, times)
        return
    found = platform.api.items("/devices", {"site": site, "rtu": rtu, "group": group})
    platform.print_list(
        (one for one in found if not unhealthy or one["health"] != "ok" or one["old"]),
        ("Device", "Health", "RTU", "Model", "Heard", "Findings"),
        lambda one: (
            f"{one['site']}/{one['tag']}",
            _health(one),
            one["rtu"] or None,
            one["model"] or None,
            times.show(one["heard"]),
            "\n".join(one["findings"]),
        ),
        empty="No devices.",
    )


@connected
def rtus(
    platform: Platform,
    site: Annotated[str | None, typer.Argument(metavar="SITE", help="Only this site.")] = None,
    timezone: Timezone = None,
) -> None:
    """List RTUs, and whether they answer."""
    times = Times(timezone)
    platform.print_list(
        platform.api.items("/rtus", {"site": site}),
        ("RTU", "Answering", "Heard", "Channels", "Problems"),
        lambda rtu: (
            f"{rtu['site']}/{rtu['name']}",
            "yes" if rtu["answering"] else "no",
            times.show(rtu["heard"]),
            [channel["name"] for channel in rtu["channels"]],
            "\n".join(
                ([rtu["problem"]] if rtu["problem"] else [])
                + [f"{c['name']}: {c['problem']}" for c in rtu["channels"] if c["problem"]]
            ),
        ),
        empty="No RTUs.",
    )


@connected
def events(
    platform: Platform,
    scope: Scope = None,
    kind: Annotated[
        list[str] | None,
        typer.Option("--kind", metavar="KIND", help="Such as lost or status. May be repeated."),
    ] = None,
    start: From = None,
    end: To = None,
    last: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=100_000, help="Only the latest N. Without --from, 100."
        ),
    ] = None,
    timezone: Timezone = None,
) -> None:
    """List what happened to devices and RTUs, oldest first."""
    site, tag = site_or_device(scope)
    times = Times(timezone)
    period = {"from": times.parse(start, "--from"), "to": times.parse(end, "--to")}
    query = {"site": site, "tag": tag, "kind": kind, **period}
    cut = False
    if last is None and start is not None:
        found = platform.api.items("/events", query)
    else:
        most = last or _USUAL_EVENTS
        backwards = {**query, "order": "desc", "limit": min(most + 1, 1000)}
        latest = list(islice(platform.api.items("/events", backwards), most + 1))
        found, cut = reversed(latest[:most]), last is None and len(latest) > most
    platform.print_list(
        found,
        ("Time", "Of", "Kind", "Text"),
        lambda event: (
            times.show(event["time"]),
            f"{event['site']}/{event['tag'] or event['rtu']}",
            event["kind"],
            event["text"],
        ),
        empty="No events.",
    )
    if cut:
        warn(f"These are the latest {_USUAL_EVENTS}. For more, give --from or --last.")


@forget.command("device")
@connected
def forget_device(platform: Platform, device: DeviceArgument) -> None:
    """Forget a discovered device that no longer answers."""
    name = device_name(device)
    platform.api.delete(platform.path("devices", *name))
    platform.print_result(name._asdict(), f"Forgot the device {name}.")


@forget.command("rtu")
@connected
def forget_rtu(
    platform: Platform,
    name: Annotated[str, typer.Argument(metavar="SITE/RTU", help="Such as north/rtu-1.")],
) -> None:
    """Forget an RTU that no longer answers, and its devices."""
    site, rtu = site_and(name, "RTU")
    platform.api.delete(platform.path("rtus", site, rtu))
    platform.print_result({"site": site, "rtu": rtu}, f"Forgot the RTU {site}/{rtu}.")


def _health(device: "Json") -> str:
    return f"{device['health']}{' (unconfirmed)' if device['old'] else ''}"


def _print_device(device: "Json", times: Times) -> None:
    route = (device["rtu"], device["channel"], device["gateway"])
    hart = device["hart"] or {}
    print_fields(
        {
            "Device": f"{device['site']}/{device['tag']}",
            "Model": device["model"] or None,
            "Health": _health(device),
            "Findings": "\n".join(device["findings"]) or None,
            "Link": device["link"],
            "Heard": times.show(device["heard"]),
            "Reached by": " > ".join(filter(None, route)) or None,
            "Protocol": device["protocol"] or None,
            **(
                {"Identity": [f"{k.replace('_', ' ')} {v}" for k, v in hart.items()]}
                if hart
                else {}
            ),
            "Groups": device["groups"],
        }
    )
    say()
    print_table(
        ("Parameter", "Unit", "Kind", "Class"),
        ((p["parameter"], p["unit"], p["kind"], p["class"]) for p in device["points"]),
        empty="It has no points.",
    )
