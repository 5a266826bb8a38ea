"""What every server does with sockets, whichever protocol it speaks."""

import asyncio
import errno
import os
import random
import socket
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Self, cast

from fieldloom.errors import FieldloomError
from fieldloom_sim._faults import SLOW_S, Fault
from fieldloom_sim._signals import Clock

LOOPBACK = "127.0.0.1"
LOG_LENGTH = 10_000
MAX_CONNECTIONS = 256
MAX_LATE_REPLIES = 256


class PortError(FieldloomError):
    """The port is taken or forbidden. Another might do."""


class Link:
    """The way back to one client. A late reply does not hold up those after it."""

    def __init__(self, write: Callable[[bytes], None], hang_up: Callable[[], None]) -> None:
        self._write = write
        self._hang_up = hang_up
        self._late: set[asyncio.TimerHandle] = set()
        self.closed = False
        self.on_write: Callable[[], None] = lambda: None

    @property
    def unsent(self) -> int:
        return 0 if self.closed else len(self._late)

    def send(self, data: bytes, delay: float = 0) -> None:
        if self.closed:
            return
        if not delay:
            self.on_write()
            self._write(data)
        elif len(self._late) < MAX_LATE_REPLIES:

            def send_now() -> None:
                self._late.discard(timer)
                self.on_write()
                self._write(data)

            timer = asyncio.get_running_loop().call_later(delay, send_now)
            self._late.add(timer)

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            for timer in self._late:
                timer.cancel()
            self._hang_up()


class Server(ABC):
    """Listens within `async with`. With port 0 it picks one, and keeps it when entered again."""

    def __init__(self, host: str, port: int, clock: Clock) -> None:
        self.host = host
        self.port = port
        self.faults: set[Fault] = set()
        """Of the whole link: silent, slow, or garbage that breaks even the protocol's framing."""
        self.slow_s = SLOW_S
        self._clock = clock
        self._random = random.Random(0)
        self._listener: asyncio.Server | None = None
        self._connections: set[asyncio.Transport] = set()

    @property
    def connections(self) -> int:
        return len(self._connections)

    def drop_connections(self) -> None:
        for transport in list(self._connections):
            transport.abort()

    async def __aenter__(self) -> Self:
        listener = self._bind(socket.SOCK_STREAM, self.port)
        self.port = listener.getsockname()[1]
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: _Connection(self), sock=listener
        )
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._listener is not None:
            listener, self._listener = self._listener, None
            listener.close()
            self.drop_connections()
            await listener.wait_closed()
        await asyncio.sleep(0)  # A transport closes its socket on the loop's next turn.

    @abstractmethod
    def _converse(self, link: Link) -> Callable[[bytes], None]:
        """Give what takes a new TCP connection's bytes."""

    def _forget(self, link: Link) -> None:  # noqa: B027
        """The connection has ended."""

    def _send(self, link: Link, data: bytes, delay: float = 0) -> None:
        if Fault.GARBAGE in self.faults:
            data = b"\xff" * 4 + self._random.randbytes(len(data))
        link.send(data, delay + self.slow_s * (Fault.SLOW in self.faults))

    @property
    def _authority(self) -> str:
        host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(self.host, self.host)
        return f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"

    def _bind(self, kind: socket.SocketKind, port: int) -> socket.socket:
        endpoint = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET, kind)
        try:
            if kind is socket.SOCK_STREAM:
                # Not for UDP, where it would let two servers share the port.
                endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            endpoint.bind((self.host, port))
            if kind is socket.SOCK_STREAM:
                endpoint.listen()
        except (OSError, TypeError) as error:
            endpoint.close()
            number = getattr(error, "errno", None)
            if number is None or number < 0 or number == errno.EADDRNOTAVAIL:
                raise FieldloomError(f"{self.host!r} is not an address of this machine") from None
            place = f"{'TCP' if kind is socket.SOCK_STREAM else 'UDP'} port {port} on {self.host}"
            if number == errno.EADDRINUSE:
                raise PortError(f"{place} is already in use") from None
            raise PortError(f"cannot listen on {place}: {os.strerror(number)}") from None
        return endpoint


class _Connection(asyncio.Protocol):
    def __init__(self, server: Server) -> None:
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast("asyncio.Transport", transport)
        self._link = Link(self._write, self._transport.close)
        self._receive = self._server._converse(self._link)
        self._server._connections.add(self._transport)
        if self._server.connections > MAX_CONNECTIONS or self._server._listener is None:
            self._link.close()

    def data_received(self, data: bytes) -> None:
        self._receive(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._link.close()
        self._server._connections.discard(self._transport)
        self._server._forget(self._link)

    def pause_writing(self) -> None:
        """A client that asks without reading is not heard until it catches up."""
        self._transport.pause_reading()

    def resume_writing(self) -> None:
        self._transport.resume_reading()

    def _write(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)
