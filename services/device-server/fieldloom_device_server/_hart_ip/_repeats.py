"""Knowing a datagram that comes twice, so that it acts once."""

from dataclasses import dataclass

from fieldloom.hart import Message

_MOST = 1024
_REMEMBERED_S = 120.0
"""Shorter than the sequence numbers take to wrap, at the fastest that a session is served."""


@dataclass(slots=True)
class Exchange:
    request: Message
    response: Message | None = None
    """`None` while the device is being asked."""
    forgotten_at: float = float("inf")

    def finish(self, response: Message, now: float, *, remember: bool) -> None:
        self.response = response
        self.forgotten_at = now + _REMEMBERED_S if remember else now


class Repeats:
    def __init__(self) -> None:
        self._by_sequence: dict[int, Exchange] = {}

    def earlier(self, request: Message, now: float) -> Exchange | None:
        exchange = self._by_sequence.get(request.sequence)
        if exchange is not None and exchange.request == request and now < exchange.forgotten_at:
            return exchange
        return None

    def begin(self, request: Message, now: float) -> Exchange:
        self._by_sequence.pop(request.sequence, None)
        if len(self._by_sequence) >= _MOST:
            # Finished reads make room first, so that they cannot push a change out.
            kept = [each for each in self._by_sequence.values() if now < each.forgotten_at]
            self._by_sequence = {each.request.sequence: each for each in kept[-_MOST // 2 :]}
        exchange = self._by_sequence[request.sequence] = Exchange(request)
        return exchange
