"""Whose turn it is on a HART loop, which two masters and a bursting device may share.

Nobody hands out turns. A frame that answers one master gives the other a moment in which to start;
whoever misses that moment waits for the next, or for the loop to fall quiet.
"""

import math

from fieldloom.hart import HOLD_S, LINK_GRANT_S, Frame, FrameKind, link_quiet_s

_MOMENT_S = 2 * HOLD_S
"""Longer than HOLD, which a computer cannot keep to, but over well before the next one's turn."""
_REMEMBER_MASTER_S = 60.0


class Arbiter:
    def __init__(self, primary: bool, now: float) -> None:
        self._primary = primary
        self._busy_until = now
        self._noisy_until = now
        self._turn_from: float | None = None
        self._bursting = False
        self._other_master_at = -math.inf
        self._spoke_last = False
        self._passed_over = False
        """The last frame was a burst frame that gave the turn to the other master."""

    def turn_at(self, now: float) -> float:
        """When we may start, unless more is heard until then."""
        shared = now < self._other_master_at + _REMEMBER_MASTER_S
        quiet_s = link_quiet_s(self._primary)
        if self._bursting:
            quiet_s *= 2  # The device itself starts again after one quiet time.
        elif shared and self._spoke_last:
            # A run of unanswered requests would otherwise shut the secondary master out.
            quiet_s = link_quiet_s(primary=False) + LINK_GRANT_S
        at = self._busy_until + quiet_s
        if self._turn_from is not None:
            hurried = shared or self._bursting
            if not hurried or max(now, self._noisy_until) <= self._turn_from + _MOMENT_S:
                at = self._turn_from
        return max(at, self._noisy_until)

    def sent(self, now: float, end: float) -> None:
        self._note_quiet(now)
        self._busy_until, self._turn_from = end, None
        self._spoke_last, self._passed_over = True, False

    def heard_carrier(self, now: float) -> None:
        """Part of a frame, or a damaged one."""
        self._note_quiet(now)
        self._busy_until, self._turn_from = max(self._busy_until, now), None

    def heard_noise(self, now: float) -> None:
        """A modem often adds a stray character as the carrier ends. It must not cost the turn."""
        self._noisy_until = now + HOLD_S

    def heard_frame(self, frame: Frame, now: float) -> None:
        """Any frame but the echo of our own."""
        self._note_quiet(now)
        ours, passed_over = frame.primary == self._primary, self._passed_over
        self._busy_until, self._turn_from = now, None
        self._spoke_last = self._passed_over = False
        self._bursting |= frame.burst_mode or frame.kind is FrameKind.BURST
        if frame.kind is FrameKind.BURST:
            # A device should name each master in turn. One that does not must not shut us out.
            self._passed_over = ours and not passed_over
            self._turn_from = None if self._passed_over else now
            return
        if frame.kind is FrameKind.REQUEST or not ours:
            self._other_master_at = now
        # In burst mode a burst frame follows each reply, and only that passes the turn.
        if frame.kind is FrameKind.REPLY and not self._bursting:
            self._turn_from = now + LINK_GRANT_S * ours

    def _note_quiet(self, now: float) -> None:
        if now >= self._busy_until + 2 * link_quiet_s(self._primary):
            self._bursting = False
