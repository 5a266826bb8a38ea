"""From a server's timestamps to times by our clock, by which history is keyed and values expire."""

from fieldloom.clock import SECOND_US
from fieldloom_rtu_edge._opcua._samples import Beat, Sample

IN_STEP_US = SECOND_US // 2
"""Clocks that differ by less are taken to agree, so that source times stay exact."""

_DRIFT = 0.01


class ServerClock:
    """Learns how far the server's clock is off, from the time that each response carries.

    A response is sent between its request and its arrival, which bounds the offset. The quickest
    responses give the truest bound, so one that was held up on its way is seen to be old.
    """

    def __init__(self) -> None:
        self._offset_us: int | None = None
        self._noted_us = 0

    @property
    def shift_us(self) -> int:
        offset_us = self._offset_us or 0
        return 0 if abs(offset_us) < IN_STEP_US else offset_us

    def note(self, stamp_us: int, asked_us: int, received_us: int) -> int:
        """When, by our clock, the server sent a response that it stamped `stamp_us`."""
        least, most = asked_us - stamp_us, received_us - stamp_us
        if self._offset_us is None or least - self._offset_us > IN_STEP_US:
            self._offset_us = most  # It is the first, or one of the clocks has been set.
        else:
            drift_us = int(max(received_us - self._noted_us, 0) * _DRIFT)
            self._offset_us = min(max(self._offset_us + drift_us, least), most)
        self._noted_us = received_us
        return stamp_us + self._offset_us


def time_of(sample: Sample, beat: Beat, lag_us: int) -> int:
    """Its source time, unless no change that is only now reported can have happened then.

    Such a time is that of a value which has stood for hours, or of a device whose clock is off.
    """
    for stamp_us in (sample.source_us, sample.server_us):
        if stamp_us is not None:
            time_us = stamp_us + beat.shift_us
            if beat.complete_before_us - lag_us <= time_us <= beat.sent_us + IN_STEP_US:
                return min(time_us, beat.received_us)
    return beat.sent_us
