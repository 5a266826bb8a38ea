"""What the readings of one setting add to its log. No database and no clock.

The log that stands is the one that the readings would give in the order of their times. Where one
comes late, a conclusion drawn from a later one may be withdrawn and drawn again.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from fieldloom.clock import SECOND_US
from fieldloom_db_server._transactions._change import (
    Actor,
    Change,
    Held,
    Observation,
    Source,
    new_id,
)

ECHO_US = 2 * SECOND_US
"""For this long after a write, a poll or a subscription may still bring the value from before."""

_WITHDRAWN = Actor(reason="an earlier reading, or the outcome of a write, arrived late")


@dataclass
class Doubt:
    """A value that a write asked for, and that the device may or may not have taken."""

    write_id: str
    actor: Actor
    requested: Held
    opens_us: int
    closes_us: int
    began_us: int
    deadline_us: int

    def explains(self, seen: Observation, earlier: Change | None) -> bool:
        untouched = (
            earlier is None or earlier.time_us <= self.began_us or earlier.source is Source.INITIAL
        )
        in_time = self.opens_us < seen.time_us <= self.closes_us
        return untouched and in_time and seen.shows(self.requested)


class Timeline:
    """`standing` needs only the changes at the time of each observation, and next to it.

    `changing_us` tells for each write among them when it began to change the device.
    """

    def __init__(
        self,
        origin: str,
        standing: Sequence[Change],
        changing_us: Mapping[str, int],
        doubts: Sequence[Doubt],
    ) -> None:
        self._origin = origin
        self._standing = list(standing)
        self._changing_us = changing_us
        self._doubts = sorted(doubts, key=lambda doubt: doubt.began_us, reverse=True)
        self._disturbed: set[int] = set()
        self.added: list[Change] = []
        self.shortened: dict[str, int] = {}
        """The new `closes_us` of each doubt that a reading has settled, by its write."""

    def echoed_write(self, seen: Observation) -> Change | None:
        """The write just before this reading, if the reading shows what that write replaced."""
        earlier = self._before(seen.time_us)
        if earlier is None or seen.current or not self._is_own_write(earlier):
            return None
        soon = seen.time_us <= earlier.time_us + ECHO_US
        return earlier if soon and seen.shows(earlier.old) else None

    def observe(self, seen: Observation) -> None:
        """Call it in the order of the observations' times."""
        for doubt in self._doubts:
            if doubt.deadline_us + ECHO_US < seen.time_us < doubt.closes_us:
                doubt.closes_us = self.shortened[doubt.write_id] = seen.time_us
                self._disturbed.add(seen.time_us)
        start, end = self._place(seen.time_us), self._place_after(seen.time_us)
        drawn = self._standing[start:end]
        if not all(change.revisable for change in drawn):
            return
        wanted = self._conclude(seen)
        if wanted is None and not drawn:
            return
        if wanted is not None and any(_agree(wanted, change, seen) for change in drawn):
            return
        self._standing[start:end] = replacement = [wanted] if wanted else []
        self.added += [*map(_withdrawal, drawn), *replacement]
        self._disturbed.add(seen.time_us)

    def stretches_to_revisit(self) -> Iterator[tuple[int, int | None]]:
        """Readings between these times were compared with a state that has since changed."""
        for time_us in self._disturbed:
            following = self._after(time_us)
            yield time_us, None if following is None else following.time_us

    def conclusions_to_revisit(self) -> Iterator[Observation]:
        fresh = {change.id for change in self.added}
        for change in {self._after(time_us) for time_us in self._disturbed}:
            if change is not None and change.id not in fresh and change.revisable:
                yield Observation.direct(change.point, change.time_us, change.new)

    def _conclude(self, seen: Observation) -> Change | None:
        earlier = self._before(seen.time_us)
        if earlier is not None and seen.shows(earlier.new):
            return None
        if self._is_amid_a_write(seen.time_us) or self.echoed_write(seen):
            return None
        old, source = (earlier.new, Source.EXTERNAL) if earlier else (Held(), Source.INITIAL)
        change = Change(seen.point, seen.time_us, old, seen.held, source, self._origin)
        if doubt := next((d for d in self._doubts if d.explains(seen, earlier)), None):
            return replace(
                change,
                source=Source.USER,
                actor=doubt.actor,
                write_id=doubt.write_id,
                inferred=True,
            )
        return change

    def _is_amid_a_write(self, time_us: int) -> bool:
        later = self._standing[self._place_after(time_us) :]
        write = next(filter(self._is_own_write, later), None)
        return write is not None and self._changing_us[write.write_id] < time_us

    def _is_own_write(self, change: Change) -> bool:
        return change.write_id in self._changing_us and not (change.merged or change.inferred)

    def _before(self, time_us: int) -> Change | None:
        place = self._place(time_us)
        return self._standing[place - 1] if place else None

    def _after(self, time_us: int) -> Change | None:
        place = self._place_after(time_us)
        return self._standing[place] if place < len(self._standing) else None

    def _place(self, time_us: int) -> int:
        return bisect_left(self._standing, time_us, key=lambda change: change.time_us)

    def _place_after(self, time_us: int) -> int:
        return bisect_right(self._standing, time_us, key=lambda change: change.time_us)


def _agree(wanted: Change, drawn: Change, seen: Observation) -> bool:
    alike = (wanted.source, wanted.write_id) == (drawn.source, drawn.write_id)
    return alike and seen.shows(drawn.new) and wanted.old.same_as(drawn.old, float32=seen.float32)


def _withdrawal(change: Change) -> Change:
    return replace(
        change,
        id=new_id(),
        source=Source.WITHDRAWAL,
        withdraws=change.id,
        actor=_WITHDRAWN,
        inferred=False,
    )
