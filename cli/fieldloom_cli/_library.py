"""`fieldloom library` and `fieldloom schema`."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._printing import print_json, print_table

if TYPE_CHECKING:
    from fieldloom.descriptions import AnyDescription


def schema() -> None:
    """Print the JSON Schema of device descriptions, for an editor."""
    from fieldloom.descriptions import description_schema

    print(json.dumps(description_schema(), indent=1))


def library(
    name: Annotated[str | None, typer.Argument(help="Show what this one holds.")] = None,
    site_file: Annotated[
        str | None,
        typer.Option("--site-file", metavar="FILE", help="Add the library folders of this site."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the device descriptions that can be named or extended. No platform need be running."""
    from fieldloom.descriptions import Library, outline
    from fieldloom.files import nearest, quoted
    from fieldloom.site import load_site

    shelves = Library() if site_file is None else load_site(site_file).library
    if name is None:
        own = dict(shelves.own)
        found = ((each, shelves.get(each)) for each in shelves.names)
        items = [_summary(each, held, shipped=each not in own) for each, held in found if held]
        if as_json:
            print_json({"descriptions": items})
            return
        rows = [(i["name"], i["protocol"], i["model"], _matches(i["match"])) for i in items]
        print_table(("Name", "Protocol", "Model", "Matches"), rows)
    elif (description := shelves.get(name)) is None:
        guess = nearest(name, shelves.names)
        advice = f"did you mean {guess!r}?" if guess else "'fieldloom library' lists them"
        raise FieldloomError(f"the library has no {quoted(name)}: {advice}")
    elif as_json:
        print_json(outline(description))
    else:
        _print_contents(description)


def _summary(name: str, description: "AnyDescription", *, shipped: bool) -> dict[str, Any]:
    match = description.match
    return {
        "name": name,
        "id": description.id,
        "model": description.model,
        "protocol": description.protocol,
        "shipped": shipped,
        "match": match
        and {
            "manufacturer": match.manufacturer,
            "device_type": match.device_type,
            "revisions": sorted(match.revisions) if len(match.revisions) < 256 else None,
        },
    }


def _matches(match: dict[str, Any] | None) -> str:
    if match is None:
        return ""
    words = [f"manufacturer 0x{match['manufacturer']:04X}"]
    if match["device_type"] is not None:
        words.append(f"type 0x{match['device_type']:04X}")
    if revisions := match["revisions"]:
        is_span = 2 < len(revisions) == revisions[-1] - revisions[0] + 1
        listed = f"{revisions[0]}-{revisions[-1]}" if is_span else " or ".join(map(str, revisions))
        words.append(f"revision {listed}")
    return ", ".join(words)


def _print_contents(description: "AnyDescription") -> None:
    from fieldloom.descriptions import HartDescription

    print_table(
        ("Parameter", "Type", "Unit", "Access", "Class", "Label"),
        [
            (
                each.name,
                each.shape.type or "",
                f"from {each.unit_from}" if each.unit_from else each.info.unit,
                "rw" if each.writable else "r",
                "config" if each.info.config else "dynamic",
                each.label,
            )
            for each in description.parameters
        ],
    )
    if description.methods:
        print()
        print_table(("Method", "Label"), [(m.name, m.label) for m in description.methods])
    if isinstance(description, HartDescription):
        rows = [
            (c.name, str(c.number), "read" if c.reads else "change", ", ".join(c.gives or c.sets))
            for c in description.commands
        ]
        print()
        print_table(("Command", "Number", "Kind", "Parameters"), rows)
