"""What a device measures: the replies to commands 1, 2, 3, 8 and 9."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

from fieldloom.hart._errors import require
from fieldloom.hart._values import optional_unsigned, pack_float, pack_optional, unpack_float

MAX_SLOTS = 8
TICKS_PER_SECOND = 32_000


class VariableCode(IntEnum):
    """Device variable codes that are the same in every HART 7 device."""

    PERCENT_OF_RANGE = 244
    LOOP_CURRENT = 245
    PV = 246
    SV = 247
    TV = 248
    QV = 249
    NOT_USED = 250


@dataclass(frozen=True, slots=True)
class Variable:
    """Command 1, and each variable of command 3."""

    unit_code: int
    value: float | None

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 5, "a variable")
        return cls(data[0], unpack_float(data, 1))

    def encode(self) -> bytes:
        return bytes([self.unit_code]) + pack_float(self.value)


@dataclass(frozen=True, slots=True)
class LoopCurrent:
    """Command 2."""

    milliamps: float | None
    percent_of_range: float | None

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 8, "the reply to command 2")
        return cls(unpack_float(data), unpack_float(data, 4))

    def encode(self) -> bytes:
        return pack_float(self.milliamps) + pack_float(self.percent_of_range)


@dataclass(frozen=True, slots=True)
class DynamicVariables:
    """Command 3."""

    milliamps: float | None
    variables: tuple[Variable, ...]
    """PV, SV, TV and QV, as far as the device has them."""

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 9, "the reply to command 3")
        starts = range(4, min(len(data), 24) - 4, 5)
        return cls(unpack_float(data), tuple(Variable.parse(data[at : at + 5]) for at in starts))

    def encode(self) -> bytes:
        if not 1 <= len(self.variables) <= 4:
            raise ValueError(f"command 3 holds 1 to 4 variables, not {len(self.variables)}")
        return pack_float(self.milliamps) + b"".join(each.encode() for each in self.variables)


class Classifications(NamedTuple):
    """Command 8: what kind of quantity each dynamic variable is. 0 is unclassified, 250 unused."""

    pv: int
    sv: int = 250
    tv: int = 250
    qv: int = 250

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 4, "the reply to command 8")
        return cls(*data[:4])

    def encode(self) -> bytes:
        return bytes(self)


@dataclass(frozen=True, slots=True)
class Slot:
    """One variable of command 9."""

    code: int
    classification: int
    unit_code: int
    value: float | None
    status: int
    """`variable_status` reads it."""

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 8, "a slot of command 9")
        return cls(data[0], data[1], data[2], unpack_float(data, 3), data[7])

    def encode(self) -> bytes:
        head = bytes([self.code, self.classification, self.unit_code])
        return head + pack_float(self.value) + bytes([self.status])


@dataclass(frozen=True, slots=True)
class DeviceVariables:
    """Command 9. A device may answer fewer slots than were asked for."""

    extended_status: int
    slots: tuple[Slot, ...]
    ticks: int | None = None
    """When the first slot was measured, in 1/32 ms from the device's midnight. Not in HART 6."""

    @staticmethod
    def request(codes: Iterable[int]) -> bytes:
        data = bytes(codes)
        if not 1 <= len(data) <= MAX_SLOTS:
            raise ValueError(f"command 9 reads 1 to {MAX_SLOTS} variables, not {len(data)}")
        return data

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 9, "the reply to command 9")
        end = 1 + 8 * min((len(data) - 1) // 8, MAX_SLOTS)
        slots = tuple(Slot.parse(data[at : at + 8]) for at in range(1, end, 8))
        return cls(data[0], slots, optional_unsigned(data, end, 4))

    def encode(self) -> bytes:
        if not 1 <= len(self.slots) <= MAX_SLOTS:
            raise ValueError(f"command 9 holds 1 to {MAX_SLOTS} slots, not {len(self.slots)}")
        slots = b"".join(slot.encode() for slot in self.slots)
        return bytes([self.extended_status]) + slots + pack_optional((self.ticks, 4))
