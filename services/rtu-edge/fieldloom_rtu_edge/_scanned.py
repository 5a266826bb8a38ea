"""What a scan finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fieldloom.hart import Identity
from fieldloom.health import Health
from fieldloom.readings import Status, Value

Progress: TypeAlias = Callable[[int, int], None]
"""Hears how many steps are done, and how many there are."""


class ScannedVariable(NamedTuple):
    value: Value
    unit: str
    status: Status
    node: str = ""
    """Its OPC UA node id."""


class ScannedEndpoint(NamedTuple):
    """One way into an OPC UA server."""

    policy: str
    mode: str
    logins: tuple[str, ...]
    fingerprint: str
    """SHA-256 of the server's certificate. Empty where it has none."""


@dataclass(frozen=True, kw_only=True)
class ScannedDevice:
    tag: str
    health: Health
    findings: tuple[str, ...] = ()
    variables: dict[str, ScannedVariable] = field(default_factory=dict)
    identity: Identity | None = None
    """Of a HART device."""
    gateway: str = ""
    unit: int | None = None
    """Of a Modbus device."""
    node: str = ""
    """Of an OPC UA object."""
    endpoints: tuple[ScannedEndpoint, ...] = ()
    """Of an OPC UA server."""
