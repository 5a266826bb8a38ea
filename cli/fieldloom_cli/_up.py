"""`fieldloom up`."""

from pathlib import Path
from typing import Annotated

import typer


def up(
    site_files: Annotated[
        list[Path] | None, typer.Argument(metavar="SITE.yaml", readable=False, help="Site files.")
    ] = None,
    state: Annotated[
        Path, typer.Option(metavar="DIR", readable=False, help="Where all data is kept.")
    ] = Path(".fieldloom"),
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port of the web app and the API; 0 for any."
        ),
    ] = 8080,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address that they listen on.")
    ] = "127.0.0.1",
) -> None:
    """Run the whole platform, until Ctrl-C.

    With no site file it runs on a simulated demo plant. Starting again on the same state folder
    keeps all data.
    """
    if not host.strip():
        raise typer.BadParameter("expected an address such as 0.0.0.0", param_hint="'--host'")

    from fieldloom_cli._supervisor import run_platform

    run_platform(site_files or [], state, host, port)
