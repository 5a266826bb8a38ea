"""A wired HART loop, through a modem on a serial port."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace

import structlog

from fieldloom import hart
from fieldloom.framing import Skip
from fieldloom.hart import Command, DeviceStatus, Frame, FrameKind, LineFrame
from fieldloom.site import ChannelUrl
from fieldloom_rtu_edge._half_duplex import HalfDuplex, Outgoing, Timing
from fieldloom_rtu_edge._hart._arbiter import Arbiter
from fieldloom_rtu_edge._hart._bursts import BurstOutlet
from fieldloom_rtu_edge._owed import Match
from fieldloom_rtu_edge._serial_port import PortSettings, SerialPort

_IDENTITIES = (Command.IDENTITY, Command.IDENTITY_BY_TAG, Command.IDENTITY_BY_LONG_TAG)
_MOST_DEVICES = 1024


class HartSerialWire(HalfDuplex[Frame, LineFrame]):
    """`timeout_s` is the wait for a reply to start. It is never less than the link's own."""

    def __init__(self, url: ChannelUrl, timeout_s: float) -> None:
        port = SerialPort(PortSettings(url.path, hart.BAUD, "O", 1, url.rts))
        timeout_s = max(timeout_s, hart.link_quiet_s(url.primary))
        timing = Timing(timeout_s, hart.CHARACTER_S, hart.LONGEST_LINE_FRAME, guard_s=0)
        super().__init__(port, hart.LineDecoder(), timing)
        self.lossy = True
        self.on_open: Callable[[], None] = lambda: None
        self.on_burst: Callable[[Frame], None] = lambda frame: None
        self._url = url
        self._outlet = BurstOutlet(lambda frame: self.on_burst(frame))
        self._arbiter = Arbiter(url.primary, time.monotonic())
        self._preambles: dict[hart.Address, int] = {}
        self._unreported_starts: set[hart.Address] = set()
        self._echo: Frame | None = None
        self._warned_of_twin = False

    async def open(self) -> None:
        await super().open()
        self._arbiter = Arbiter(self._url.primary, time.monotonic())
        self.on_open()

    async def exchange(self, request: Frame) -> Frame:
        reply = await self._exchange(replace(request, primary=self._url.primary))
        if reply.address in self._unreported_starts and _has_status(reply):
            self._unreported_starts.remove(reply.address)
            return replace(reply, device_status=reply.device_status | DeviceStatus.COLD_START)
        return reply

    def _prepare(self, request: Frame, now: float) -> Outgoing:
        # A device that has not yet said how many preambles it needs may need the most.
        least = self._url.preambles
        needed = self._preambles.get(request.address, least or hart.MAX_PREAMBLES)
        data = LineFrame(request, max(needed, least or hart.MIN_PREAMBLES)).encode()
        self._echo = request
        self._arbiter.sent(now, now + len(data) * hart.CHARACTER_S)
        return Outgoing(request.address, data, hart.only_reads(request.command, request.data))

    def _turn_at(self, now: float) -> float:
        return self._arbiter.turn_at(now)

    def _alike(self, request: Frame, other: Frame) -> bool:
        return (request.address, request.command) == (other.address, other.command)

    def _marker(self, request: Frame) -> Frame:
        if request.command in _IDENTITIES:
            return request
        return Frame.request(request.address, Command.IDENTITY, primary=request.primary)

    def _hear(self, items: list[LineFrame | Skip], now: float, *, fresh: bool) -> None:
        for item in items:
            if not isinstance(item, Skip):
                self._hear_frame(item.frame, now)
                continue
            self._skip(item)
            if item is not Skip.NOISE:
                self._arbiter.heard_carrier(self._heard_at)
        if fresh and self._decoder.pending:
            self._arbiter.heard_carrier(now)
        elif fresh and (not items or items[-1] is Skip.NOISE):
            self._arbiter.heard_noise(now)

    def _hear_frame(self, frame: Frame, now: float) -> None:
        echo, self._echo = self._echo, None
        if frame == echo:
            return
        self._arbiter.heard_frame(frame, self._heard_at)
        ours = frame.primary == self._url.primary
        if frame.kind is FrameKind.BURST:
            self._outlet(frame)
        elif frame.kind is FrameKind.REPLY:
            self._learn_preambles(frame)
            if ours:
                self._hear_reply(frame, now)
        elif ours and not self._warned_of_twin:
            self._warned_of_twin = True
            structlog.get_logger().warning(
                "another master on the loop has the same role; set master= to the other one",
                port=self._url.path,
                master="primary" if frame.primary else "secondary",
            )

    def _hear_reply(self, reply: Frame, now: float) -> None:
        if self._settle(reply, reply.answers, now) is Match.STRAY:
            self._skip(Skip.LATE)
        # A device reports a cold start once, and this reply may never reach the driver.
        started = _has_status(reply) and reply.device_status & DeviceStatus.COLD_START
        if started and len(self._unreported_starts) < _MOST_DEVICES:
            self._unreported_starts.add(reply.address)

    def _learn_preambles(self, reply: Frame) -> None:
        """By long address only: a poll address may be another device's tomorrow."""
        if reply.command in _IDENTITIES and reply.succeeded:
            with contextlib.suppress(hart.MalformedError):
                identity = hart.Identity.parse(reply.data)
                if len(self._preambles) >= _MOST_DEVICES:
                    self._preambles.clear()
                needed = min(identity.request_preambles, hart.MAX_PREAMBLES)
                self._preambles[identity.address] = needed


def _has_status(reply: Frame) -> bool:
    return reply.outcome is not hart.Outcome.COMMUNICATION_ERROR
