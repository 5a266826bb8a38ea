"""How a device is set up: commands 7, 12 to 16, and 20.

The commands that write these (6, 17, 18, 19 and 22) have the same layouts.
"""

from dataclasses import dataclass
from typing import Self

from fieldloom.hart._errors import require
from fieldloom.hart._values import (
    LONG_TAG_SIZE,
    Date,
    optional_unsigned,
    pack_ascii,
    pack_date,
    pack_float,
    pack_long_tag,
    pack_optional,
    pack_unsigned,
    unpack_ascii,
    unpack_date,
    unpack_float,
    unpack_long_tag,
)


@dataclass(frozen=True, slots=True)
class LoopConfiguration:
    """Command 7."""

    poll_address: int
    loop_current_mode: int

    @property
    def multidrop(self) -> bool:
        """The current is parked, and says nothing of the PV."""
        return self.loop_current_mode == 0

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 2, "the reply to command 7")
        return cls(data[0], data[1])

    def encode(self) -> bytes:
        return bytes([self.poll_address, self.loop_current_mode])


@dataclass(frozen=True, slots=True)
class DeviceMessage:
    """Command 12."""

    text: str

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 24, "the reply to command 12")
        return cls(unpack_ascii(data[:24]))

    def encode(self) -> bytes:
        return pack_ascii(self.text, 32)


@dataclass(frozen=True, slots=True)
class TagDescriptorDate:
    """Command 13."""

    tag: str
    descriptor: str
    date: Date

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 21, "the reply to command 13")
        return cls(unpack_ascii(data[:6]), unpack_ascii(data[6:18]), unpack_date(data[18:21]))

    def encode(self) -> bytes:
        return pack_ascii(self.tag, 8) + pack_ascii(self.descriptor, 16) + pack_date(self.date)


@dataclass(frozen=True, slots=True)
class Transducer:
    """Command 14: what the PV's sensor can measure."""

    serial_number: int
    unit_code: int
    upper_limit: float | None
    lower_limit: float | None
    minimum_span: float | None

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 16, "the reply to command 14")
        limits = (unpack_float(data, at) for at in (4, 8, 12))
        return cls(int.from_bytes(data[:3]), data[3], *limits)

    def encode(self) -> bytes:
        limits = map(pack_float, (self.upper_limit, self.lower_limit, self.minimum_span))
        return pack_unsigned(self.serial_number, 3) + bytes([self.unit_code]) + b"".join(limits)


@dataclass(frozen=True, slots=True, kw_only=True)
class Output:
    """Command 15: how the PV becomes the loop current."""

    alarm_code: int = 0
    transfer_function: int = 0
    unit_code: int
    upper_range: float | None
    lower_range: float | None
    damping_s: float | None
    write_protect_code: int = 0
    private_label: int = 250
    channel_flags: int | None = None
    """Not in HART 5."""

    @property
    def write_protected(self) -> bool:
        return self.write_protect_code == 1

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 17, "the reply to command 15")
        return cls(
            alarm_code=data[0],
            transfer_function=data[1],
            unit_code=data[2],
            upper_range=unpack_float(data, 3),
            lower_range=unpack_float(data, 7),
            damping_s=unpack_float(data, 11),
            write_protect_code=data[15],
            private_label=data[16],
            channel_flags=optional_unsigned(data, 17),
        )

    def encode(self) -> bytes:
        return (
            bytes([self.alarm_code, self.transfer_function, self.unit_code])
            + b"".join(map(pack_float, (self.upper_range, self.lower_range, self.damping_s)))
            + bytes([self.write_protect_code, self.private_label])
            + pack_optional((self.channel_flags, 1))
        )


@dataclass(frozen=True, slots=True)
class AssemblyNumber:
    """Command 16."""

    number: int

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 3, "the reply to command 16")
        return cls(int.from_bytes(data[:3]))

    def encode(self) -> bytes:
        return pack_unsigned(self.number, 3)


@dataclass(frozen=True, slots=True)
class LongTag:
    """The reply to command 20, and the request of command 21. Not in HART 5."""

    text: str

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, LONG_TAG_SIZE, "a long tag")
        return cls(unpack_long_tag(data[:LONG_TAG_SIZE]))

    def encode(self) -> bytes:
        return pack_long_tag(self.text)
