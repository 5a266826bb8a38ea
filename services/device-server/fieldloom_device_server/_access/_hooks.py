"""What other parts of device-server add to reads and writes."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from fieldloom.descriptions import AnyDescription, AnyParameter, Method
from fieldloom.readings import Value
from fieldloom.v1.devices_pb2 import Device
from fieldloom.v1.transactions_pb2 import Actor, Setting


@dataclass(frozen=True, slots=True)
class EditAction:
    """One run of a parameter's `pre_edit` or `post_edit`. No write is open while it runs."""

    device: Device
    description: AnyDescription
    parameter: AnyParameter
    method: Method
    old: Value
    new: Value
    """Before the write, what is asked for. After it, what the device holds."""
    actor: Actor
    deadline_us: int
    """When the write stops waiting for it."""


RunEditAction: TypeAlias = Callable[[EditAction], Awaitable[str | None]]
"""Gives why the method aborted, or None if it ran to its end. A pre-edit's abort is a veto."""

Planned: TypeAlias = Callable[[str, str, int], Awaitable[Sequence[Setting]]]
"""From a site, a tag and a time to the changes planned until then, oldest first."""


async def skip_edit_action(action: EditAction) -> str | None:
    return None


async def nothing_planned(site: str, tag: str, until_us: int) -> Sequence[Setting]:
    return ()
