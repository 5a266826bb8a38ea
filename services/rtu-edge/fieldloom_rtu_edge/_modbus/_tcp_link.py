"""A Modbus TCP connection. pymodbus frames the requests and matches the replies."""

import asyncio
import logging
from dataclasses import dataclass
from typing import cast

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from fieldloom.framing import Skip
from fieldloom_rtu_edge._failures import (
    GarbledError,
    NoConnectionError,
    TimedOutError,
    WireError,
    cannot_connect,
)
from fieldloom_rtu_edge._skipped import count_skipped
from fieldloom_rtu_edge._tcp_stream import LEAST_PATIENCE_S, limit_delivery

# It would log each timeout of each poll. The line says once what is wrong.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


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


class _Framer(FramerSocket):
    """Counts what pymodbus skips without a word."""

    def __init__(self) -> None:
        super().__init__(_Undecoded(is_server=False))
        self.request: _Pdu | None = None
        self.garbled = False
        self.numbers_replies = False
        """Some servers put 0 in every reply. pymodbus takes that for any request's number."""

    def decode(self, data: bytes) -> tuple[int, int, int, bytes]:
        found = used, unit, transaction, pdu = super().decode(data)
        request = self.request
        if not used:
            return found
        if pdu and (request is None or transaction not in (0, request.transaction_id)):
            count_skipped(Skip.LATE)
            self.numbers_replies |= transaction != 0
        elif (
            pdu
            and request
            and pdu[0] & 0x7F == request.function_code
            and request.dev_id in (0, unit)
        ):
            self.numbers_replies = transaction != 0
        else:
            count_skipped(Skip.NOISE)
            self.garbled = True
        return found


class TcpLink:
    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._host = host
        self._port = port
        self._timeout_s = timeout_s
        self._client: AsyncModbusTcpClient | None = None
        self._framer = _Framer()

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
            trace_connect=self._on_connection,
        )
        client.ctx.framer = self._framer
        try:
            # The client's own `connect` would hide the cause of a failure.
            async with asyncio.timeout(max(self._timeout_s, LEAST_PATIENCE_S)):
                transport, _ = await client.ctx.call_create()
            self._client = client
            limit_delivery(transport.get_extra_info("socket"), self._timeout_s)
        except OSError as error:
            raise cannot_connect(self._host, self._port, error) from None

    async def close(self) -> None:
        self._hang_up()

    async def exchange(self, unit: int, pdu: bytes) -> bytes:
        client, framer = self._client, self._framer
        if client is None or not client.connected:
            raise NoConnectionError("the connection was lost")
        framer.request, framer.garbled = _Pdu(pdu[0], pdu[1:], unit), False
        try:
            reply = await client.execute(False, cast("ModbusPDU", framer.request))
        except ModbusException:
            raise self._gave_up(client) from None
        except asyncio.CancelledError:
            self._gave_up(client)
            raise
        finally:
            framer.request = None
        return bytes([reply.function_code]) + cast("_Pdu", reply).data

    def _gave_up(self, client: AsyncModbusTcpClient) -> WireError:
        cut = bool(client.ctx.recv_buffer)
        if cut:
            count_skipped(Skip.CUT)
        # Nothing would mark where the next frame starts, or which request it answers.
        if cut or self._framer.garbled or not self._framer.numbers_replies:
            self._hang_up()
        if cut or self._framer.garbled:
            return GarbledError("the reply is garbled, or is not for this request")
        return TimedOutError(self._timeout_s)

    def _hang_up(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()

    def _on_connection(self, connected: bool) -> None:
        """pymodbus would let an open request wait out its timeout on a connection that is gone."""
        if not connected and self._framer.request is not None and self._client is not None:
            waiting = self._client.ctx.response_future
            if not waiting.done():
                waiting.set_exception(NoConnectionError("the connection was lost"))
