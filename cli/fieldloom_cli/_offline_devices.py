"""`fieldloom device add` and `remove`."""

import base64
from typing import Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._arguments import DeviceArgument, device_name
from fieldloom_cli._connecting import Platform, connected

device = typer.Typer(
    rich_markup_mode=None,
    help="Keep offline and conventional (4-20 mA) devices, which live in the database.",
)


@device.command()
@connected
def add(
    platform: Platform,
    name: DeviceArgument,
    description: Annotated[
        str,
        typer.Argument(
            metavar="DESCRIPTION", help="A name that 'fieldloom library' lists, or a .yaml file."
        ),
    ],
    physical_tag: Annotated[
        str | None, typer.Option(metavar="TAG", help="Where it is installed.")
    ] = None,
) -> None:
    """Add a device that no RTU has. A real one with its tag takes its place."""
    site, tag = device_name(name)
    body = {"site": site, "tag": tag, "physical_tag": physical_tag}
    if description.lower().endswith((".yaml", ".yml")) or {"/", "\\"} & set(description):
        from fieldloom.descriptions import load_any_description

        packed = load_any_description(description).packed
        body["description_packed"] = base64.b64encode(packed).decode()
    else:
        body["description"] = description
    added = platform.api.post("/devices", body)
    platform.print_result(added, f"Added {added['site']}/{added['tag']}: {added['model']}.")


@device.command()
@connected
def remove(platform: Platform, name: DeviceArgument) -> None:
    """Remove an offline device. Its transactions and records stay."""
    path = platform.path("devices", *device_name(name))
    if rtu := platform.api.get(path)["rtu"]:
        raise FieldloomError(f"{name} is a device of RTU {rtu}: see 'fieldloom forget device'")
    platform.api.delete(path)
    platform.print_result({"removed": name}, f"Removed {name}.")
