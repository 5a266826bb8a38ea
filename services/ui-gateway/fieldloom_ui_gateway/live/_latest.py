"""What is known of one point, and what may replace it. No clock and no bus: time is passed in.

Samples come at least once and, after an outage, late. So an older sample is ignored. But a
publisher whose clock stepped back sends older samples too. Only its cache can tell the two
apart, so an older sample makes the point due to be read again.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US
from fieldloom.readings import Reading

RETRY_S = 1.0
"""How soon a point that is unknown, expired or in doubt is read again. Doubles while in vain."""
SILENCE_S = 10.0
"""How soon any other is: a batch can be lost without a sign, and the next may be an hour off."""


class Now(NamedTuple):
    steady_s: float
    wall_us: int


class Update:
    """A reading, or why there is none. All who watch the point share it."""

    __slots__ = ("_texts", "content")

    def __init__(self, content: Reading | BusError) -> None:
        self.content = content
        self._texts: dict[object, str] = {}

    def encoded(self, encode: Callable[[Reading | BusError], str]) -> str:
        """`encode(content)`, worked out once however many clients are sent it."""
        text = self._texts.get(encode)
        if text is None:
            text = self._texts[encode] = encode(self.content)
        return text


class Latest:
    """Each method that takes news returns whether `update` has changed."""

    __slots__ = (
        "_heard_at",
        "_older_us",
        "_polled",
        "_retry_s",
        "_suspect",
        "_wanted",
        "expires_at",
        "news",
        "update",
    )

    def __init__(self) -> None:
        self.update: Update | None = None
        self.expires_at: float | None = None
        """By the steady clock. `None` while nothing valid is held."""
        self.news = 0
        """Counts samples and doubts. Noted before a read, it shows if one overtook the answer."""
        self._polled: Reading | None = None
        self._older_us: int | None = None
        self._heard_at = -math.inf
        self._retry_s = RETRY_S / 2
        self._wanted = False
        self._suspect = False

    def sampled(self, reading: Reading, now: Now) -> bool:
        held = self._polled
        if held is not None and reading.time_us < held.time_us:
            self._older_us, self._retry_s = reading.time_us, RETRY_S
            return False
        if held is not None and reading.time_us == held.time_us:
            return False
        self.news += 1
        self._wanted = self._suspect = False
        return self._take(reading, now)

    def read_again(self) -> None:
        """Make it due at once. A read that is already on its way does not count."""
        if self.update is not None:
            self.news += 1
        self._wanted, self._retry_s = True, RETRY_S / 2

    def suspect(self) -> None:
        """Its RTU may be the one that was lost. It turns stale unless the next read vouches."""
        self.read_again()
        self._suspect = True

    def withdraw(self) -> bool:
        """Its RTU was lost. It is stale until a sample or a read says otherwise."""
        self.suspect()
        return self._show_stale()

    def answered(self, answer: Reading | BusError, news_before: int, now: Now) -> bool:
        """Take the outcome of a read that was sent when `news` was `news_before`."""
        self._heard_at = now.steady_s
        self._retry_s = min(self._retry_s * 2, SILENCE_S)
        overtaken = self.news != news_before
        suspect = self._suspect
        if not overtaken:
            self._wanted = self._suspect = False
        if isinstance(answer, BusError):
            return not overtaken and ((suspect and self._show_stale()) or self._refuse(answer))
        if not answer.valid_until_us:
            return not overtaken and self._stand_in(answer)
        held = self._polled
        if held is None or answer.time_us > held.time_us:
            return self._take(answer, now)
        if overtaken:
            return False
        older_us, self._older_us = self._older_us, None
        if answer.time_us == held.time_us:
            # The same poll again: valid no longer than it was at first.
            valid = self.expires_at is not None and answer.status == held.status
            return self._show(held if valid else held.expired())
        stepped_back = older_us is not None and answer.time_us >= older_us
        return stepped_back and self._take(answer, now)

    def expire(self, steady_s: float) -> bool:
        if self._polled is None or self.expires_at is None or steady_s < self.expires_at:
            return False
        self.expires_at = None
        return self._show(self._polled.expired())

    def due(self, steady_s: float) -> bool:
        """Whether the point should be read again."""
        wait_s = SILENCE_S if self.sound and self._older_us is None else self._retry_s
        return self._wanted or steady_s - self._heard_at >= wait_s

    @property
    def sound(self) -> bool:
        """Whether what is shown is a poll that still holds."""
        return self.expires_at is not None and self._shown is self._polled

    @property
    def _shown(self) -> Reading | BusError | None:
        return self.update.content if self.update else None

    def _take(self, reading: Reading, now: Now) -> bool:
        self._polled, self._older_us = reading, None
        self._heard_at, self._retry_s = now.steady_s, RETRY_S
        # However far ahead its publisher's clock is, a reading lasts no longer than it was to.
        left_us = reading.valid_until_us - max(now.wall_us, reading.time_us)
        self.expires_at = now.steady_s + left_us / SECOND_US if left_us > 0 else None
        self.update = Update(reading if left_us > 0 else reading.expired())
        return True

    def _stand_in(self, answer: Reading) -> bool:
        """The answer is of no poll: the RTU is away, or has not read the point yet.

        Its time may be the moment of asking, so it sets no mark for samples to pass.
        """
        if self._polled is not None:
            return self._show(self._polled.expired())
        shown, answer = self._shown, answer.expired()
        same = isinstance(shown, Reading) and replace(shown, time_us=answer.time_us) == answer
        return not same and self._show(answer)

    def _refuse(self, problem: BusError) -> bool:
        # device-server may not know of a new device yet, so a valid sample outranks it.
        if self.expires_at is not None:
            return False
        shown = self._shown
        if isinstance(shown, Reading) and problem.code is not Code.NOT_FOUND:
            return False
        if isinstance(shown, BusError) and shown.code is problem.code:
            return False
        return self._show(problem)

    def _show_stale(self) -> bool:
        return self.sound and self._polled is not None and self._show(self._polled.expired())

    def _show(self, content: Reading | BusError) -> bool:
        if content == self._shown:
            return False
        self.update = Update(content)
        return True
