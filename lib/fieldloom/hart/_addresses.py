"""The two ways to address a device. Neither includes the master and burst bits."""

from dataclasses import dataclass
from typing import Self, TypeAlias

MAX_POLL_ADDRESS = 63
_LONG_MASK = (1 << 38) - 1


@dataclass(frozen=True, slots=True)
class PollAddress:
    """The short address, which is for command 0 only."""

    number: int

    def __post_init__(self) -> None:
        if not 0 <= self.number <= MAX_POLL_ADDRESS:
            raise ValueError(f"a poll address is 0 to {MAX_POLL_ADDRESS}, not {self.number}")

    def __bytes__(self) -> bytes:
        return bytes([self.number])

    def __str__(self) -> str:
        return f"poll address {self.number}"


@dataclass(frozen=True, slots=True)
class LongAddress:
    """14 bits of the expanded device type, then the 24-bit device id."""

    number: int

    def __post_init__(self) -> None:
        if not 0 <= self.number <= _LONG_MASK:
            raise ValueError(f"a long address has 38 bits, which cannot hold {self.number:#x}")

    @classmethod
    def of(cls, expanded_device_type: int, device_id: int) -> Self:
        return cls((expanded_device_type << 24 | device_id) & _LONG_MASK)

    def __bytes__(self) -> bytes:
        return self.number.to_bytes(5)

    def __str__(self) -> str:
        return f"{self.number:010X}"


Address: TypeAlias = PollAddress | LongAddress

BROADCAST = LongAddress(0)
"""Commands 11 and 21 go here, and the device with the tag answers."""


def parse_address(raw: bytes) -> Address:
    if len(raw) == 1:
        return PollAddress(raw[0] & MAX_POLL_ADDRESS)
    return LongAddress(int.from_bytes(raw) & _LONG_MASK)
