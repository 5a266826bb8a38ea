"""A HART-IP session, over TCP or UDP."""

import asyncio
import contextlib
import itertools
import socket
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fieldloom.framing import Skip
from fieldloom.hart import (
    CheckByteError,
    Command,
    Frame,
    FrameKind,
    MalformedError,
    Message,
    MessageId,
    MessageKind,
    MessageSplitter,
    RelayRequest,
    SessionInitiate,
)
from fieldloom.site import ChannelUrl
from fieldloom.tasks import stop_tasks
from fieldloom_rtu_edge._deadline import check_deadline
from fieldloom_rtu_edge._failures import (
    GarbledError,
    NoConnectionError,
    NoReplyError,
    TimedOutError,
    WireError,
    cannot_connect,
)
from fieldloom_rtu_edge._hart._bursts import BurstOutlet
from fieldloom_rtu_edge._skipped import count_skipped
from fieldloom_rtu_edge._tcp_stream import LEAST_PATIENCE_S, limit_delivery

_INACTIVITY_MS = 30_000
_MOST_UNANSWERED = 3
"""A restarted UDP server, or a half-open TCP connection, shows only as silence."""


class _Link(asyncio.Protocol, asyncio.DatagramProtocol):
    """One socket, and the one request that may be open on it."""

    def __init__(self, peer: tuple[Any, ...] | None, on_burst: BurstOutlet) -> None:
        self.peer = peer
        """Where datagrams go. `None` on TCP."""
        self.closed = False
        self.saw_garbage: str | None = None
        self._on_burst = on_burst
        self._splitter = MessageSplitter()
        self._waiting: tuple[Message, asyncio.Future[Message]] | None = None
        self._transport: Any = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(NoConnectionError("the connection was lost"))

    def data_received(self, data: bytes) -> None:
        try:
            for message in self._splitter.feed(data):
                self._receive(message)
        except MalformedError as error:
            count_skipped(Skip.NOISE)
            self.close(GarbledError(f"the reply is garbled: {error}"))

    def datagram_received(self, data: bytes, addr: tuple[Any, ...]) -> None:
        if self.peer is None or addr[0] != self.peer[0]:
            return
        try:
            message = Message.decode(data)
        except MalformedError as error:
            count_skipped(Skip.NOISE)
            self.saw_garbage = str(error)
            return
        # A server may answer the first message from another port, and go on there.
        if self._receive(message) and message.message_id == MessageId.SESSION_INITIATE:
            self.peer = addr

    @property
    def stuck_in_message(self) -> bool:
        return self._splitter.pending > 0

    def send(self, request: Message) -> asyncio.Future[Message]:
        answer: asyncio.Future[Message] = asyncio.get_running_loop().create_future()
        self._waiting, self.saw_garbage = (request, answer), None
        if self.peer is None:
            self._transport.write(request.encode())
        else:
            self._transport.sendto(request.encode(), self.peer)
        return answer

    def close(self, why: WireError) -> None:
        if not self.closed and self._transport is not None:
            self._transport.close()
        self.closed = True
        if self._waiting is not None and not self._waiting[1].done():
            self._waiting[1].set_exception(why)

    def _receive(self, message: Message) -> bool:
        if message.kind is MessageKind.PUBLISH:
            if message.message_id == MessageId.PASS_THROUGH:
                with contextlib.suppress(GarbledError):
                    # Some servers publish with a reply's delimiter.
                    if (frame := _frame(message.body)).kind is not FrameKind.REQUEST:
                        self._on_burst(replace(frame, kind=FrameKind.BURST))
            return False
        if self._waiting is not None:
            request, answer = self._waiting
            if not answer.done() and message.answers(request):
                answer.set_result(message)
                return True
        count_skipped(Skip.LATE)
        return False


