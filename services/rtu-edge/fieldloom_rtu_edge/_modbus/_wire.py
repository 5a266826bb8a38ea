"""Reads and writes on a Modbus channel, whatever carries them."""

import struct
from typing import Protocol

from fieldloom.framing import Skip
from fieldloom.modbus import Table, Write
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import BusyError, GarbledError, NoReplyError
from fieldloom_rtu_edge._modbus._rtu_link import RtuLink
from fieldloom_rtu_edge._modbus._tcp_link import TcpLink
from fieldloom_rtu_edge._skipped import count_skipped

_READ = struct.Struct(">BHH")
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "still working",
    6: "busy",
    8: "memory parity error",
    10: "the gateway has no path to it",
    11: "the gateway got no reply from it",
}
_BUSY = (5, 6)
_FROM_GATEWAY = (10, 11)


class RefusedError(Exception):
    """The device itself answered, with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(_exception_text(code))
        self.code = code


class _Link(Protocol):
    @property
    def is_open(self) -> bool: ...

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def exchange(self, unit: int, pdu: bytes) -> bytes:
        """The PDU of this unit's reply to this function. A write is sent once at most."""


class ModbusWire:
    def __init__(self, link: _Link) -> None:
        self._link = link

    @property
    def is_open(self) -> bool:
        return self._link.is_open

    async def open(self) -> None:
        await self._link.open()

    async def close(self) -> None:
        await self._link.close()

    async def read(self, unit: int, table: Table, offset: int, count: int) -> bytes:
        """The reply's payload. Raises `RefusedError` or `WireError`."""
        reply = await self._exchange(unit, _READ.pack(table.read_function, offset, count))
        if len(reply) < 2 or not reply[1] == len(reply) - 2 == table.payload_size(count):
            count_skipped(Skip.LENGTH)
            raise GarbledError("the reply is garbled: it is not as long as the request asked for")
        return reply[2:]

    async def write(
        self, unit: int, function: int, offset: int, count: int, payload: bytes
    ) -> None:
        """Sent once. Raises `RefusedError`, `WireError`, or `ValueError` with nothing sent."""
        write = Write(function, offset, count, payload)
        if await self._exchange(unit, write.encode()) != write.echo:
            raise GarbledError("the reply is garbled: it does not repeat what was written")

    async def _exchange(self, unit: int, pdu: bytes) -> bytes:
        reply = await self._link.exchange(unit, pdu)
        if reply[0] < 0x80:
            return reply
        if len(reply) != 2:
            count_skipped(Skip.LENGTH)
            raise GarbledError("the reply is garbled: an exception has one byte")
        if reply[1] in _BUSY:
            raise BusyError(_exception_text(reply[1]))
        if reply[1] in _FROM_GATEWAY:
            raise NoReplyError(_exception_text(reply[1]))
        raise RefusedError(reply[1])


def modbus_wire(url: ChannelUrl, timeout_s: float) -> ModbusWire:
    if url.scheme == "modbus-tcp":
        return ModbusWire(TcpLink(url.host, url.port, timeout_s))
    return ModbusWire(RtuLink(url, timeout_s))


def _exception_text(code: int) -> str:
    return f"{_EXCEPTIONS.get(code, 'unknown error')} (Modbus exception {code})"
