"""What a decoder of any protocol reports in the place of a frame."""

from enum import StrEnum


class Skip(StrEnum):
    NOISE = "noise"
    """A run of bytes that starts no frame."""
    CUT = "cut"
    """The line fell silent, or another frame began, before this one's end."""
    CHECKSUM = "checksum"
    LENGTH = "length"
    """It is not as long as it says, or as its request asked for."""
    LATE = "late"
    """A sound reply that no open request waits for."""
