"""Modbus RTU, on a serial port or through a serial device server."""

import struct
import time
from functools import partial

from fieldloom.framing import Skip
from fieldloom.modbus import (
    LONGEST_RTU_FRAME,
    MAX_OFFSET,
    WRITE_FUNCTIONS,
    RtuFrame,
    RtuReplyDecoder,
    Table,
    frame_silence_s,
)
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._byte_stream import ByteStream
from fieldloom_rtu_edge._failures import NoReplyError, TimedOutError
from fieldloom_rtu_edge._half_duplex import HalfDuplex, Outgoing, Timing
from fieldloom_rtu_edge._owed import Match
from fieldloom_rtu_edge._serial_port import PortSettings, SerialPort
from fieldloom_rtu_edge._tcp_stream import TcpStream

_LONGEST_GUARD_S = 0.25
_MOST_UNANSWERED = 8
"""A device server that has lost its way shows only as silence, and a new connection often helps."""
_MOST_BYTES = 16 * LONGEST_RTU_FRAME
"""Between two requests. Over TCP, a peer that babbles could take all of the processor."""
_READ = struct.Struct(">BHH")
_TABLES = {table.read_function: table for table in Table}


class RtuLink(HalfDuplex[RtuFrame, RtuFrame]):
    def __init__(self, url: ChannelUrl, timeout_s: float) -> None:
        settings = PortSettings(url.path, url.baud, url.parity, url.stop_bits, url.rts)
        stream: ByteStream = (
            SerialPort(settings) if url.is_serial else TcpStream(url.host, url.port, timeout_s)
        )
        guard_s = min(timeout_s / 2, _LONGEST_GUARD_S)
        self._replies = RtuReplyDecoder()
        super().__init__(
            stream,
            self._replies,
            Timing(timeout_s, settings.character_s, LONGEST_RTU_FRAME, guard_s),
        )
        self._url = url
        self._opened_at = 0.0
        self._unanswered = 0
        self._start = b""
        """The first bytes heard since the last request, which are its echo or its reply's."""
        self._bytes_heard = 0

    async def open(self) -> None:
        await super().open()
        self._opened_at, self._unanswered, self._bytes_heard = time.monotonic(), 0, 0
        self._replies.heard_echo = False

    async def exchange(self, unit: int, pdu: bytes) -> bytes:
        if unit == 0:
            raise NoReplyError("nothing was sent: on an RTU line, unit 0 means every device")
        try:
            reply = await self._exchange(RtuFrame(unit, pdu))
        except TimedOutError:
            self._unanswered += 1
            if self._unanswered >= _MOST_UNANSWERED and not self._url.is_serial:
                await self.close()
            raise
        self._unanswered = 0
        return reply.pdu

    def _prepare(self, request: RtuFrame, now: float) -> Outgoing:
        reads = request.pdu[0] not in WRITE_FUNCTIONS
        head = _reply_head(request)
        # The reply to function 5 or 6 is its request again, so an echo would confirm a write that
        # no device took. Most reads cannot be mistaken so, and show whether the adapter echoes.
        echoes = self._url.echo or self._replies.heard_echo
        self._replies.expect_echo(request if echoes or not request.pdu.startswith(head) else None)
        self._start, self._bytes_heard = b"", 0
        # A device server may pass a reply on only once it has all of it.
        size = 5 + head[1] if reads else 8
        extra_s = 0 if self._url.is_serial else size * self._timing.character_s
        return Outgoing(request.unit, request.encode(), reads, extra_s)

    def _turn_at(self, now: float) -> float:
        silence_s = frame_silence_s(self._url.baud)
        if self._decoder.pending:
            silence_s = max(silence_s, self._timing.pause_s)
        # A device server may first hand over what it heard while nobody was connected.
        return max(self._heard_at + silence_s, self._opened_at + self._timing.pause_s)

    def _alike(self, request: RtuFrame, other: RtuFrame) -> bool:
        return (request.unit, request.pdu[0]) == (other.unit, other.pdu[0])

    def _marker(self, request: RtuFrame) -> RtuFrame:
        """The same read, shorter if it can be. Even a refusal of it serves the purpose."""
        function, offset, count = _READ.unpack(request.pdu)
        step = 8 if _TABLES[function].holds_bits else 1
        count = count - step if count > step else step + 1
        return RtuFrame(
            request.unit, _READ.pack(function, min(offset, MAX_OFFSET + 1 - count), count)
        )

    def _on_data(self, data: bytes) -> None:
        self._start = (self._start + data)[: 2 * LONGEST_RTU_FRAME]
        self._bytes_heard += len(data)
        super()._on_data(data)
        if self._bytes_heard > _MOST_BYTES and not self._url.is_serial:
            self._stream.give_up()

    def _hear(self, items: list[RtuFrame | Skip], now: float, *, fresh: bool) -> None:
        for item in items:
            asked = self._owed.open_request
            if isinstance(item, Skip):
                self._skip(item)
                if item is Skip.CHECKSUM and asked is not None:
                    start = self._start.removeprefix(asked.encode())
                    self._spoilt |= start.startswith(bytes([asked.unit]) + _reply_head(asked))
            elif self._settle(item, partial(_fits, item), now) is Match.STRAY:
                mistaken = asked is not None and self._alike(asked, item)
                self._skip(Skip.LENGTH if mistaken and item.pdu[0] in _TABLES else Skip.LATE)
                self._spoilt |= mistaken


def _reply_head(request: RtuFrame) -> bytes:
    """How the PDU of a reply that is no exception begins."""
    function = request.pdu[0]
    if function in WRITE_FUNCTIONS:
        return request.pdu[:5]
    return bytes([function, _TABLES[function].payload_size(int.from_bytes(request.pdu[3:5]))])


def _fits(reply: RtuFrame, request: RtuFrame) -> bool:
    refusal = bytes([request.pdu[0] | 0x80])
    return reply.unit == request.unit and reply.pdu.startswith((_reply_head(request), refusal))
