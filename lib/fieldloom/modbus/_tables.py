"""The four tables of a Modbus device, and how their items are packed into a payload."""

import struct
from collections.abc import Sequence
from enum import StrEnum

MAX_OFFSET = 0xFFFF
MAX_READ_REGISTERS = 125
MAX_READ_BITS = 2000


class Table(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    INPUT = "input"
    HOLDING = "holding"

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    @property
    def writable(self) -> bool:
        return self in (Table.COIL, Table.HOLDING)

    @property
    def read_function(self) -> int:
        return _READ_FUNCTIONS[self]

    def payload_size(self, count: int) -> int:
        return (count + 7) // 8 if self.holds_bits else count * 2

    def pack(self, items: Sequence[int]) -> bytes:
        """The payload that carries these registers or bits."""
        if not self.holds_bits:
            return struct.pack(f">{len(items)}H", *items)
        number = sum(1 << place for place, item in enumerate(items) if item)
        return number.to_bytes(self.payload_size(len(items)), "little")

    def unpack(self, payload: bytes, count: int) -> list[int]:
        """The first `count` registers or bits of a payload."""
        if not self.holds_bits:
            return list(struct.unpack_from(f">{count}H", payload))
        return [(payload[place // 8] >> (place % 8)) & 1 for place in range(count)]


_READ_FUNCTIONS = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}
