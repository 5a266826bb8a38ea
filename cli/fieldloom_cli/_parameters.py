"""`fieldloom read`, `parameters` and `write`."""

import re
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom.monikers import is_reference
from fieldloom_cli._arguments import (
    DeviceArgument,
    Times,
    Timezone,
    assignments,
    device_name,
    point_name,
)
from fieldloom_cli._browse import object_path
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_json, print_table, say, shown

if TYPE_CHECKING:
    from fieldloom.client import Json

NEGATIVE_VALUES = {"ignore_unknown_options": True}
"""The settings that let `write` take -5 as a value."""

_At = Annotated[
    str | None,
    typer.Option("--at", metavar="TIME", help="As of this time, such as '8h ago' or 'in 2d'."),
]
_Fresh = Annotated[bool, typer.Option("--fresh", help="Ask the device now, and wait for it.")]

_LIKE_AN_OPTION = re.compile(r"-[^\d.]")
_AFTER_DEADLINE_S = 30


@connected
def read(
    platform: Platform,
    points: Annotated[
        list[str],
        typer.Argument(
            metavar="SITE/TAG/PARAMETER...", help="Such as north/FT-101/pv; or monikers or handles."
        ),
    ],
    at: _At = None,
    fresh: _Fresh = False,
    timezone: Timezone = None,
) -> None:
    """Show the value of points, with its quality and time."""
    times = Times(timezone)
    query = {"at": times.parse(at, "--at"), "fresh": fresh or None}
    paths = [
        object_path(one, "value")
        if is_reference(one)
        else platform.path("points", *point_name(one))
        for one in points
    ]
    platform.print_list(
        [platform.api.get(path, query) for path in paths],
        ("Point", "Value", "Unit", "Quality", "Time"),
        lambda one: (
            one["name"],
            one["value"],
            one["unit"],
            _quality(one),
            times.show(one["time"]),
        ),
    )


@connected
def parameters(
    platform: Platform,
    device: DeviceArgument,
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME...", help="Only these parameters, records or blocks."),
    ] = None,
    at: _At = None,
    fresh: _Fresh = False,
    description: Annotated[
        bool, typer.Option("--description", help="Print its description's outline, as JSON.")
    ] = False,
    timezone: Timezone = None,
) -> None:
    """List a device's parameters, and what can be written to each."""
    if description:
        if names or at or fresh:
            raise FieldloomError("--description takes no names, --at or --fresh")
        print_json(platform.api.get(platform.path("devices", *device_name(device), "description")))
        return
    query = {"names": names, "at": Times(timezone).parse(at, "--at"), "fresh": fresh or None}
    platform.print_list(
        platform.api.items(platform.path("devices", *device_name(device), "parameters"), query),
        ("Parameter", "Value", "Unit", "Quality", "Class", "Writable"),
        lambda one: (
            *(one["parameter"], one["value"], one["unit"]),
            *(_quality(one), one["class"], _access(one)),
        ),
    )


@connected
def write(
    platform: Platform,
    target: Annotated[
        str,
        typer.Argument(
            metavar="SITE/TAG[/PARAMETER]", help="A point or a device; or its moniker or handle."
        ),
    ],
    values: Annotated[
        list[str],
        typer.Argument(metavar="VALUE...", help="For a point its value, else NAME=VALUE for each."),
    ],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")] = "",
    within: Annotated[
        float, typer.Option(metavar="SECONDS", min=0.1, max=120, help="Send nothing later.")
    ] = 15,
    keep_going: Annotated[
        bool, typer.Option("--keep-going", help="Send the other values even if one fails.")
    ] = False,
) -> None:
    """Write values to a device, and show what it then holds.

    For example: fieldloom write north/FT-101/damping 2.5 --reason 'Noisy signal'
    """
    from fieldloom.client import ProblemError

    if is_reference(target):
        target = _name_of(platform.api.get(object_path(target)))
    device, given = _assignments(target, values)
    try:
        written = platform.api.request(
            "PATCH",
            platform.path("devices", *device, "parameters"),
            {"values": given, "reason": reason, "keep_going": keep_going},
            query={"within": within},
            timeout=within + _AFTER_DEADLINE_S,
        )
    except ProblemError as error:
        if isinstance(results := error.problem.get("results"), list):
            if platform.as_json:
                print_json({"result": error.problem.get("result"), "results": results})
            elif len(results) > 1:
                _print_results(results)
        raise
    if platform.as_json:
        print_json(written)
    elif len(written["results"]) > 1:
        _print_results(written["results"])
    else:
        (one,) = written["results"]
        holds = f"{one['parameter']} = {shown(one['value'])} {one['unit']}".rstrip()
        say(f"{one['result']}: {holds}" + (f" ({one['detail']})" if one["detail"] else ""))


def _name_of(found: "Json") -> str:
    if found["kind"] == "device":
        return f"{found['site']}/{found['tag']}"
    if found["point"] is None:
        raise FieldloomError(
            f"{found['moniker']} is no point or device: its kind is {found['kind']}"
        )
    return str(found["point"])


def _assignments(target: str, values: list[str]) -> tuple[tuple[str, str], dict[str, str]]:
    """The values stay text: the description says what they mean."""
    for word in (target, *values):
        if _LIKE_AN_OPTION.match(word):
            # A misspelt option must never reach a device as a text.
            raise FieldloomError(
                f"there is no option {word[:40]}.\nTo write it as text, use SITE/TAG NAME=VALUE."
            )
    if target.count("/") != 1:
        site, tag, parameter = point_name(target)
        if len(values) != 1:
            raise FieldloomError("a point takes one value: put text with spaces in quotes")
        return (site, tag), {parameter: values[0]}
    return device_name(target), assignments(values)


def _print_results(results: list["Json"]) -> None:
    columns = ("parameter", "result", "value", "unit", "detail")
    print_table(columns, ([each[column] for column in columns] for each in results))


def _quality(one: "Json") -> str:
    why = "planned" if one.get("planned") else one["reason"]
    return f"{one['quality']} ({why})" if why else str(one["quality"])


def _access(one: "Json") -> str:
    lowest, highest = one["min"], one["max"]
    if not one["writable"]:
        return f"no: {one['why_not']}"
    if lowest is not None and highest is not None:
        return f"{shown(lowest)} to {shown(highest)}"
    if lowest is not None:
        return f"from {shown(lowest)}"
    return "yes" if highest is None else f"up to {shown(highest)}"
