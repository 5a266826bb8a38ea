"""The table of commands, and how errors reach the user.

A command's module imports what it needs inside its function, so that no command, and no
service, pays for another's libraries.
"""

import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from fieldloom.errors import FieldloomError
from fieldloom_cli._audit import audit
from fieldloom_cli._browse import browse
from fieldloom_cli._check import check
from fieldloom_cli._configurations import compare, config, drift, plan, restore
from fieldloom_cli._devices import devices, events, forget, rtus
from fieldloom_cli._history import history
from fieldloom_cli._import_map import import_map
from fieldloom_cli._library import library, schema
from fieldloom_cli._locks import lock, locks, unlock
from fieldloom_cli._maintenance import calibrations, due, notes
from fieldloom_cli._merging import export, merge
from fieldloom_cli._methods import method, runs
from fieldloom_cli._offline_devices import device
from fieldloom_cli._parameters import NEGATIVE_VALUES, parameters, read, write
from fieldloom_cli._scan import scan
from fieldloom_cli._serve import serve
from fieldloom_cli._sim import sim
from fieldloom_cli._status_schedule import status_schedule
from fieldloom_cli._transactions import transactions
from fieldloom_cli._up import up

app = typer.Typer(
    name="fieldloom",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(up)
app.command()(serve)
app.command()(scan)
app.command()(check)
app.command()(library)
app.command()(schema)
app.command()(import_map)
app.command()(devices)
app.command()(rtus)
app.command()(events)
app.command()(browse)
app.command()(read)
app.command()(parameters)
app.command(context_settings=NEGATIVE_VALUES)(write)
app.command()(lock)
app.command()(unlock)
app.command()(locks)
app.command()(method)
app.command()(history)
app.command()(transactions)
app.command()(compare)
app.command()(restore)
app.command()(drift)
app.command()(export)
app.command()(merge)
app.add_typer(audit, name="audit")
app.add_typer(runs, name="runs")
app.add_typer(config, name="config")
app.add_typer(plan, name="plan")
app.add_typer(sim, name="sim")
app.add_typer(status_schedule, name="status-schedule")
app.add_typer(device, name="device")
app.add_typer(forget, name="forget")
app.add_typer(notes, name="notes")
app.add_typer(due, name="due")
app.add_typer(calibrations, name="calibrations")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"fieldloom {version('fieldloom')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Manage the field devices and control loops of many plants."""


def main() -> None:
    try:
        status = app(args=sys.argv[1:] or ["--help"], prog_name="fieldloom", standalone_mode=False)
        sys.stdout.flush()
    except FieldloomError as error:
        print(error, file=sys.stderr)
        status = 1
    except typer.TyperException as error:
        problem = error.format_message().replace("Value error, ", "")
        print(f"{problem}\nSee 'fieldloom --help'.", file=sys.stderr)
        status = 2
    except (typer.Abort, KeyboardInterrupt):
        status = 130
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = 1
    sys.exit(status)
