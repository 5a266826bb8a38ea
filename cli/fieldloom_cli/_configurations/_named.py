"""`fieldloom config`."""

from typing import Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import Times, Timezone, assignments, device_name, site_and
from fieldloom_cli._configurations._applying import apply
from fieldloom_cli._configurations._words import Only, Reason
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_json, print_table, warn

config = typer.Typer(help="Keep named configurations, and apply them.", no_args_is_help=True)
config.command()(apply)

_Name = Annotated[str, typer.Argument(metavar="SITE/NAME", help="Such as north/flow-golden.")]
_Versioned = Annotated[str, typer.Argument(metavar="SITE/NAME[/VERSION]")]
_Site = Annotated[str | None, typer.Argument(metavar="SITE", help="Only this site.")]
_Device = Annotated[str | None, typer.Option("--device", metavar="TAG", help="For this device.")]
_Group = Annotated[str | None, typer.Option("--group", metavar="NAME", help="Or for this group.")]


@config.command("list")
@connected
def list_(platform: Platform, site: _Site = None, timezone: Timezone = None) -> None:
    """List configurations."""
    _print_versions(platform, "/configurations", site, Times(timezone))


@config.command()
@connected
def versions(platform: Platform, name: _Name, timezone: Timezone = None) -> None:
    """List every version of a configuration."""
    path = platform.path("configurations", *site_and(name, "NAME"), "versions")
    _print_versions(platform, path, None, Times(timezone))


@config.command()
@connected
def show(platform: Platform, name: _Versioned) -> None:
    """Show a configuration's settings."""
    site, own, version = _parts(name)
    found = platform.api.get(platform.path("configurations", site, own), {"version": version})
    if platform.as_json:
        print_json(found)
    else:
        columns = ("parameter", "value", "unit")
        print_table(columns, ([each[column] for column in columns] for each in found["settings"]))


@config.command()
@connected
def save(
    platform: Platform,
    name: _Name,
    values: Annotated[list[str] | None, typer.Argument(metavar="NAME=VALUE...")] = None,
    device: Annotated[
        str | None, typer.Option("--from", metavar="SITE/TAG", help="Or this device's settings.")
    ] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="As of this time.")] = None,
    only: Only = None,
    reason: Reason = "",
    timezone: Timezone = None,
) -> None:
    """Save the next version of a configuration, from given values or from a device."""
    if (device is None) == (not values) or (values and (at or only)):
        raise FieldloomError("give either NAME=VALUE, or --from with any of --at and --only")
    body = {
        "device": device and str(device_name(device)),
        "at": Times(timezone).parse(at, "--at"),
        "names": only or [],
        "values": assignments(values) if values else None,
        "reason": reason,
    }
    saved = platform.api.post(platform.path("configurations", *site_and(name, "NAME")), body)
    words = f"Saved version {saved['version']} of {name}. Settings: {saved['setting_count']}."
    platform.print_result(saved, words)
    if saved["left_out"]:
        warn(f"Left out, since their value is not known: {', '.join(saved['left_out'])}")


@config.command()
@connected
def retire(platform: Platform, name: _Name, reason: Reason = "") -> None:
    """Take a configuration off the list. Its versions are kept."""
    path = platform.path("configurations", *site_and(name, "NAME"))
    platform.api.delete(path, {"reason": reason})
    platform.print_result({}, f"Retired {name}.")


@config.command()
@connected
def assign(
    platform: Platform,
    name: _Versioned,
    device: _Device = None,
    group: _Group = None,
    reason: Reason = "",
) -> None:
    """Make a configuration the golden one of a device or a group. Nothing is written."""
    site, own, version = _parts(name)
    body = {"configuration": own, "version": version, "reason": reason}
    golden = platform.api.put(platform.path("golden", site, *_holder(device, group)), body)
    platform.print_result(golden, f"{name} is golden for the {golden['scope']} {golden['name']}.")


@config.command()
@connected
def unassign(
    platform: Platform,
    site: Annotated[str, typer.Argument(metavar="SITE")],
    device: _Device = None,
    group: _Group = None,
    reason: Reason = "",
) -> None:
    """Take a device's or a group's golden configuration away."""
    scope, name = _holder(device, group)
    platform.api.delete(platform.path("golden", site, scope, name), {"reason": reason})
    platform.print_result({}, f"The {scope} {name} has no golden configuration of its own now.")


@config.command()
@connected
def golden(platform: Platform, site: _Site = None) -> None:
    """List which configuration is golden where."""
    platform.print_list(
        platform.api.items("/golden", {"site": site}),
        ("Site", "Scope", "Name", "Configuration", "Version"),
        lambda one: (
            *(one["site"], one["scope"], one["name"], one["configuration"]),
            one["version"] or f"latest ({one['current_version']})",
        ),
    )


def _print_versions(platform: Platform, path: str, site: str | None, times: Times) -> None:
    platform.print_list(
        platform.api.items(path, {"site": site}),
        ("Configuration", "Version", "Settings", "From", "Saved", "User", "Reason"),
        lambda one: (
            *(f"{one['site']}/{one['name']}", one["version"], one["setting_count"]),
            one["origin"] and one["origin"]["name"],
            *(times.show(one["saved"]), one["user"], one["reason"]),
        ),
    )


def _parts(text: str) -> tuple[str, str, int | None]:
    if text.count("/") != 2:
        return *site_and(text, "NAME"), None
    name, _, version = text.rpartition("/")
    if not (version.isascii() and version.isdigit() and len(version) < 10):
        raise FieldloomError(f"expected a version from 1, not {version[:20]!r}")
    return *site_and(name, "NAME"), int(version)


def _holder(device: str | None, group: str | None) -> tuple[str, str]:
    if device is not None and group is None:
        return "device", device
    if group is not None and device is None:
        return "group", group
    raise FieldloomError("give either --device or --group")
