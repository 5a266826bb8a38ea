"""Modbus TCP in front of several units, as a gateway to a serial line is."""

import contextlib
import struct
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from fieldloom.modbus import Write
from fieldloom_sim._faults import Fault
from fieldloom_sim._modbus._unit import (
    READ_REQUEST,
    Answer,
    ExceptionCode,
    ModbusUnit,
    exception_reply,
)
from fieldloom_sim._signals import Clock, run_time
from fieldloom_sim._wire import LOG_LENGTH, LOOPBACK, Link, Server

_HEADER = struct.Struct(">HHHB")
_MAX_PDU = 253


@dataclass(frozen=True, slots=True)
class ModbusRequest:
    time: float
    unit: int
    function: int
    offset: int
    count: int
    payload: bytes = b""
    """Of a write."""


def record(now: float, unit: int, request: bytes) -> ModbusRequest:
    if request[0] > 4:
        with contextlib.suppress(ValueError):
            write = Write.parse(request)
            return ModbusRequest(
                now, unit, write.function, write.offset, write.count, write.payload
            )
    start = READ_REQUEST.unpack_from(request.ljust(READ_REQUEST.size, b"\0"))
    return ModbusRequest(now, unit, *start)


class ModbusServer(Server):
    """A unit id that is not in `units` gets exception 11. Each reply takes `latency_s`."""

    def __init__(
        self,
        units: Mapping[int, ModbusUnit],
        *,
        host: str = LOOPBACK,
        port: int = 0,
        latency_s: float = 0,
        clock: Clock = run_time,
    ) -> None:
        super().__init__(host, port, clock)
        self.units = dict(units)
        self.latency_s = latency_s
        self.requests: deque[ModbusRequest] = deque(maxlen=LOG_LENGTH)
        self.most_open = 0
        """The most requests that were waiting for their replies at once. It needs a latency."""
        self._links: set[Link] = set()

    @property
    def url(self) -> str:
        return f"modbus-tcp://{self._authority}"

    def _converse(self, link: Link) -> Callable[[bytes], None]:
        pending = bytearray()
        self._links.add(link)

        def receive(data: bytes) -> None:
            pending.extend(data)
            while len(pending) >= _HEADER.size:
                transaction, protocol, length, unit = _HEADER.unpack_from(pending)
                if protocol != 0 or not 1 <= length - 1 <= _MAX_PDU:
                    link.close()  # Nothing marks where the next request starts.
                    return
                end = _HEADER.size + length - 1
                if len(pending) < end:
                    return
                request = bytes(pending[_HEADER.size : end])
                del pending[:end]
                if answer := self._answer(unit, request):
                    header = _HEADER.pack(transaction, 0, len(answer.pdu) + 1, unit)
                    self._send(link, header + answer.pdu, answer.delay + self.latency_s)

        return receive

    def _forget(self, link: Link) -> None:
        self._links.discard(link)

    def _answer(self, unit: int, request: bytes) -> Answer | None:
        now = self._clock()
        self.requests.append(record(now, unit, request))
        self.most_open = max(self.most_open, 1 + sum(link.unsent for link in self._links))
        if Fault.SILENT in self.faults:
            return None
        if unit not in self.units:
            return Answer(exception_reply(request, ExceptionCode.NO_SUCH_UNIT))
        return self.units[unit].answer(request, now)
