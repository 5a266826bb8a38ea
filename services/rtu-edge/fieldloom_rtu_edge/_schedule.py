"""Whose turn it is on a line, and when a device counts as dead. Time is passed in."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from typing import Generic, TypeVar

BACK_OFF_CAP_S = 10.0
"""The longest pause between two tries of a dead device, on a line that has the time."""

_MOST_BUSY_REPLIES = 20
_CROWDED_S = 2.0
_JUMP_PAUSE_S = 1.0
_AHEAD = -math.inf
"""In a queue, in place of the time at which a turn is due."""


class Station:
    """A device, as far as the schedule is concerned."""

    def __init__(self) -> None:
        self.turns: list[Turn] = []
        self.misses = 0
        """Failures since it last answered. While there are any, only one of its turns is queued."""
        self.dead = False


class Turn:
    """A recurring claim on the line, for one exchange."""

    def __init__(self, station: Station, period_s: float, *, proves_link: bool = True) -> None:
        self.station = station
        self.period_s = period_s
        self.proves_link = proves_link
        """False for a request that a healthy device may ignore."""
        self.due = 0.0
        self.failures = 0
        self.has_worked = False
        self._busy_replies = 0
        self._cost_s = 0.0
        self._ticket: int | None = None
        self._jumped_at = -math.inf

    @property
    def cost_s(self) -> float:
        """How long its exchange usually takes."""
        return self._cost_s


class Verdict(Enum):
    TRY_AGAIN = auto()
    TURN_FAILED = auto()
    STATION_DEAD = auto()


AnyTurn = TypeVar("AnyTurn", bound=Turn)


class Schedule(Generic[AnyTurn]):
    """Earliest due first. A turn is queued once at most, so missed polls never pile up.

    Turns that are likely to fail wait in a queue of their own. After each failure that queue rests
    for as long as the failure took, so the dead get at most half of a line that the living need.
    Those that prove no link, which read settings and fall due in crowds, get every other turn.
    """

    def __init__(self, retries: int) -> None:
        self._retries = retries
        self._turns: dict[Turn, AnyTurn] = {}
        self._sound: list[tuple[float, int, Turn]] = []
        self._minor: list[tuple[float, int, Turn]] = []
        self._took_minor = False
        self._doubtful: list[tuple[float, int, Turn]] = []
        self._tickets = itertools.count()
        self._rest_until = -math.inf
        self._round_s = 0.0
        self._crowded_until = -math.inf
        self.load = 0.0
        """The share of the line's time that the turns ask for. Above 1, they run late."""

    def __iter__(self) -> Iterator[AnyTurn]:
        return iter(self._turns.values())

    def __contains__(self, turn: Turn) -> bool:
        return turn in self._turns

    def add(self, turn: AnyTurn, now: float) -> None:
        self._turns[turn] = turn
        turn.station.turns.append(turn)
        turn.due = now
        if not turn.station.misses or len(turn.station.turns) == 1:
            self._queue(turn, now)

    def remove(self, turn: AnyTurn, now: float) -> None:
        del self._turns[turn]
        station = turn.station
        station.turns.remove(turn)
        self._set_cost(turn, 0.0)
        if station.misses and station.turns and all(t._ticket is None for t in station.turns):
            self._queue(_best_probe(station), max(now, turn.due), doubtful=station.dead)
        turn._ticket = None

    def hurry(self, turn: Turn, now: float) -> None:
        """Bring a turn forward, unless it or its station is in doubt."""
        if turn.failures or turn.due <= now:
            return
        if turn._ticket is None:
            turn.due = now  # For when its station has answered.
        elif not turn.station.misses:
            self._queue(turn, now)

    def put_first(self, turn: Turn, now: float) -> None:
        """Like `hurry`, and ahead of all that are due: but not so often that those would starve."""
        self.hurry(turn, now)
        sound = turn._ticket is not None and not turn.failures and not turn.station.misses
        if sound and now >= turn._jumped_at + _JUMP_PAUSE_S:
            turn._jumped_at, turn._ticket = now, next(self._tickets)
            queue = self._sound if turn.proves_link else self._minor
            heapq.heappush(queue, (_AHEAD, turn._ticket, turn))

    def restart(self, now: float, turns: Iterable[Turn]) -> None:
        """These are due at once, as after a lost connection. The dead stay in doubt."""
        for turn in turns:
            turn.due = min(turn.due, now)
            if turn._ticket is not None:
                self._queue(turn, now, doubtful=turn.station.dead or turn.failures > self._retries)

    def next_due(self) -> float:
        return min(self._sound_due(), max(_head(self._doubtful), self.rest_until()))

    def rest_until(self) -> float:
        """Before this time, nothing that is likely to fail should use the line."""
        return self._rest_until if self._sound_due() < math.inf else -math.inf

    def take(self, now: float) -> AnyTurn | None:
        """The turn to run now. Report how it went, or remove it, before the next is taken."""
        sound, minor = _head(self._sound), _head(self._minor)
        first = min(sound, minor, now)
        if self._doubtful and max(_head(self._doubtful), self.rest_until()) <= first:
            queue = self._doubtful
        elif sound <= now and (sound <= minor or (self._took_minor and minor != _AHEAD)):
            queue = self._sound
        elif minor <= now:
            queue = self._minor
        else:
            return None
        self._took_minor = queue is self._minor
        if self._took_minor:
            self.crowded(now)
        turn = heapq.heappop(queue)[2]
        turn._ticket = None
        return self._turns[turn]

    def real_period(self, turn: Turn, now: float) -> float:
        """How often the turn comes round: its period, or longer where the line cannot keep up."""
        share = 2 if now < self._crowded_until else 1
        return max(turn.period_s, share * min(self.load * turn.period_s, self._round_s))

    def crowded(self, now: float) -> None:
        """Discovery, or the reading of settings, is taking every other turn."""
        self._crowded_until = now + _CROWDED_S

    def answered(self, turn: Turn, took_s: float, now: float) -> None:
        """The station answered. The turn may have been removed meanwhile."""
        if turn.station.misses:
            self._clear(turn.station, now)
        if turn in self._turns:
            cost_s = turn._cost_s + (took_s - turn._cost_s) / 4 if turn.has_worked else took_s
            self._set_cost(turn, cost_s)
            turn.failures, turn._busy_replies, turn.has_worked = 0, 0, True
            self._queue(turn, max(turn.due + turn.period_s, now))

    def overheard(self, turn: Turn, now: float) -> None:
        """The device has sent, unasked, what the turn would ask for."""
        if turn.station.misses:
            self._clear(turn.station, now)
        turn.failures = 0
        self._queue(turn, now + turn.period_s)

    def was_busy(self, turn: Turn, now: float) -> bool:
        """Queue the turn again shortly. False once the device has been busy for too long."""
        turn._busy_replies += 1
        if (pause_s := busy_pause(turn._busy_replies)) is None:
            turn._busy_replies = 0
            return False
        self._queue(turn, now + pause_s, doubtful=turn.station.dead)
        return True

    def wasted(self, took_s: float, now: float) -> None:
        """The line was held for this long by an exchange that failed."""
        self._rest_until = now + took_s

    def failed(self, turn: Turn, took_s: float, now: float) -> Verdict:
        self.wasted(took_s, now)
        station = turn.station
        given_up = turn.failures > self._retries
        turn.failures += 1
        if given_up and not station.misses and _best_probe(station) is not turn:
            pause = _back_off(turn.failures - self._retries, took_s)
            self._queue(turn, now + max(pause, turn.period_s), doubtful=True)
            return Verdict.TURN_FAILED

        # Is it this request, or the whole device? Its most dependable request will tell.
        station.misses += 1
        for other in station.turns:
            other._ticket = None
        probe = _best_probe(station)
        if station.misses > self._retries and (station.misses > 1 or probe is turn):
            station.dead = True
            for other in station.turns:
                self._set_cost(other, 0.0)
            pause = _back_off(station.misses - self._retries, took_s)
            self._queue(probe, now + pause, doubtful=True)
            return Verdict.STATION_DEAD
        self._queue(probe, now)
        return Verdict.TURN_FAILED if turn.failures > self._retries else Verdict.TRY_AGAIN

    def _sound_due(self) -> float:
        return min(_head(self._sound), _head(self._minor))

    def _clear(self, station: Station, now: float) -> None:
        revived = station.dead
        station.misses, station.dead = 0, False
        for turn in station.turns:
            if revived:
                turn.failures, turn.due = 0, now
            self._queue(turn, turn.due, doubtful=turn.failures > 0)

    def _queue(self, turn: Turn, due: float, *, doubtful: bool = False) -> None:
        turn.due, turn._ticket = due, next(self._tickets)
        queue = self._doubtful if doubtful else self._sound if turn.proves_link else self._minor
        heapq.heappush(queue, (due, turn._ticket, turn))
        if len(queue) > 2 * len(self._turns) + 16:
            queue[:] = sorted(entry for entry in queue if entry[1] == entry[2]._ticket)

    def _set_cost(self, turn: Turn, cost_s: float) -> None:
        self._round_s += cost_s - turn._cost_s
        self.load += (cost_s - turn._cost_s) / turn.period_s
        turn._cost_s = cost_s


def busy_pause(busy_replies: int) -> float | None:
    """How long to wait after this many busy replies in a row. `None` after about 30 s in all."""
    if busy_replies > _MOST_BUSY_REPLIES:
        return None
    return min(0.05 * 2.0 ** (busy_replies - 1), 2.0)


def _head(queue: list[tuple[float, int, Turn]]) -> float:
    """When the first of a queue is due. Entries whose ticket has lapsed are thrown out."""
    while queue:
        due, ticket, turn = queue[0]
        if ticket == turn._ticket:
            return due
        heapq.heappop(queue)
    return math.inf


def _best_probe(station: Station) -> Turn:
    return min(station.turns, key=lambda t: (not t.proves_link, not t.has_worked, t.failures))


def _back_off(tries: int, took_s: float) -> float:
    return min(BACK_OFF_CAP_S, max(0.25, 2 * took_s) * 2.0 ** min(tries - 1, 10))
