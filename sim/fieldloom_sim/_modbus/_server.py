"""Modbus TCP in front of several units, as a gateway to a serial line is."""

import struct
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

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


class ModbusServer(Server):
    """A unit id that is not in `units` gets exception 11."""

    def __init__(
        self,
        units: Mapping[int, ModbusUnit],
        *,
        host: str = LOOPBACK,
        port: int = 0,
        clock: Clock = run_time,
    ) -> None:
        super().__init__(host, port, clock)
        self.units = dict(units)
        self.requests: deque[ModbusRequest] = deque(maxlen=LOG_LENGTH)

    @property
    def url(self) -> str:
        return f"modbus-tcp://{self._authority}"

    def _converse(self, link: Link) -> Callable[[bytes], None]:
        pending = bytearray()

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
                    self._send(link, header + answer.pdu, answer.delay)

        return receive

    def _answer(self, unit: int, request: bytes) -> Answer | None:
        now = self._clock()
        start = READ_REQUEST.unpack_from(request.ljust(READ_REQUEST.size, b"\0"))
        self.requests.append(ModbusRequest(now, unit, *start))
        if Fault.SILENT in self.faults:
            return None
        if unit not in self.units:
            return Answer(exception_reply(request, ExceptionCode.NO_SUCH_UNIT))
        return self.units[unit].answer(request, now)
