"""What carries HART frames for a channel."""

from collections.abc import Callable
from typing import Protocol

from fieldloom.hart import Frame
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._hart._ip_wire import HartIpWire
from fieldloom_rtu_edge._hart._serial_wire import HartSerialWire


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
        """Ask, with this wire's master bit. Raises `WireError`. A change is sent once at most.

        On a serial loop it may first wait seconds for its turn. Cancelled then, it sends nothing.
        """


def hart_wire(url: ChannelUrl, timeout_s: float, retries: int) -> HartWire:
    """`retries` is for opening a session. Whoever calls `exchange` repeats a lost request."""
    return HartSerialWire(url, timeout_s) if url.is_serial else HartIpWire(url, timeout_s, retries)
