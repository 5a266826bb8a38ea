"""What carries HART frames for a channel."""

from collections.abc import Callable
from typing import Protocol

from fieldloom.hart import Frame
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._hart._ip_wire import HartIpWire


class HartWire(Protocol):
    lossy: bool
    """Whether a request can get lost on the way, so that silence is worth a second try."""
    on_open: Callable[[], None]
    on_burst: Callable[[Frame], None]
    """Hears burst frames and published messages, at any time while the wire is open."""

    @property
    def is_open(self) -> bool: ...

    async def open(self) -> None:
        """Raises `WireError`."""

    async def close(self) -> None: ...

    async def exchange(self, request: Frame) -> Frame:
        """Send the request once, with this wire's master bit. Raises `WireError`."""


def hart_wire(url: ChannelUrl, timeout_s: float, retries: int) -> HartWire:
    return HartIpWire(url, timeout_s, retries)
