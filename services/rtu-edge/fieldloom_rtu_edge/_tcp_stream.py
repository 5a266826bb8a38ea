"""A TCP connection to a serial device server, which passes a line's bytes as they are."""

import asyncio
import socket
from typing import Any

from fieldloom_rtu_edge._byte_stream import ByteStream
from fieldloom_rtu_edge._failures import NoConnectionError, cannot_connect

LEAST_PATIENCE_S = 2.0


def limit_delivery(connection: Any, timeout_s: float) -> None:
    """Have the system drop a connection on which a request stays undelivered past its timeout.

    It would otherwise go on trying for a quarter of an hour, and a write that was given up long
    ago would reach the device when the network came back. Only Linux has the option.
    """
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        milliseconds = round(1000 * max(timeout_s, LEAST_PATIENCE_S))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)


class TcpStream(ByteStream):
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        super().__init__()
        self._host = host
        self._port = port
        self._timeout_s = timeout_s
        self._socket: socket.socket | None = None

    async def open(self) -> None:
        await self.close()
        try:
            async with asyncio.timeout(max(self._timeout_s, LEAST_PATIENCE_S)):
                connection = await self._connect()
        except OSError as error:
            raise cannot_connect(self._host, self._port, error) from None
        self._socket = connection
        self._listen(connection.fileno())

    async def close(self) -> None:
        self.give_up()

    def give_up(self) -> None:
        super().give_up()
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def lost_error(self) -> NoConnectionError:
        return NoConnectionError("the connection was lost")

    async def _connect(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        failure = OSError("the host has no address")
        found = await loop.getaddrinfo(self._host, self._port, type=socket.SOCK_STREAM)
        for family, _, _, _, address in found:
            try:
                return await self._connect_to(family, address)
            except OSError as error:
                failure = error
        raise failure

    async def _connect_to(self, family: int, address: tuple[Any, ...]) -> socket.socket:
        connection = socket.socket(family)
        try:
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await asyncio.get_running_loop().sock_connect(connection, address)
            limit_delivery(connection, self._timeout_s)
        except BaseException:
            connection.close()
            raise
        return connection