class HartIpWire:
    def __init__(self, url: ChannelUrl, timeout_s: float, retries: int) -> None:
        self._host = url.host
        self._port = url.port
        self._primary = url.primary
        self.lossy = url.transport == "udp"
        """Whether a request can get lost on the way."""
        self._timeout_s = timeout_s
        self._retries = retries
        self._link: _Link | None = None
        self._in_session = False
        self._keeper: asyncio.Task[None] | None = None
        self._turn = asyncio.Lock()
        self._sequence = itertools.count(1)
        self._unanswered = 0
        self._last_sent = 0.0
        self.on_open: Callable[[], None] = lambda: None
        self.on_burst: Callable[[Frame], None] = lambda frame: None
        self._outlet = BurstOutlet(lambda frame: self.on_burst(frame))

    @property
    def is_open(self) -> bool:
        alive = self._link is not None and not self._link.closed
        return alive and self._in_session and self._unanswered < _MOST_UNANSWERED

    async def open(self) -> None:
        await self.close()
        try:
            async with asyncio.timeout(max(self._timeout_s, LEAST_PATIENCE_S)):
                self._link = await self._connect()
        except OSError as error:
            raise cannot_connect(self._host, self._port, error) from None
        try:
            granted_ms = await self._initiate()
        except WireError as error:
            await self.close()
            where = f"{self._host}:{self._port}"
            raise NoConnectionError(f"no HART-IP session with {where}: {error}") from None
        self._in_session, self._unanswered = True, 0
        idle_s = max(min(granted_ms or _INACTIVITY_MS, _INACTIVITY_MS) / 3000, 0.05)
        self._keeper = asyncio.create_task(self._keep_alive(idle_s))
        self.on_open()

    async def close(self) -> None:
        keeper, self._keeper = self._keeper, None
        if keeper is not None:
            await stop_tasks([keeper])
        try:
            # Servers have few sessions, and would keep this one until it times out.
            if self._in_session:
                with contextlib.suppress(WireError):
                    await self._call(MessageId.SESSION_CLOSE, b"", min(self._timeout_s, 0.5))
        finally:
            self._in_session = False
            if self._link is not None:
                self._link.close(NoConnectionError("the session was closed"))
                self._link = None

    async def exchange(self, request: Frame) -> Frame:
        if request.primary != self._primary:
            request = _from_master(request, self._primary)
        reply = _frame(await self._call(MessageId.PASS_THROUGH, request.encode(), self._timeout_s))
        if not reply.answers(request):
            count_skipped(Skip.LATE)
            raise GarbledError("the reply is from another device, or to another command")
        return reply

    async def _connect(self) -> _Link:
        loop = asyncio.get_running_loop()
        if not self.lossy:
            link = _Link(None, self._outlet)
            transport, _ = await loop.create_connection(lambda: link, self._host, self._port)
            limit_delivery(transport.get_extra_info("socket"), self._timeout_s)
            return link
        found = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_DGRAM)
        # Field equipment seldom has IPv6, and over UDP there is no refusal to fall back on.
        family, _, _, _, peer = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        # The socket stays unconnected, or a reply from another port would never arrive.
        link = _Link(peer, self._outlet)
        return (await loop.create_datagram_endpoint(lambda: link, family=family))[1]

    async def _initiate(self) -> int:
        body = SessionInitiate(_INACTIVITY_MS, master_type=int(self._primary)).encode()
        tries_left = self._retries if self.lossy else 0
        while True:
            try:
                granted = await self._call(MessageId.SESSION_INITIATE, body, self._timeout_s)
                return SessionInitiate.parse(granted).inactivity_ms
            except MalformedError as error:
                raise GarbledError(f"the reply is garbled: {error}") from None
            except NoReplyError:
                if not tries_left:
                    raise
                tries_left -= 1

    async def _keep_alive(self, idle_s: float) -> None:
        while self.is_open:
            await asyncio.sleep(max(self._last_sent + idle_s - time.monotonic(), 0.01))
            if time.monotonic() >= self._last_sent + idle_s and not self._turn.locked():
                with contextlib.suppress(WireError):
                    await self._call(MessageId.KEEP_ALIVE, b"", self._timeout_s)

    async def _call(self, message_id: MessageId, body: bytes, timeout_s: float) -> bytes:
        async with self._turn:
            check_deadline()
            link = self._link
            if link is None or link.closed:
                raise NoConnectionError("the connection was lost")
            request = Message.request(message_id, next(self._sequence) & 0xFFFF, body)
            self._last_sent = time.monotonic()
            self._unanswered += 1
            try:
                async with asyncio.timeout(timeout_s):
                    answer = await link.send(request)
            except TimeoutError:
                if link.stuck_in_message:
                    count_skipped(Skip.CUT)
                    link.saw_garbage = "it was cut short"
                    link.close(NoConnectionError("the session was closed"))
                if link.saw_garbage:
                    raise GarbledError(f"the reply is garbled: {link.saw_garbage}") from None
                raise TimedOutError(timeout_s) from None
            if not answer.succeeded:
                raise NoReplyError(answer.status_text)
            self._unanswered = 0
            return answer.body


def _frame(body: bytes) -> Frame:
    try:
        return Frame.decode(body)
    except MalformedError as error:
        count_skipped(Skip.CHECKSUM if isinstance(error, CheckByteError) else Skip.LENGTH)
        raise GarbledError(f"the reply is garbled: {error}") from None


def _from_master(request: Frame, primary: bool) -> Frame:
    """A frame inside command 77 has a master bit of its own."""
    data = request.data
    if request.command == Command.RELAY:
        with contextlib.suppress(MalformedError):
            relay = RelayRequest.parse(data)
            data = replace(relay, frame=replace(relay.frame, primary=primary)).encode()
    return replace(request, data=data, primary=primary)
