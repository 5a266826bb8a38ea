"""`fieldloom browse`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom.monikers import parse_reference
from fieldloom_cli._arguments import Times, Timezone
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._printing import print_fields, print_json_items, print_table, say, shown

if TYPE_CHECKING:
    from fieldloom.client import Json


@connected
def browse(
    platform: Platform,
    reference: Annotated[
        str, typer.Argument(metavar="[MONIKER|HANDLE]", help="Such as 'Root!Site!north'.")
    ] = "Root",
    values: Annotated[bool, typer.Option("--values", help="Show values too.")] = False,
    at: Annotated[
        str | None, typer.Option("--at", metavar="TIME", help="Show values as of this time.")
    ] = None,
    fresh: Annotated[bool, typer.Option("--fresh", help="Ask the device for values now.")] = False,
    timezone: Timezone = None,
) -> None:
    """Show an object of the hierarchy, and what is below it.

    Put a moniker in single quotes, since shells give ! a meaning.
    """
    time = Times(timezone).parse(at, "--at")
    query = {"values": values or None, "at": time, "fresh": fresh or None}
    found = platform.api.get(object_path(reference), query)
    children = platform.api.items(object_path(found["moniker"], "children"), query)
    if platform.as_json:
        print_json_items(children, object=found)
        return
    fields = {key.title(): found[key] for key in ("moniker", "handle", "kind", "label", "point")}
    print_fields({key: text for key, text in (fields | {"Value": _value(found)}).items() if text})
    if found["has_children"]:
        say("")
        headings = ("Name", "Kind", "Handle", "Label", "Value")[: 4 + any(query.values())]
        rows = (
            (one["name"], one["kind"], one["handle"], one["label"], _value(one)) for one in children
        )
        print_table(headings, (row[: len(headings)] for row in rows), empty="Nothing is below it.")


def object_path(reference: str, *below: str) -> str:
    try:
        return Platform.path("objects", str(parse_reference(reference)), *below)
    except ValueError as error:
        raise FieldloomError(str(error)) from None


def _value(one: "Json") -> str | None:
    if (reading := one["reading"]) is None:
        return None
    text = f"{shown(reading['value'])} {reading['unit']}".rstrip()
    why = "planned" if reading.get("planned") else reading["reason"]
    if reading["quality"] == "good":
        return text
    return f"{text} ({': '.join(filter(None, [reading['quality'], why]))})"
