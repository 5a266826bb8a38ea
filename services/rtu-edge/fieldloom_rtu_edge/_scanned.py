"""What a scan finds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from fieldloom.hart import Identity
from fieldloom.health import Health
from fieldloom.readings import Status

Progress: TypeAlias = Callable[[int, int], None]
"""Hears how many steps are done, and how many there are."""


class ScannedVariable(NamedTuple):
    value: float | None
    unit: str
    status: Status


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
