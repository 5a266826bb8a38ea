"""One line: it owns the wire, and runs one exchange at a time."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from typing import Protocol, TypeVar

import structlog
from prometheus_client import Counter

from fieldloom.clock import SECOND_US, now_us
from fieldloom.health import Finding, Health
from fieldloom.readings import Reason
from fieldloom.samples import Group
from fieldloom_rtu_edge._errands import Commands, Errand
from fieldloom_rtu_edge._failures import BusyError, NoConnectionError, WireError
from fieldloom_rtu_edge._feed import Feed
from fieldloom_rtu_edge._poll import Poll
from fieldloom_rtu_edge._schedule import BACK_OFF_CAP_S, Schedule, Station, Verdict

VALID_PERIODS = 3
"""A value holds for this many of its poll's periods."""

_LEAST_VALID_S = 0.3
_LONG_WAIT_S = 0.025
_TURN_S = 0.25
"""For a waiting poll to get its turn and its answer, once the line is free."""
_MOST_HELD_OVER_US = SECOND_US
_BAD_VALID_US = round(6 * BACK_OFF_CAP_S * SECOND_US)
_WIRE_TIME_S = 3.0
"""What a serial line may add to the timeout: the wait for its turn, and the frames themselves."""
_LONGEST_REOPEN_S = 5.0
_MOST_COMMANDS_IN_A_ROW = 4
"""After these, one poll that is due gets its turn."""

_EXCHANGES = Counter("fieldloom_exchanges", "Polls, by how they ended", ["channel", "outcome"])

Answer = TypeVar("Answer")


class Wire(Protocol):
    """A connection that carries one exchange at a time."""

    @property
    def is_open(self) -> bool: ...

    async def open(self) -> None:
        """Raises `WireError`."""

    async def close(self) -> None: ...


