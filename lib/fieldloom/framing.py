"""Finding frames in the bytes of a serial line, where nothing but their own form marks them."""

from abc import ABC, abstractmethod
from enum import StrEnum
from typing import Generic, TypeVar

Found = TypeVar("Found")

_SHORTEST_CUT = 3
"""Fewer bytes than this are called noise, even if a frame could start so."""


class Skip(StrEnum):
    """What a decoder of any protocol reports in the place of a frame."""

    NOISE = "noise"
    """A run of bytes that starts no frame."""
    CUT = "cut"
    """The line fell silent before the frame's end."""
    CHECKSUM = "checksum"
    LENGTH = "length"
    """It is not as long as it says, or as its request asked for."""
    LATE = "late"
    """A sound reply that no open request waits for."""


class StreamDecoder(ABC, Generic[Found]):
    """Gives frames in order, and one `Skip` for each damaged frame or run of noise.

    A damaged frame's length is not believed: the search goes on from its second byte, so a good
    frame that it swallowed is still read. The decoder holds less than one frame between calls.
    It has no clock, so whoever feeds it says when the line is silent.
    """

    def __init__(self) -> None:
        self._held = b""
        self._reported = 0
        """How many of the bytes held belong to a damaged frame that has had its `Skip`."""
        self._skipping = False

    @property
    def pending(self) -> int:
        """How many bytes have come of what may be a frame."""
        return len(self._held)

    def feed(self, data: bytes) -> list[Found | Skip]:
        self._held += data
        return self._search(give_up_before=0)

    def pause(self) -> list[Found | Skip]:
        """The line has been silent for a moment, as it can seem to be in the middle of a frame.

        An unfinished frame is given up only if a whole one lies within it.
        """
        held = self._held
        for at in range(1, len(held)):
            size = self._size(held, at)
            if 0 < size <= len(held) - at and not isinstance(self._read(held[at:][:size]), Skip):
                return self._search(give_up_before=at)
        self._skipping &= bool(held)
        return []

    def flush(self) -> list[Found | Skip]:
        """No more is coming of what has begun."""
        found = self._search(give_up_before=len(self._held))
        self._skipping = False
        return found

    @abstractmethod
    def _size(self, data: bytes, at: int) -> int:
        """How long a frame that starts here is at least, as far as the data shows. 0 for none."""

    @abstractmethod
    def _read(self, raw: bytes) -> Found | Skip: ...

    def _accept(self, frame: Found) -> bool:
        """Called once for each frame, in order. False drops it without a word."""
        return True

    def _search(self, give_up_before: int) -> list[Found | Skip]:
        held, at = self._held, 0
        found: list[Found | Skip] = []
        while at < len(held):
            size, left = self._size(held, at), len(held) - at
            item: Found | Skip = Skip.NOISE
            if size > left:
                if at >= give_up_before:
                    break
                item, size = Skip.CUT if left >= _SHORTEST_CUT else Skip.NOISE, left
            elif size:
                item = self._read(held[at : at + size])
            if not isinstance(item, Skip):
                if self._accept(item):
                    found.append(item)
                at, self._reported, self._skipping = at + size, 0, False
                continue
            if at >= self._reported and not (item is Skip.NOISE and self._skipping):
                found.append(item)
                self._reported = at + size
            at, self._skipping = at + 1, True
        self._held, self._reported = held[at:], max(self._reported - at, 0)
        return found
