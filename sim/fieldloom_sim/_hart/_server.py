"""HART-IP version 1 over TCP or UDP: sessions, and pass-through to one device or gateway."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from fieldloom import hart
from fieldloom.hart import CommunicationError, Frame, Message, MessageId, MessageKind, MessageStatus
from fieldloom_sim._faults import Fault
from fieldloom_sim._hart._device import Answer, HartDevice
from fieldloom_sim._signals import Clock, run_time
from fieldloom_sim._wire import LOG_LENGTH, LOOPBACK, Link, Server


class HartRequest(NamedTuple):
    time: float
    message: Message
    frame: Frame | None
    """What a sound pass-through message holds."""


@dataclass(slots=True)
class _Session:
    link: Link
    inactivity_s: float
    timer: asyncio.TimerHandle | None = None
    published: int = 0


class HartIpServer(Server):
    """`inactivity_ms` is the least and the most time that a session is granted.

    With `switch_port`, a UDP session moves to a second port, as on some real gateways.
    """

    def __init__(
        self,
        device: HartDevice,
        transport: Literal["tcp", "udp"] = "tcp",
        *,
        host: str = LOOPBACK,
        port: int = 0,
        switch_port: bool = False,
        max_sessions: int = 32,
        inactivity_ms: tuple[int, int] = (1_000, 600_000),
        clock: Clock = run_time,
    ) -> None:
        super().__init__(host, port, clock)
        self.device = device
        self.transport = transport
        self.max_sessions = max_sessions
        self.inactivity_ms = inactivity_ms
        self.requests: deque[HartRequest] = deque(maxlen=LOG_LENGTH)
        self._switch_port = switch_port
        self._sessions: dict[Hashable, _Session] = {}
        self._endpoints: list[asyncio.DatagramTransport] = []

    @property
    def url(self) -> str:
        return f"hart-ip://{self._authority}{'?transport=udp' * (self.transport == 'udp')}"

    @property
    def sessions(self) -> int:
        return len(self._sessions)

    def drop_connections(self) -> None:
        """Over UDP, a client finds out only by the silence that follows."""
        super().drop_connections()
        for client in list(self._sessions):
            self._end(client)

    def publish(self, frame: Frame) -> None:
        for session in self._sessions.values():
            session.published = (session.published + 1) & 0xFFFF
            self._send(session.link, Message.publish(session.published, frame).encode())

    async def __aenter__(self) -> Self:
        if self.transport == "tcp":
            return await super().__aenter__()
        for port in [self.port, 0][: 1 + self._switch_port]:
            endpoint, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: _Endpoint(self._datagram), sock=self._bind(socket.SOCK_DGRAM, port)
            )
            self._endpoints.append(endpoint)
        self.port = self._endpoints[0].get_extra_info("sockname")[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self.drop_connections()
        while self._endpoints:
            self._endpoints.pop().abort()
        await super().__aexit__()

    def _converse(self, link: Link) -> Callable[[bytes], None]:
        splitter = hart.MessageSplitter()

        def receive(data: bytes) -> None:
            try:
                for message in splitter.feed(data):
                    if not link.closed:
                        self._receive(link, link, message)
            except hart.MalformedError:
                link.close()

        return receive

    def _forget(self, link: Link) -> None:
        self._end(link)

    def _datagram(self, endpoint: asyncio.BaseTransport, data: bytes, client: Any) -> None:
        try:
            message = Message.decode(data)
        except hart.MalformedError:
            return
        serving = self._endpoints[-1]
        if endpoint is serving or message.message_id == MessageId.SESSION_INITIATE:
            session = self._sessions.get(client)
            self._receive(client, session.link if session else _udp_link(serving, client), message)

    def _receive(self, client: Hashable, link: Link, message: Message) -> None:
        now = self._clock()
        frame, damage = _read_frame(message)
        self.requests.append(HartRequest(now, message, None if damage else frame))
        silent = Fault.SILENT in self.faults or Fault.SILENT in self.device.faults
        if silent or message.kind is not MessageKind.REQUEST:
            return
        if message.message_id == MessageId.SESSION_INITIATE:
            self._send(link, self._initiate(client, link, message).encode())
            return
        if client not in self._sessions:
            link.close()
            return
        self._keep(client)
        if frame is not None:
            if answer := self._pass_through(frame, damage, now):
                self._send(link, message.response(answer.encode()).encode(), answer.delay)
        elif message.message_id == MessageId.PASS_THROUGH:
            self._send(link, message.response(status=MessageStatus.TOO_FEW_BYTES).encode())
        elif message.message_id in (MessageId.KEEP_ALIVE, MessageId.SESSION_CLOSE):
            self._send(link, message.response().encode())
            if message.message_id == MessageId.SESSION_CLOSE:
                self._end(client)
        else:
            self._send(link, replace(message.response(), kind=MessageKind.NAK).encode())

    def _pass_through(self, frame: Frame, damage: int, now: float) -> Answer | None:
        if not damage and self.device.reaches(frame):
            return self.device.answer(frame, now)
        cause = damage or CommunicationError.NOT_DELIVERED
        return Answer(frame.reply(response_code=CommunicationError.PRESENT | cause))

    def _initiate(self, client: Hashable, link: Link, message: Message) -> Message:
        try:
            wanted = hart.SessionInitiate.parse(message.body)
        except hart.MalformedError:
            return message.response(status=MessageStatus.TOO_FEW_BYTES)
        if message.version != 1:
            return message.response(message.body, MessageStatus.VERSION_NOT_SUPPORTED)
        if wanted.master_type > 1:
            return message.response(status=MessageStatus.INVALID_MASTER_TYPE)
        # A repeat, as after a lost datagram, renews the session.
        if client not in self._sessions and len(self._sessions) >= self.max_sessions:
            return message.response(status=MessageStatus.NO_FREE_SESSION)
        least, most = self.inactivity_ms
        granted = replace(wanted, inactivity_ms=min(max(wanted.inactivity_ms or most, least), most))
        session = self._sessions.setdefault(client, _Session(link, 0))
        session.inactivity_s = granted.inactivity_ms / 1000
        self._keep(client)
        status = MessageStatus.SUCCESS if granted == wanted else MessageStatus.NEAREST_VALUE_USED
        return message.response(granted.encode(), status)

    def _keep(self, client: Hashable) -> None:
        session = self._sessions[client]
        if session.timer:
            session.timer.cancel()
        loop = asyncio.get_running_loop()
        session.timer = loop.call_later(session.inactivity_s, self._end, client)

    def _end(self, client: Hashable) -> None:
        if session := self._sessions.pop(client, None):
            if session.timer:
                session.timer.cancel()
            session.link.close()


def _read_frame(message: Message) -> tuple[Frame | None, int]:
    """The frame, if there is one, and the communication error that it deserves."""
    if message.message_id != MessageId.PASS_THROUGH:
        return None, 0
    try:
        return Frame.decode(message.body), 0
    except hart.CheckByteError as error:
        return error.frame, CommunicationError.CHECK_BYTE
    except hart.MalformedError:
        return None, 0


def _udp_link(endpoint: asyncio.DatagramTransport, client: Any) -> Link:
    def write(data: bytes) -> None:
        if not endpoint.is_closing():
            endpoint.sendto(data, client)

    return Link(write, hang_up=lambda: None)


class _Endpoint(asyncio.DatagramProtocol):
    def __init__(self, receive: Callable[[asyncio.BaseTransport, bytes, Any], None]) -> None:
        self._receive = receive

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        self._receive(self._transport, data, addr)
