"""`fieldloom scan`."""

import json
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom.durations import parse_duration
from fieldloom.errors import FieldloomError

if TYPE_CHECKING:
    from fieldloom_rtu_edge import ScannedDevice


def scan(
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as hart-ip://10.0.0.5:5094.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    timeout: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="How long to wait for each reply: 3s, or 250ms on a serial line.",
        ),
    ] = None,
    register: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE:OFFSET",
            help="On Modbus, show the 32-bit value at, say, input:0 in all four byte orders.",
        ),
    ] = None,
    unit: Annotated[int, typer.Option(min=0, max=255, help="The unit for --register.")] = 1,
) -> None:
    """List the devices on a channel. It only reads, and needs nothing else running."""
    import asyncio

    from rich.console import Console
    from rich.progress import Progress

    import fieldloom_rtu_edge
    from fieldloom.site import Protocol, parse_channel_url

    channel = parse_channel_url(url)
    try:
        timeout_s = parse_duration(timeout or ("250ms" if channel.is_serial else "3s"))
    except ValueError as error:
        raise FieldloomError(f"--timeout: {error}") from None
    if register is not None:
        from fieldloom_cli._byte_orders import show_byte_orders

        show_byte_orders(channel, timeout_s, unit, register, as_json=as_json)
        return
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Scanning", total=None)
        devices = asyncio.run(
            fieldloom_rtu_edge.scan(
                channel,
                timeout_s,
                lambda done, total: bar.update(task, completed=done, total=total),
            )
        )
    if as_json:
        print(json.dumps({"devices": [_as_json(d) for d in devices]}, indent=2, allow_nan=False))
    elif channel.protocol is Protocol.OPC_UA:
        _print_nodes(devices)
    else:
        _print_table(devices)


def _as_json(device: "ScannedDevice") -> dict[str, object]:
    identity = device.identity
    return {
        "tag": device.tag,
        "manufacturer_id": identity and identity.manufacturer_id,
        "device_type": identity and identity.device_type,
        "device_id": identity and identity.device_id,
        "hart_revision": identity and identity.hart_revision,
        "unique_id": identity and str(identity.address),
        "unit": device.unit,
        "node": device.node or None,
        "endpoints": [endpoint._asdict() for endpoint in device.endpoints],
        "gateway": device.gateway or None,
        "health": device.health.word,
        "findings": list(device.findings),
        "variables": {
            name: {
                "value": variable.value,
                "unit": variable.unit,
                "quality": variable.status.quality.word,
                "reason": variable.status.reason.word if variable.status.reason else None,
                "node": variable.node or None,
            }
            for name, variable in device.variables.items()
        },
    }


def _print_table(devices: list["ScannedDevice"]) -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for heading in ("Tag", "Address", "Health", "Variables", "Findings"):
        table.add_column(heading, overflow="fold", no_wrap=heading != "Findings")
    for device in devices:
        variables = [f"{name} {shown}" for name, shown in _readings(device).items()]
        address = f"unit {device.unit}"
        if device.identity is not None:
            address = f"{device.identity.address}\nHART {device.identity.hart_revision}"
        tag = f"  {device.tag}" if device.gateway else device.tag
        cells = (tag, address, device.health.word, "\n".join(variables), "\n".join(device.findings))
        table.add_row(*map(Text, cells))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def _print_nodes(devices: list["ScannedDevice"]) -> None:
    """As lines, since a node id must not be cut or wrapped: it is there to be copied."""
    lines = []
    for device in devices:
        lines += ["", f"{device.tag}  {device.node}".rstrip()]
        for policy, mode, logins, _ in device.endpoints:
            security = "no security" if mode == "none" else f"{policy}, {mode}"
            lines.append(f"  Endpoint: {security}; login: {', '.join(logins) or 'none'}")
        fingerprints = dict.fromkeys(endpoint.fingerprint for endpoint in device.endpoints)
        lines += [f"  Certificate's SHA-256 fingerprint: {each}" for each in fingerprints if each]
        readings = _readings(device)
        names, values = (max(map(len, texts), default=0) for texts in (readings, readings.values()))
        for name, shown in readings.items():
            lines.append(f"  {name:{names}}  {shown:{values}}  {device.variables[name].node}")
        lines += [f"  {finding}" for finding in device.findings]
    encoding = sys.stdout.encoding
    for line in lines[1:]:
        # Nothing that a server says may steer the terminal.
        harmless = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        print(harmless.encode(encoding, "backslashreplace").decode(encoding))


def _readings(device: "ScannedDevice") -> dict[str, str]:
    from fieldloom.readings import Quality

    readings = {}
    for name, (value, unit, status, _) in device.variables.items():
        if value is None:
            shown = "no value"
        elif isinstance(value, float):
            shown = f"{value:g} {unit}"
        else:
            short = f"{value[:40]}..." if isinstance(value, str) and len(value) > 40 else value
            shown = f"{json.dumps(short, ensure_ascii=False)} {unit}"
        doubt = "" if status.quality is Quality.GOOD else f" ({status.quality.word})"
        readings[name] = shown.strip() + doubt
    return readings
