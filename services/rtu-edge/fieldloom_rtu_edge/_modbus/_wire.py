"""A Modbus TCP connection. pymodbus frames the requests and matches the replies."""

import asyncio
import logging
import struct
from dataclasses import dataclass
from typing import cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import DecodePDU, ModbusPDU

from fieldloom.modbus import Table, Write
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._failures import (
    BusyError,
    GarbledError,
    NoConnectionError,
    NoReplyError,
    TimedOutError,
    cannot_connect,
)

# It would log each timeout of each poll. The line says once what is wrong.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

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


@dataclass(slots=True)
class _Pdu:
    """As much of a request or reply as pymodbus looks at."""

    function_code: int
    data: bytes
    dev_id: int = 0
    transaction_id: int = 0
    retries: int = 0


class _Undecoded(DecodePDU):
    """Leaves a reply as bytes: our decoders are faster, and no garbage makes this one raise."""

    def decode(self, frame: bytes) -> ModbusPDU:
        return cast("ModbusPDU", _Pdu(frame[0], frame[1:]))

    def encode(self, pdu: ModbusPDU) -> bytes:
        return cast("_Pdu", pdu).data


class ModbusWire:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._host = host
        self._port = port
        self._timeout_s = timeout_s
        self._client: AsyncModbusTcpClient | None = None
        self._asking = False
        self._heard_bytes = False

    @property
    def is_open(self) -> bool:
        return self._client is not None and self._client.connected

    async def open(self) -> None:
        await self.close()
        client = AsyncModbusTcpClient(
            self._host,
            port=self._port,
            timeout=self._timeout_s,
            retries=0,
            reconnect_delay=0,
            trace_packet=self._on_packet,
            trace_connect=self._on_connection,
        )
        client.ctx.framer.decoder = _Undecoded(is_server=False)
        try:
            # The client's own `connect` would hide the cause of a failure.
            async with asyncio.timeout(max(self._timeout_s, 2.0)):
                await client.ctx.call_create()
        except OSError as error:
            raise cannot_connect(self._host, self._port, error) from None
        self._client = client

    async def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    async def read(self, unit: int, table: Table, offset: int, count: int) -> bytes:
        """The reply's payload. Raises `RefusedError` or `WireError`."""
        reply = await self._exchange(unit, _READ.pack(table.read_function, offset, count))
        if len(reply) < 1 or reply[0] != len(reply) - 1 or reply[0] != table.payload_size(count):
            raise GarbledError("the reply is garbled: it is not as long as the request asked for")
        return reply[1:]

    async def write(
        self, unit: int, function: int, offset: int, count: int, payload: bytes
    ) -> None:
        """Sent once. Raises `RefusedError`, `WireError`, or `ValueError` with nothing sent."""
        write = Write(function, offset, count, payload)
        if await self._exchange(unit, write.encode()) != write.echo[1:]:
            raise GarbledError("the reply is garbled: it does not repeat what was written")

    async def _exchange(self, unit: int, pdu: bytes) -> bytes:
        request = cast("ModbusPDU", _Pdu(pdu[0], pdu[1:], unit))
        if self._client is None:
            raise NoConnectionError("the connection was lost")
        self._asking, self._heard_bytes = True, False
        try:
            reply = await self._client.execute(False, request)
        except ModbusException:
            if self._heard_bytes:
                # Nothing marks where the next frame starts, so begin afresh.
                await self.close()
                raise GarbledError("the reply is garbled, or is not for this request") from None
            raise TimedOutError(self._timeout_s) from None
        finally:
            self._asking = False
        data: bytes = reply.data
        if reply.function_code < 0x80:
            return data
        if len(data) != 1:
            raise GarbledError("the reply is garbled: an exception has one byte")
        if data[0] in _BUSY:
            raise BusyError(_exception_text(data[0]))
        if data[0] in _FROM_GATEWAY:
            raise NoReplyError(_exception_text(data[0]))
        raise RefusedError(data[0])

    def _on_packet(self, sending: bool, packet: bytes) -> bytes:
        self._heard_bytes = not sending
        return packet

    def _on_connection(self, connected: bool) -> None:
        """pymodbus would let an open request wait out its timeout on a connection that is gone."""
        if not connected and self._asking and self._client is not None:
            waiting = self._client.ctx.response_future
            if not waiting.done():
                waiting.set_exception(NoConnectionError("the connection was lost"))


def modbus_wire(url: ChannelUrl, timeout_s: float) -> ModbusWire:
    return ModbusWire(url.host, url.port, timeout_s)


def _exception_text(code: int) -> str:
    return f"{_EXCEPTIONS.get(code, 'unknown error')} (Modbus exception {code})"
