"""`fieldloom compare` and `drift`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import Scope, Times, Timezone, site_or_device
from fieldloom_cli._configurations._words import Only, held
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._printing import print_json_items, print_table

if TYPE_CHECKING:
    from fieldloom.client import Json


@connected
def compare(
    platform: Platform,
    left: Annotated[
        str, typer.Argument(metavar="LEFT", help="SITE/TAG, or config/SITE/NAME[/VERSION].")
    ],
    right: Annotated[
        str | None, typer.Argument(metavar="RIGHT", help="Likewise. By default, LEFT again.")
    ] = None,
    left_at: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as '8h ago' or 'in 2d'.")
    ] = None,
    right_at: Annotated[str | None, typer.Option(metavar="TIME", help="Likewise.")] = None,
    only: Only = None,
    everything: Annotated[bool, typer.Option("--all", help="Also what is equal.")] = False,
    fresh: Annotated[bool, typer.Option("--fresh", help="Ask the devices now.")] = False,
    timezone: Timezone = None,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """Compare the settings of devices, at any time, and of named configurations.

    For example: fieldloom compare north/FT-101 --left-at '7d ago'
    """
    if right is None and left_at is None and right_at is None:
        raise FieldloomError("name a second side, or give --left-at or --right-at")
    times = Times(timezone)
    query = {
        "left": left,
        "right": left if right is None else right,
        "left_at": times.parse(left_at, "--left-at"),
        "right_at": times.parse(right_at, "--right-at"),
        "names": only,
        "fresh": fresh or None,
        "differences": not everything,
    }
    if (export := Export(as_csv, semicolons, output)).wanted:
        export.run(platform, "/comparison", query)
        return
    platform.print_list(
        platform.api.items("/comparison", query),
        ("Parameter", "Left", "Right", "Result"),
        lambda one: (
            *(one["parameter"], held(one["left"]), held(one["right"])),
            one["result"].replace("_", " "),
        ),
        empty="No setting differs.",
    )


@connected
def drift(
    platform: Platform,
    scope: Scope = None,
    group: Annotated[str | None, typer.Option(metavar="NAME", help="Only this group.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Also those that match.")] = False,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """List the devices that differ from their golden configuration, or may."""
    site, tag = site_or_device(scope)
    query = {"site": site, "tag": tag, "group": group, "matching": everything or None}
    if (export := Export(as_csv, semicolons, output)).wanted:
        export.run(platform, "/drift", query)
    elif platform.as_json:
        print_json_items(platform.api.items("/drift", query))
    else:
        print_table(
            ("Device", "State", "Configuration", "Parameter", "Golden", "Present", "Doubt"),
            (row for device in platform.api.items("/drift", query) for row in _rows(device)),
            empty="No device that has a golden configuration has drifted.",
        )


def _rows(device: "Json") -> Iterator[tuple[object, ...]]:
    golden = device["configuration"] and f"{device['configuration']}/{device['version']}"
    own = f"{device['site']}/{device['tag']}", device["state"], golden
    for each in device["settings"]:
        yield *own, each["parameter"], held(each["golden"]), held(each["present"]), device["doubt"]
    if not device["settings"]:
        yield *own, None, None, None, device["doubt"]
