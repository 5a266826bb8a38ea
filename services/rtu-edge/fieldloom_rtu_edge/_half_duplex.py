"""One request at a time on a shared line: what wired HART and Modbus RTU have in common."""

import asyncio
import contextlib
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

from fieldloom.framing import Skip, StreamDecoder
from fieldloom_rtu_edge._byte_stream import ByteStream
from fieldloom_rtu_edge._deadline import check_deadline
from fieldloom_rtu_edge._failures import GarbledError, TimedOutError
from fieldloom_rtu_edge._owed import Match, OwedReplies
from fieldloom_rtu_edge._skipped import count_skipped

Frame = TypeVar("Frame")
Heard = TypeVar("Heard")

_DAMAGE = {
    Skip.NOISE: "only noise came",
    Skip.CUT: "it was cut short",
    Skip.CHECKSUM: "its checksum is wrong",
    Skip.LENGTH: "its length is wrong",
}


class Timing(NamedTuple):
    timeout_s: float
    """From the last bit of a request to the start of its reply."""
    character_s: float
    longest_frame: int
    guard_s: float
    """How long the whole line is left alone after a timeout."""

    @property
    def pause_s(self) -> float:
        """A USB adapter hands bytes over in batches, so shorter gaps mean nothing."""
        return max(0.06, 4 * self.character_s)

    @property
    def cut_s(self) -> float:
        return 4 * self.pause_s

    @property
    def longest_frame_s(self) -> float:
        return self.longest_frame * self.character_s + self.cut_s


class Outgoing(NamedTuple):
    device: Hashable
    data: bytes
    repeatable: bool
    """Whether it only reads, and so may be sent again to clear up a doubt."""
    extra_s: float = 0


