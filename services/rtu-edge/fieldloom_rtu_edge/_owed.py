"""Which request a reply belongs to, on a line whose frames carry no sequence number.

A guard time catches a reply that is a little late. One that is later still looks just like the
answer to the next request of the same form. So each request is remembered until it is answered,
or until it is too old, and a reply is believed only if no other request could be its cause. This
rests on one assumption: a device answers in the order in which it was asked.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, TypeVar

Request = TypeVar("Request")

_MOST_OWED = 256
_DISTRUST_S = 60.0


class Match(Enum):
    ANSWER = auto()
    DOUBTFUL = auto()
    """It fits the open request, and an earlier one too. The open request is still owed a reply."""
    LATE = auto()
    STRAY = auto()
    """It fits no request."""


@dataclass(eq=False)
class _Debt(Generic[Request]):
    device: Hashable
    request: Request
    until: float = math.inf
    missed_at: float | None = None


class OwedReplies(Generic[Request]):
    def __init__(self, memory_s: float) -> None:
        self._memory_s = memory_s
        self._debts: list[_Debt[Request]] = []
        self._open: _Debt[Request] | None = None
        self._slow_until: dict[Hashable, float] = {}

    @property
    def open_request(self) -> Request | None:
        return self._open.request if self._open else None

    def sent(self, device: Hashable, request: Request, now: float) -> None:
        self._open = _Debt(device, request)
        self._debts = [*(d for d in self._debts[-_MOST_OWED:] if d.until > now), self._open]

    def give_up(self, now: float, *, missed: bool) -> None:
        """Close the open request. `missed` says that nothing like its reply has come."""
        if self._open is not None:
            if missed:
                self._open.missed_at = now
            if missed or self._open.until == math.inf:
                self._open.until = now + self._memory_s
            self._open = None

    def last_missed(self, alike: Callable[[Request], bool]) -> float:
        """When a request of this form last timed out, if it is still owed a reply."""
        times = (d.missed_at for d in self._debts if d.missed_at is not None and alike(d.request))
        return max(times, default=-math.inf)

    def settle(self, fits: Callable[[Request], bool], now: float) -> Match:
        """A reply has come, which `fits` some requests. The oldest of them counts as answered."""
        fitting = [debt for debt in self._debts if fits(debt.request)]
        if not fitting:
            return Match.STRAY
        paid, current = fitting[0], self._open
        after = self._debts.index(paid) + 1
        self._debts[:after] = [d for d in self._debts[:after] if d.device != paid.device]
        if current is None or current not in fitting:
            if paid.missed_at is not None:
                self._slow_until = {d: at for d, at in self._slow_until.items() if at > now}
                self._slow_until[paid.device] = now + _DISTRUST_S
            return Match.LATE
        if earlier := fitting[:-1]:
            # The doubt passes on to this request, but lives no longer for that.
            current.until = max(debt.until for debt in earlier)
        # A repeat of a lost request takes the first reply, which has the right meaning either way.
        # From a device that was seen to be late, that reply may well be old.
        slow = self._slow_until.get(current.device, -math.inf) > now
        if any(d.request != current.request or (slow and d.missed_at is not None) for d in earlier):
            return Match.DOUBTFUL
        self._open = None
        return Match.ANSWER
