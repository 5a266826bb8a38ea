"""Modbus RTU in front of several units: over TCP, or on a pseudo-terminal."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from fieldloom.modbus import RtuFrame, RtuRequestDecoder, frame_silence_s
from fieldloom_sim._modbus._server import ModbusServer
from fieldloom_sim._modbus._unit import ModbusUnit
from fieldloom_sim._terminal import Terminal
from fieldloom_sim._wire import Link

_BATCH = 4
"""How many bytes an adapter hands over at a time."""


class ModbusRtuServer(ModbusServer):
    """A serial device server with its line. A unit id that is not in `units` gets no answer.

    With a `baud`, frames take their real time. With `echo`, the client hears its own requests.
    """

    def __init__(
        self,
        units: Mapping[int, ModbusUnit],
        *,
        baud: int | None = None,
        echo: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(units, **options)
        self.baud = baud
        self.echo = echo
        self.before_reply: deque[bytes] = deque()
        """Each of the coming replies has one of these sent ahead of it."""
        self.damage_replies = 0
        """How many of the coming replies have a bit flipped."""
        self.shortest_silence_s = math.inf
        """Between a reply and the next request."""
        self._sent_at = -math.inf

    @property
    def url(self) -> str:
        return f"modbus-rtu+tcp://{self._authority}{self._query}"

    @property
    def _query(self) -> str:
        return f"?baud={self.baud}" if self.baud else ""

    def _converse(self, link: Link) -> Callable[[bytes], None]:
        decoder = RtuRequestDecoder()
        self._links.add(link)
        link.on_write = self._note_sent

        def receive(data: bytes) -> None:
            silence_s = time.monotonic() - self._sent_at
            self.shortest_silence_s = min(self.shortest_silence_s, silence_s)
            if self.echo:
                link.send(data)
            for item in [*decoder.feed(data), *decoder.pause()]:
                if isinstance(item, RtuFrame):
                    self._serve(link, item)

        return receive

    def _note_sent(self) -> None:
        self._sent_at = time.monotonic()

    def _serve(self, link: Link, request: RtuFrame) -> None:
        answer = self._answer(request.unit, request.pdu)
        if answer is None or request.unit not in self.units:
            return
        data = bytearray(RtuFrame(request.unit, answer.pdu).encode())
        if self.damage_replies > 0:
            self.damage_replies -= 1
            data[-3] ^= 0x01
        if self.before_reply:
            data[:0] = self.before_reply.popleft()
        delay = answer.delay + self.latency_s
        if not self.baud:
            self._send(link, bytes(data), delay)
            return
        character_s = 11 / self.baud
        delay += len(request.encode()) * character_s + frame_silence_s(self.baud)
        # Timers that lie closer than a millisecond or two may run in any order.
        batch = max(_BATCH, math.ceil(0.005 / character_s))
        for at in range(0, len(data), batch):
            self._send(link, bytes(data[at : at + batch]), delay + (at + batch) * character_s)


class ModbusSerialServer(ModbusRtuServer):
    """An RS-485 line behind an adapter, which is plugged in at `path` within `async with`."""

    def __init__(self, units: Mapping[int, ModbusUnit], path: Path, **options: Any) -> None:
        super().__init__(units, **options)
        self._terminal = Terminal(path, lambda data: self._receive(data))

    @property
    def url(self) -> str:
        return f"modbus-rtu://{self._terminal.path}{self._query}"

    async def __aenter__(self) -> Self:
        self._link = Link(self._terminal.write, hang_up=self._terminal.unplug)
        self._receive: Callable[[bytes], None] = self._converse(self._link)
        self._terminal.plug_in()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._link.close()
        self._forget(self._link)
