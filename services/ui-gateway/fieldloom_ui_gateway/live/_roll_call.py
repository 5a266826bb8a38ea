"""Which RTUs of a site answer, going by their heartbeats. No clock and no bus."""

from typing import NamedTuple

SILENT_AFTER_S = 3.0
"""Three heartbeats, as for device-server, so that a watch and a read agree."""

_HELD_UP_S = SILENT_AFTER_S / 2
_EXCUSE_S = 0.5


class News(NamedTuple):
    lost: set[str]
    """Fallen silent, or started again: what they had polled is no longer vouched for."""
    come: bool
    """One has come, or come back."""
    complete: bool
    """Every RTU that answers has now had time to say so. Told once."""


class RollCall:
    """RTUs go by their folded names. Only those that answer are remembered."""

    def __init__(self, steady_s: float) -> None:
        self._heard: dict[str, tuple[str, float]] = {}
        self._restarted: set[str] = set()
        self._come = False
        self._complete_at: float | None = steady_s + SILENT_AFTER_S
        self._asked_at = steady_s
        self._excused = False

    def answers(self, rtu: str | None) -> bool:
        return rtu in self._heard

    def heard(self, rtu: str, run: str, steady_s: float) -> None:
        if rtu not in self._heard:
            self._come = True
        elif self._heard[rtu][0] != run:
            self._restarted.add(rtu)
        self._heard[rtu] = run, steady_s

    def next_silence(self) -> float:
        """When there will be news if no heartbeat comes."""
        times = [heard_at + SILENT_AFTER_S for _, heard_at in self._heard.values()]
        return min([*times, self._complete_at or float("inf")])

    def news(self, steady_s: float) -> News:
        # When the gateway itself was held up, the heartbeats may be waiting unread.
        self._excused = steady_s - self._asked_at > _HELD_UP_S and not self._excused
        self._asked_at = steady_s
        if self._excused:
            self._heard = {
                rtu: (run, max(at, steady_s - SILENT_AFTER_S + _EXCUSE_S))
                for rtu, (run, at) in self._heard.items()
            }
        silent = {rtu for rtu, (_, at) in self._heard.items() if steady_s >= at + SILENT_AFTER_S}
        for rtu in silent:
            del self._heard[rtu]
        complete = self._complete_at is not None and steady_s >= self._complete_at
        if complete:
            self._complete_at = None
        news = News(silent | self._restarted, self._come, complete)
        self._restarted, self._come = set(), False
        return news