class HalfDuplex(ABC, Generic[Frame, Heard]):
    """It listens all the time. An exchange that is cancelled before its turn has sent nothing."""

    def __init__(self, stream: ByteStream, decoder: StreamDecoder[Heard], timing: Timing) -> None:
        self._stream = stream
        self._decoder = decoder
        self._timing = timing
        self._owed: OwedReplies[Frame] = OwedReplies(max(10.0, 5 * timing.timeout_s))
        self._one_at_a_time = asyncio.Lock()
        self._news = asyncio.Event()
        self._silence: asyncio.TimerHandle | None = None
        self._heard_at = -math.inf
        self._asked: Frame | None = None
        self._reply_due = -math.inf
        """Until when the line belongs to the device that was asked last, even if we gave up."""
        self._answer: Frame | None = None
        self._doubted = False
        self._spoilt = False
        """The reply itself has come, damaged, so that there is no other to wait or guard for."""
        self._damage: Skip | None = None
        stream.on_data, stream.on_lost = self._on_data, self._news.set

    @property
    def is_open(self) -> bool:
        return self._stream.is_open

    async def open(self) -> None:
        await self.close()
        await self._stream.open()
        self._reply_due = -math.inf

    async def close(self) -> None:
        if self._silence is not None:
            self._silence.cancel()
        self._decoder.flush()
        await self._stream.close()

    @abstractmethod
    def _prepare(self, request: Frame, now: float) -> Outgoing:
        """Called just before the request is sent."""

    @abstractmethod
    def _turn_at(self, now: float) -> float:
        """When we may send, unless more is heard until then."""

    @abstractmethod
    def _alike(self, request: Frame, other: Frame) -> bool:
        """Whether a reply to the one might pass for a reply to the other."""

    @abstractmethod
    def _marker(self, request: Frame) -> Frame:
        """A harmless read for the same device, whose reply has another form than this read's."""

    @abstractmethod
    def _hear(self, items: list[Heard | Skip], now: float, *, fresh: bool) -> None:
        """Give each reply to `_settle`, and each skip to `_skip`. `fresh` is for new bytes."""

    async def _exchange(self, request: Frame) -> Frame:
        async with self._one_at_a_time:
            self._answer = None
            await self._guard(request, self._timing.timeout_s)
            while (answer := await self._ask(request)) is None and self._doubted:
                if not await self._resynchronise(request):
                    break
            if answer is not None:
                return answer
            damage = self._damage
            # Waiting here puts the cost on the silent device, and not on the next one.
            await self._guard(request, self._timing.guard_s)
            if damage is not None:
                raise GarbledError(f"the reply is garbled: {_DAMAGE[damage]}")
            raise TimedOutError(round(self._timing.timeout_s, 3))

    async def _resynchronise(self, request: Frame) -> bool:
        """A reply that no earlier request can have caused shows that none of those will come."""
        marker = self._marker(request)
        while (answer := await self._ask(marker)) is None and self._doubted:
            pass
        self._answer = None
        return answer is not None

    async def _guard(self, request: Frame, guard_s: float) -> None:
        """Give a reply that is overdue the time to come and be dropped."""

        def until(_: float) -> float:
            return self._owed.last_missed(lambda other: self._alike(request, other)) + guard_s

        await self._wait(until)

    async def _await_turn(self) -> None:
        await self._wait(lambda now: self._reply_due)
        limit = time.monotonic() + self._timing.timeout_s + 2 * self._timing.longest_frame_s
        now = await self._wait(lambda now: min(self._turn_at(now), limit))
        if self._turn_at(now) > now:
            raise GarbledError("the line is never quiet, so nothing could be sent")
        self._hear(self._decoder.flush(), now, fresh=False)

    async def _ask(self, request: Frame) -> Frame | None:
        await self._await_turn()
        check_deadline()
        timing, started = self._timing, time.monotonic()
        device, data, repeatable, extra_s = self._prepare(request, started)
        self._answer, self._doubted, self._spoilt, self._damage = None, False, False, None
        due = started + len(data) * timing.character_s + timing.timeout_s + extra_s
        self._asked, self._reply_due = request, due
        self._owed.sent(device, request, started)

        def end(now: float) -> float:
            if self._answer is not None or (self._doubted and repeatable):
                return now
            if not (self._spoilt or self._decoder.pending):
                return due
            silent_at = min(self._heard_at + timing.cut_s, due + timing.longest_frame_s)
            return silent_at if self._spoilt else max(due, silent_at)

        missed = False
        try:
            await self._stream.send(data)
            now = await self._wait(end)
            if self._answer is None and not self._doubted:
                self._hear(self._decoder.flush(), now, fresh=False)
            self._doubted &= repeatable
            self._reply_due, missed = now, not (self._doubted or self._spoilt)
        finally:
            self._owed.give_up(time.monotonic(), missed=missed)
        return self._answer

    async def _wait(self, until: Callable[[float], float]) -> float:
        """The time to wait for is worked out again whenever something is heard. Returns `now`."""
        while True:
            self._stream.catch_up()
            now = time.monotonic()
            wait_s = until(now) - now
            # An answer counts even if the connection ended right behind it.
            if not self._stream.is_open and (wait_s > 0 or self._answer is None):
                raise self._stream.lost_error()
            if wait_s <= 0:
                return now
            self._news.clear()
            with contextlib.suppress(TimeoutError):
                # uvloop rounds a delay to milliseconds, and waking early would spin.
                async with asyncio.timeout(wait_s + 0.001):
                    await self._news.wait()

    def _settle(self, reply: Frame, fits: Callable[[Frame], bool], now: float) -> Match:
        match = self._owed.settle(fits, now)
        if match is Match.ANSWER:
            self._answer = reply
        elif match is Match.DOUBTFUL:
            self._doubted = True
        elif match is Match.LATE:
            count_skipped(Skip.LATE)
            if self._asked is not None and fits(self._asked):
                self._reply_due = now
        return match

    def _skip(self, kind: Skip) -> None:
        count_skipped(kind)
        if kind in _DAMAGE and self._damage in (None, Skip.NOISE):
            self._damage = kind

    def _on_data(self, data: bytes) -> None:
        self._heard_at = now = time.monotonic()
        self._hear(self._decoder.feed(data), now, fresh=True)
        self._news.set()
        self._on_silence_after(self._timing.pause_s)

    def _on_silence_after(self, delay_s: float) -> None:
        if self._silence is not None:
            self._silence.cancel()
        self._silence = asyncio.get_running_loop().call_later(delay_s, self._on_silence)

    def _on_silence(self) -> None:
        heard_at = self._heard_at
        self._stream.catch_up()
        if self._heard_at != heard_at:
            return
        now = time.monotonic()
        # An open request flushes for itself, since a network may hold up half a reply for long.
        over = self._owed.open_request is None and now >= heard_at + self._timing.cut_s
        self._hear(self._decoder.flush() if over else self._decoder.pause(), now, fresh=False)
        self._news.set()
        if self._decoder.pending:
            self._on_silence_after(self._timing.cut_s)
