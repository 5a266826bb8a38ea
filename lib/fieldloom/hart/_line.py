"""Frames as a modem sends and hears them: each behind a run of preambles."""

import re
from typing import NamedTuple

from fieldloom.framing import Skip, StreamDecoder
from fieldloom.hart._errors import MalformedError
from fieldloom.hart._frames import MAX_BYTE_COUNT, CheckByteError, Frame, FrameKind
from fieldloom.hart._timing import MIN_PREAMBLES

_PREAMBLE = b"\xff"
_FEWEST_HEARD, _MOST_HEARD = 2, 40
"""A modem loses the first few while it finds the carrier. Of a longer run, the start is noise."""
_PREAMBLES = re.compile(rb"\xff{0,%d}" % _MOST_HEARD)

_HEADER_SIZES = {
    # Delimiter: the bytes from it to the byte count. A wired loop's physical layer is 0.
    is_long << 7 | expansion << 5 | kind: 1 + (5 if is_long else 1) + expansion + 2
    for is_long in (0, 1)
    for expansion in range(4)
    for kind in FrameKind
}

LONGEST_LINE_FRAME = _MOST_HEARD + max(_HEADER_SIZES.values()) + MAX_BYTE_COUNT + 1


class LineFrame(NamedTuple):
    frame: Frame
    preambles: int = MIN_PREAMBLES

    def encode(self) -> bytes:
        return _PREAMBLE * self.preambles + self.frame.encode()


class LineDecoder(StreamDecoder[LineFrame]):
    """Hears requests, replies and burst frames alike."""

    def __init__(self) -> None:
        super().__init__()
        self._paused = False

    def feed(self, data: bytes) -> list[LineFrame | Skip]:
        # One check byte is weak: a cut frame, filled up with the next one's start, would pass it
        # once in 256 times. So a preamble after a pause always begins a new frame.
        begins = self._paused and data.startswith(_PREAMBLE) and self._held.strip(_PREAMBLE)
        self._paused &= not data
        return (self.flush() if begins else []) + super().feed(data)

    def pause(self) -> list[LineFrame | Skip]:
        self._paused = True
        return super().pause()

    def _size(self, data: bytes, at: int) -> int:
        run = _PREAMBLES.match(data, at)
        start = run.end() if run else at
        if start == len(data):
            return start + 1 - at
        if start - at < _FEWEST_HEARD or data[start] not in _HEADER_SIZES:
            return 0
        end = start + _HEADER_SIZES[data[start]]
        return end + (data[end - 1] if end <= len(data) else 0) + 1 - at

    def _read(self, raw: bytes) -> LineFrame | Skip:
        try:
            return LineFrame(Frame.decode(raw), len(raw) - len(raw.lstrip(_PREAMBLE)))
        except CheckByteError:
            return Skip.CHECKSUM
        except MalformedError:
            return Skip.LENGTH
