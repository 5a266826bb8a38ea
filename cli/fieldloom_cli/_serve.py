"""`fieldloom serve`."""

import importlib
from enum import StrEnum
from typing import Annotated

import typer


class ServiceName(StrEnum):
    RTU_EDGE = "rtu-edge"
    DEVICE_SERVER = "device-server"
    DB_SERVER = "db-server"
    SCANNER = "scanner"
    DIAGNOSTICS = "diagnostics"
    UI_GATEWAY = "ui-gateway"


def serve(service: Annotated[ServiceName, typer.Argument(metavar="SERVICE")]) -> None:
    """Run one service, set up by FIELDLOOM_* variables.

    SERVICE is rtu-edge, device-server, db-server, scanner, diagnostics or ui-gateway.
    """
    from fieldloom.runtime import run_service

    run_service(importlib.import_module(f"fieldloom_{service.name.lower()}").SERVICE)
