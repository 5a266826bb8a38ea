"""One client's messages, over TCP or UDP."""

import asyncio
from collections.abc import Iterator
from typing import Any, Protocol

from fieldloom.hart import MalformedError, Message, MessageSplitter
from fieldloom_device_server._hart_ip._metrics import TURNED_AWAY

_MOST_WAITING_DATAGRAMS = 64
_MOST_UNSENT_BYTES = 2**20


class Link(Protocol):
    client: str
    """Its address."""
    may_repeat: bool
    """Whether a message that the client sent once can arrive twice."""

    async def receive(self) -> Message | None:
        """`None` once there will be no more. Nothing is lost if the wait is cancelled."""

    def send(self, message: Message) -> None: ...

    def close(self) -> None: ...


class TcpLink:
    may_repeat = False

    def __init__(
        self, client: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.client = client
        self._reader = reader
        self._writer = writer
        self._splitter = MessageSplitter()
        self._messages: Iterator[Message] = iter(())

    async def receive(self) -> Message | None:
        try:
            # A client that does not read its replies is not listened to.
            await self._writer.drain()
            while (message := next(self._messages, None)) is None:
                if not (data := await self._reader.read(4096)):
                    return None
                self._messages = self._splitter.feed(data)
        except MalformedError:
            TURNED_AWAY.labels("malformed").inc()
            return None
        except OSError:
            return None
        return message

    def send(self, message: Message) -> None:
        if not self._writer.is_closing():
            self._writer.write(message.encode())

    def close(self) -> None:
        if self._writer.is_closing():
            return
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()  # An orderly close would wait for the client to read.
        else:
            self._writer.close()


class UdpLink:
    may_repeat = True

    def __init__(self, client: str, endpoint: asyncio.DatagramTransport, peer: Any) -> None:
        self.client = client
        self.closed = False
        self._endpoint: Any = endpoint  # The stubs lack `get_write_buffer_size`.
        self._peer = peer
        self._waiting: asyncio.Queue[Message] = asyncio.Queue(_MOST_WAITING_DATAGRAMS)

    def arrive(self, message: Message) -> None:
        try:
            self._waiting.put_nowait(message)
        except asyncio.QueueFull:
            TURNED_AWAY.labels("too_fast").inc()

    async def receive(self) -> Message | None:
        return None if self.closed else await self._waiting.get()

    def send(self, message: Message) -> None:
        if self.closed or self._endpoint.is_closing():
            return
        if self._endpoint.get_write_buffer_size() < _MOST_UNSENT_BYTES:
            self._endpoint.sendto(message.encode(), self._peer)

    def close(self) -> None:
        self.closed = True
