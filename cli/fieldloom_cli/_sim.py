"""`fieldloom sim`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from fieldloom_sim import DemoPlant

sim = typer.Typer(rich_markup_mode=None)

_DEFAULT_STATE = Path(".fieldloom")

_State = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The state folder, as for 'up'.  [default: .fieldloom]"),
]


def _port_option(what: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        min=1, max=65535, metavar="N", help=f"{what}. By default the last run's, or a free one."
    )
    return option


@sim.callback(invoke_without_command=True, subcommand_metavar="[COMMAND]")
def run(
    context: typer.Context,
    state: _State = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where the devices listen.")
    ] = "127.0.0.1",
    hart_port: Annotated[int | None, _port_option("The HART multiplexer's TCP port")] = None,
    wireless_port: Annotated[int | None, _port_option("The wireless gateway's UDP port")] = None,
    modbus_port: Annotated[int | None, _port_option("The Modbus devices' TCP port")] = None,
) -> None:
    """Run a simulated plant on real HART-IP and Modbus, until Ctrl-C."""
    context.obj = state or _DEFAULT_STATE
    if context.invoked_subcommand is not None:
        return
    if not host.strip():
        raise typer.BadParameter("expected an address such as 0.0.0.0", param_hint="'--host'")

    from fieldloom_sim import run_demo

    ports = {"hart": hart_port, "wireless": wireless_port, "modbus": modbus_port}
    chosen = {channel: port for channel, port in ports.items() if port}
    run_demo(context.obj, host, chosen, lambda plant, site: _welcome(plant, site, state))


@sim.command()
def faults(context: typer.Context, state: _State = None) -> None:
    """List the running simulator's devices and their faults."""
    from fieldloom_sim import Fault, list_faults

    devices = [
        (each.tag, each.service, each.kind, ", ".join(each.faults) or "-")
        for each in list_faults(state or context.obj)
    ]
    _print_columns([("TAG", "SERVICE", "DEVICE", "FAULTS"), *devices])
    print()
    _print_columns([("FAULT", "THE DEVICE"), *((kind.value, kind.meaning) for kind in Fault)])


@sim.command()
def fault(
    context: typer.Context,
    tag: Annotated[str, typer.Argument(metavar="TAG")],
    kind: Annotated[str, typer.Argument(metavar="KIND")],
    off: Annotated[bool, typer.Option("--off", help="Switch the fault off.")] = False,
    state: _State = None,
) -> None:
    """Switch a device's fault on or off.

    KIND is silent, garbage, slow, malfunction, maintenance, out-of-spec, function-check, frozen
    or no-value.
    """
    from fieldloom.errors import FieldloomError
    from fieldloom.files import quoted
    from fieldloom_sim import Fault, switch_fault

    try:
        # Health is spelt out_of_spec elsewhere, so that is what people will type.
        chosen = Fault(kind.lower().replace("_", "-"))
    except ValueError:
        kinds = ", ".join(Fault)
        raise FieldloomError(
            f"there is no fault {quoted(kind)}.\nThe faults are {kinds}."
        ) from None
    device = switch_fault(state or context.obj, tag, chosen, on=not off)
    print(f"{device.tag}: {', '.join(device.faults) or 'no faults'}")


# Or a negative value would be taken for an option.
@sim.command(context_settings={"ignore_unknown_options": True})
def keypad(
    context: typer.Context,
    tag: Annotated[str, typer.Argument(metavar="TAG")],
    parameter: Annotated[str, typer.Argument(metavar="PARAMETER")],
    value: Annotated[str | None, typer.Argument(metavar="[VALUE]")] = None,
    state: _State = None,
) -> None:
    """Show or change a parameter at the device itself, as a handheld would."""
    from fieldloom_sim import use_keypad

    if value is not None and value.startswith("--") and value[2:3].isalpha():
        raise typer.BadParameter(f"there is no option {value}")
    print(use_keypad(state or context.obj, tag, parameter, value))


@sim.command()
def calibrator(
    context: typer.Context,
    tag: Annotated[str, typer.Argument(metavar="TAG")],
    apply: Annotated[
        float | None,
        typer.Option(metavar="VALUE", help="Give the sensor this, in the unit of its PV."),
    ] = None,
    release: Annotated[
        bool, typer.Option("--release", help="Give the sensor the process again.")
    ] = False,
    state: _State = None,
) -> None:
    """Measure a HART device's true loop current, and apply a known value to its sensor."""
    from fieldloom_sim import use_calibrator

    if release and apply is not None:
        raise typer.BadParameter("give either --apply or --release")
    print(use_calibrator(state or context.obj, tag, apply, release=release))


def _welcome(plant: "DemoPlant", site: Path, state: Path | None) -> None:
    urls = {channel: shlex.quote(server.url) for channel, server in plant.servers.items()}
    where = f" --state {shlex.quote(str(state))}" if state else ""
    print(f"The demo plant is running, with {len(plant.instruments)} devices. Ctrl-C stops it.\n")
    _print_columns(
        [
            ("Wired HART:", f"fieldloom scan {urls['hart']}"),
            ("WirelessHART:", f"fieldloom scan {urls['wireless']}"),
            ("Modbus:", urls["modbus"]),
            ("Site file:", str(site)),
            ("Faults:", f"fieldloom sim faults{where}"),
        ]
    )


def _print_columns(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)