class Line:
    def __init__(self, name: str, wire: Wire, timeout_s: float, retries: int) -> None:
        self._name = name
        self._wire = wire
        self._timeout_s = timeout_s
        self._retries = retries
        self._schedule: Schedule[Poll] = Schedule(retries)
        self._commands = Commands()
        self._commands_in_a_row = 0
        self._questions: deque[Errand] = deque()
        self._questions_rest_until = -math.inf
        self._wake: asyncio.Future[None] | None = None
        self._log = structlog.get_logger().bind(channel=name)
        self._answered = _EXCHANGES.labels(name, "answered")
        self._faults: dict[Poll, str] = {}
        self._last_was_answered = False
        self._overloaded = False
        self._open_since = math.inf
        """When the exchange that is on the wire began."""
        self._suspect: Station | None = None
        """The station that it is for, if its silence would mean something."""
        self.problem: str | None = None
        """Why the wire cannot be opened, while it cannot."""

    def add(self, poll: Poll) -> None:
        self._schedule.add(poll, time.monotonic())
        self._rouse()

    def remove(self, poll: Poll) -> None:
        self._schedule.remove(poll, time.monotonic())
        if self._faults.pop(poll, None):
            poll.device.report(("fault", poll), ())

    def hurry(self, poll: Poll, within_s: float = 0.0) -> None:
        self._schedule.hurry(poll, time.monotonic() + within_s)
        self._rouse()

    def put_first(self, poll: Poll) -> None:
        """For a poll whose points have just been written."""
        self._schedule.put_first(poll, time.monotonic())
        self._rouse()

    def try_now(self, station: Station) -> None:
        """There is reason to think that a device will answer, so its back-off is cut short."""
        self._schedule.restart(time.monotonic(), station.turns)
        self._rouse()

    def overheard(self, poll: Poll, *, in_full: bool) -> None:
        """Call before publishing what a device sent unasked. If `in_full`, the poll can wait."""
        self._prepare(poll)
        poll.device.heard(now_us())
        if in_full:
            self._schedule.overheard(poll, time.monotonic())
            self._rouse()
        elif poll.station.dead:
            self.try_now(poll.station)

    async def command(self, station: Station, exchange: Callable[[], Awaitable[Answer]]) -> Answer:
        """Run one exchange ahead of the polls. It is never kept for a wire that is shut."""
        if self.problem is not None:
            raise NoConnectionError(self.problem)
        result: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._commands.add(station, Errand(exchange, result, station))
        self._rouse()
        return await result

    async def question(self, exchange: Callable[[], Awaitable[Answer]]) -> Answer:
        """Run one exchange between two polls, as discovery does. Waits while the wire is shut."""
        result: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._questions.append(Errand(exchange, result))
        self._rouse()
        return await result

    async def run(self) -> None:
        watch = asyncio.create_task(self._watch())
        try:
            while True:
                await self._step()
        finally:
            watch.cancel()
            self._commands.refuse_all(NoConnectionError("the channel was closed"))
            await self._wire.close()

    async def _step(self) -> None:
        schedule, commands = self._schedule, self._commands
        due = schedule.next_due()
        if commands:
            due = -math.inf if commands.has_sound() else min(due, schedule.rest_until())
        if self._questions:
            due = min(due, self._questions_rest_until)
        if due > time.monotonic():
            await self._idle(due)
            return
        if not self._wire.is_open:
            await self._open()
        if commands and self._commands_in_a_row < _MOST_COMMANDS_IN_A_ROW:
            command = commands.take(rested=schedule.rest_until() <= time.monotonic())
            if command is not None:
                self._commands_in_a_row += 1
                await self._run_errand(command)
                return
        self._commands_in_a_row = 0
        if (poll := schedule.take(time.monotonic())) is not None:
            await self._poll(poll)
            if not poll.proves_link and schedule.next_due() <= time.monotonic():
                return  # One exchange at most comes between two reads of values.
        free = self._questions and self._wire.is_open and not commands.has_sound()
        if free and self._questions_rest_until <= time.monotonic():
            await self._run_errand(self._questions.popleft())
            schedule.crowded(time.monotonic())
            # A dead device must not hold up the discovery of the living, so only this counts.
            if not self._last_was_answered:
                self._questions_rest_until = schedule.rest_until()

    async def _idle(self, until: float) -> None:
        loop = asyncio.get_running_loop()
        self._wake = loop.create_future()
        # uvloop rounds a delay to milliseconds, and waking early would spin.
        timer = loop.call_later(min(until - time.monotonic() + 0.001, 60), self._rouse)
        try:
            await self._wake
        finally:
            timer.cancel()

    def _rouse(self) -> None:
        if self._wake is not None and not self._wake.done():
            self._wake.set_result(None)

    async def _open(self) -> None:
        pause_s = 0.1
        while True:
            try:
                await self._wire.open()
                break
            except WireError as error:
                if str(error) != self.problem:
                    self._log.warning("the channel cannot be opened", cause=str(error))
                self.problem = str(error)
                self._commands.refuse_all(error)
                self._last_was_answered = False
                _EXCHANGES.labels(self._name, Reason.NO_CONNECTION.word).inc()
                for poll in self._schedule:
                    poll.device.fell_silent(error.sentence)
                _spoil(self._schedule, Reason.NO_CONNECTION)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_REOPEN_S)
        if self.problem is not None:
            self.problem = None
            self._log.info("the channel is open again")
            self._schedule.restart(time.monotonic(), self._schedule)

    def _prepare(self, poll: Poll) -> None:
        period_s = self._schedule.real_period(poll, time.monotonic())
        valid_s = max(VALID_PERIODS * period_s, _LEAST_VALID_S)
        poll.valid_us = int(valid_s * SECOND_US)
        poll.deadline_us = now_us() + int((self._timeout_s + _WIRE_TIME_S) * SECOND_US)

    async def _poll(self, poll: Poll) -> None:
        schedule = self._schedule
        started = self._open_since = time.monotonic()
        self._suspect = poll.station if poll.has_worked else None
        self._prepare(poll)
        try:
            await poll.run()
        except WireError as error:
            self._last_was_answered = isinstance(error, BusyError)
            if poll in schedule:
                self._failed(poll, error, started)
        except Exception as error:
            if poll in schedule:
                self._faulted(poll, error)
            schedule.answered(poll, 0.0, time.monotonic())
            await asyncio.sleep(0)
        else:
            self._succeeded(poll, started)
        finally:
            self._open_since = math.inf

    def _succeeded(self, poll: Poll, started: float) -> None:
        now = time.monotonic()
        if poll.station.dead:
            self._log.info("the device answers again", tag=poll.device.tag)
        self._schedule.answered(poll, min(now - started, self._timeout_s + _WIRE_TIME_S), now)
        self._last_was_answered = True
        self._answered.inc()
        poll.device.heard(now_us())
        if poll in self._faults:
            del self._faults[poll]
            poll.device.report(("fault", poll), ())
        if self._schedule.load > 1.5 and not self._overloaded:
            self._overloaded = True
            self._log.warning("the line is too slow for its poll periods, so they are stretched")

    def _failed(self, poll: Poll, error: WireError, started: float) -> None:
        now = time.monotonic()
        if isinstance(error, BusyError) and self._schedule.was_busy(poll, now):
            return
        _EXCHANGES.labels(self._name, error.reason.word).inc()
        was_dead = poll.station.dead
        verdict = self._schedule.failed(poll, now - started, now)
        if verdict is Verdict.TURN_FAILED:
            _spoil([poll], error.reason)
            poll.given_up()
        elif verdict is Verdict.STATION_DEAD:
            if not was_dead:
                self._log.warning("no answer", tag=poll.device.tag, cause=str(error))
            poll.device.fell_silent(error.sentence)
            _spoil((p for p in poll.station.turns if isinstance(p, Poll)), error.reason)

    def _faulted(self, poll: Poll, error: Exception) -> None:
        kind = type(error).__name__
        if self._faults.get(poll) != kind:
            self._faults[poll] = kind
            self._log.exception("the driver failed", tag=poll.device.tag)
        _EXCHANGES.labels(self._name, Reason.DRIVER_FAULT.word).inc()
        finding = Finding(Health.UNKNOWN, f"The driver failed with {kind}; see rtu-edge's log")
        poll.device.report(("fault", poll), [finding])
        _spoil([poll], Reason.DRIVER_FAULT)

    async def _run_errand(self, errand: Errand) -> None:
        exchange, result, station = errand
        if result.done():
            return
        started = self._open_since = time.monotonic()
        self._suspect = station
        try:
            answer = await exchange()
        except Exception as error:
            self._last_was_answered = isinstance(error, BusyError)
            now = time.monotonic()
            self._schedule.wasted(now - started, now)
            if not result.done():
                result.set_exception(error)
        except asyncio.CancelledError:
            if not result.done():
                result.set_exception(NoConnectionError("the channel was closed"))
            raise
        else:
            self._last_was_answered = True
            if not result.done():
                result.set_result(answer)
            if station is not None and station.dead:
                self.try_now(station)
        finally:
            self._open_since = math.inf
        if station is not None:
            self._commands.note_outcome(station, answered=self._last_was_answered)

    async def _watch(self) -> None:
        tick_s = _LEAST_VALID_S / 6
        while True:
            await asyncio.sleep(tick_s)
            feeds = [(p, p.feed) for p in self._schedule if p.has_worked and p.feed is not None]
            shortest_s = min((poll.valid_us for poll, _ in feeds), default=0) / SECOND_US
            tick_s = min(max(shortest_s, _LEAST_VALID_S) / 6, 1.0)
            now = now_us()
            for poll, feed in feeds:
                if (latest := feed.latest) is None or poll.failures > self._retries:
                    continue
                if latest.valid_until_us < now:
                    if poll.device.heard_us + poll.valid_us < now:
                        poll.device.fell_behind()
                elif latest.valid_until_us < now + 2 * tick_s * SECOND_US:
                    self._hold_over(poll, feed, latest, now)

    def _hold_over(self, poll: Poll, feed: Feed, latest: Group, now: int) -> None:
        """Keep values good a little longer while their poll waits for another's timeout.

        Otherwise one silent unit would make its neighbours flicker. The whole line may be dead,
        and nothing can tell yet, so this bridges one wait only, and a short one.
        """
        waited_s = time.monotonic() - self._open_since
        in_doubt = poll.station is self._suspect or poll.station.misses or poll.failures
        if self._last_was_answered and waited_s > _LONG_WAIT_S and not in_doubt:
            needed_us = now + int((max(self._timeout_s - waited_s, 0) + _TURN_S) * SECOND_US)
            until_us = min(needed_us, latest.time_us + poll.valid_us + _MOST_HELD_OVER_US)
            if until_us > latest.valid_until_us + _LONG_WAIT_S * SECOND_US:
                feed.move_expiry(until_us, now)


def _spoil(polls: Iterable[Poll], reason: Reason) -> None:
    now = now_us()
    for poll in polls:
        if poll.feed is not None:
            poll.feed.fail(reason, now, max(poll.valid_us, _BAD_VALID_US))
