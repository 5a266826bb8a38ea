"""Command numbers, and command 31, which carries those too large for a frame's one byte."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from fieldloom.hart._errors import require
from fieldloom.hart._values import pack_unsigned


class Command(IntEnum):
    """The commands whose data this package reads. A frame can carry any other number too."""

    IDENTITY = 0
    PRIMARY_VARIABLE = 1
    LOOP_CURRENT = 2
    DYNAMIC_VARIABLES = 3
    LOOP_CONFIGURATION = 7
    CLASSIFICATIONS = 8
    DEVICE_VARIABLES = 9
    IDENTITY_BY_TAG = 11
    MESSAGE = 12
    TAG_DESCRIPTOR_DATE = 13
    TRANSDUCER = 14
    OUTPUT = 15
    ASSEMBLY_NUMBER = 16
    LONG_TAG = 20
    IDENTITY_BY_LONG_TAG = 21
    EXTENDED = 31
    ADDITIONAL_STATUS = 48
    IO_CAPABILITIES = 74
    RELAY = 77
    SUB_DEVICE_SUMMARY = 84


@dataclass(frozen=True, slots=True)
class ExtendedCommand:
    """The data of command 31, in both directions."""

    number: int
    data: bytes = b""

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 2, "command 31")
        return cls(int.from_bytes(data[:2]), data[2:])

    def encode(self) -> bytes:
        return pack_unsigned(self.number, 2) + self.data
