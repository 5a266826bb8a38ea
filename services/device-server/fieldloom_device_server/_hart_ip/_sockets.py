"""The TCP and UDP sockets, which make a link for each client on the allow-list."""

import asyncio
import errno
import socket
import time
from collections.abc import Awaitable, Callable
from typing import Any

from fieldloom.errors import FieldloomError
from fieldloom.hart import MalformedError, Message, MessageId, MessageKind
from fieldloom_device_server._hart_ip._allow_list import AllowList
from fieldloom_device_server._hart_ip._jobs import Jobs
from fieldloom_device_server._hart_ip._links import Link, TcpLink, UdpLink
from fieldloom_device_server._hart_ip._metrics import TURNED_AWAY


class Listener(asyncio.DatagramProtocol):
    def __init__(self, allowed: AllowList, converse: Callable[[Link], Awaitable[None]]) -> None:
        self._allowed = allowed
        self._converse = converse
        self._conversations = Jobs()
        self._server: asyncio.Server | None = None
        self._endpoint: asyncio.DatagramTransport | None = None
        self._udp_links: dict[Any, UdpLink] = {}

    async def open(self, host: str, port: int) -> None:
        self._server = await asyncio.start_server(
            self._accept, sock=_bind(socket.SOCK_STREAM, host, port)
        )
        self._endpoint, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, sock=_bind(socket.SOCK_DGRAM, host, port)
        )

    async def close(self) -> None:
        if self._server is not None:
            self._server.close()
        if self._endpoint is not None:
            self._endpoint.abort()
        await self._conversations.stop()

    def datagram_received(self, data: bytes, addr: Any) -> None:
        client = self._allowed.admit(addr[0], time.monotonic())
        if client is None or self._endpoint is None:
            return
        try:
            message = Message.decode(data)
        except MalformedError:
            TURNED_AWAY.labels("malformed").inc()
            return
        if (link := self._udp_links.get(addr)) is None:
            if (message.kind, message.message_id) != (
                MessageKind.REQUEST,
                MessageId.SESSION_INITIATE,
            ):
                TURNED_AWAY.labels("no_session").inc()
                return
            link = self._udp_links[addr] = UdpLink(client, self._endpoint, addr)
            self._conversations.start(self._serve(link, addr))
        link.arrive(message)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")  # None if the client has gone already.
        if client := peer and self._allowed.admit(peer[0], time.monotonic()):
            self._conversations.start(self._serve(TcpLink(client, reader, writer)))
        else:
            writer.transport.abort()

    async def _serve(self, link: Link, udp_peer: Any = None) -> None:
        try:
            await self._converse(link)
        finally:
            link.close()
            self._udp_links.pop(udp_peer, None)


def _bind(kind: socket.SocketKind, host: str, port: int) -> socket.socket:
    tcp = kind is socket.SOCK_STREAM
    what = f"{'TCP' if tcp else 'UDP'} port {port} on {host}"
    bound = None
    try:
        bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
        if bound.family is socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if tcp:  # On UDP, SO_REUSEADDR would let two servers share the port unnoticed.
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        bound.bind((host, port))
        if tcp:
            bound.listen()
    except OSError as error:
        if bound is not None:
            bound.close()
        if error.errno == errno.EADDRINUSE:
            raise FieldloomError(
                f"the HART-IP server's {what} is already in use; "
                "set FIELDLOOM_HART_IP_PORT to another"
            ) from None
        raise FieldloomError(
            f"the HART-IP server cannot listen on {what}: {error.strerror}"
        ) from None
    return bound
