"""`fieldloom transactions`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import (
    From,
    Times,
    Timezone,
    To,
    device_name,
    point_name,
    site_or_device,
)
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._exporting import AsCsv, Export, Output, Semicolons
from fieldloom_cli._printing import shown

if TYPE_CHECKING:
    from fieldloom.client import Json


@connected
def transactions(
    platform: Platform,
    name: Annotated[
        str | None,
        typer.Argument(metavar="[SITE[/TAG[/PARAMETER]]]", help="Such as north/FT-101/damping."),
    ] = None,
    start: From = None,
    end: To = None,
    user: Annotated[str | None, typer.Option(metavar="NAME", help="Only this user's.")] = None,
    initial: Annotated[
        bool, typer.Option("--initial", help="Also each parameter's first value.")
    ] = False,
    withdrawn: Annotated[
        bool, typer.Option("--withdrawn", help="Also the withdrawals, and what they withdraw.")
    ] = False,
    only_times: Annotated[
        bool, typer.Option("--times", help="Only the moments at which a device changed.")
    ] = False,
    block: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --times: only this block's.")
    ] = None,
    timezone: Timezone = None,
    as_csv: AsCsv = False,
    semicolons: Semicolons = False,
    output: Output = None,
) -> None:
    """List who changed which parameter, when and why, oldest first."""
    times = Times(timezone)
    period = {"from": times.parse(start, "--from"), "to": times.parse(end, "--to")}
    export = Export(as_csv, semicolons, output)
    if only_times:
        if user is not None or initial or withdrawn or export.wanted:
            raise FieldloomError("--times goes with --block, --from and --to, and is not CSV")
        path = platform.path("devices", *device_name(name or ""), "change-times")
        moments = platform.api.items(path, period | {"block": block})
        platform.print_list(moments, ("Time",), lambda m: [times.show(m["time"], "microseconds")])
        return
    if block is not None:
        raise FieldloomError("--block goes with --times")
    query = {**_named(name), **period, "user": user, "initial": initial, "withdrawn": withdrawn}
    if export.wanted:
        export.run(platform, "/transactions", {**query, "timezone": timezone})
    else:
        platform.print_list(
            platform.api.items("/transactions", query),
            ("Time", "Point", "Old", "New", "Source", "User", "Computer", "Reason"),
            lambda item: _row(item, times),
        )


def _named(name: str | None) -> dict[str, str | None]:
    if name is not None and name.count("/") > 1:
        return {"point": str(point_name(name))}
    return dict(zip(("site", "tag"), site_or_device(name), strict=True))


def _row(item: "Json", times: Times) -> Sequence[object]:
    return (
        times.show(item["time"]),
        item["point"],
        f"{shown(item['old'])} {item['old_unit']}".rstrip(),
        f"{shown(item['new'])} {item['unit']}".rstrip(),
        [item["source"], *(mark for mark in ("inferred", "merged") if item[mark])],
        *map(item.get, ("user", "computer", "reason")),
    )
