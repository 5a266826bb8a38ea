"""The requests that write: functions 5, 6, 15 and 16."""

import struct
from dataclasses import dataclass
from typing import Self

from fieldloom.modbus._tables import MAX_OFFSET, Table

WRITE_FUNCTIONS = {5: Table.COIL, 6: Table.HOLDING, 15: Table.COIL, 16: Table.HOLDING}

_MOST = {5: 1, 6: 1, 15: 1968, 16: 123}
_HEAD = struct.Struct(">BHH")
_COIL_STATES = (0x0000, 0xFF00)


@dataclass(frozen=True, slots=True)
class Write:
    """Raises `ValueError` for a request that Modbus cannot carry."""

    function: int
    offset: int
    count: int
    payload: bytes

    def __post_init__(self) -> None:
        if self.function not in WRITE_FUNCTIONS:
            raise ValueError(f"the functions that write are 5, 6, 15 and 16, not {self.function}")
        if not 1 <= self.count <= (most := _MOST[self.function]):
            counts = f"1 to {most}" if most > 1 else "1"
            raise ValueError(
                f"function {self.function} takes a count of {counts}, not {self.count}"
            )
        if not 0 <= self.offset <= MAX_OFFSET + 1 - self.count:
            raise ValueError(f"a write lies within the offsets 0 to {MAX_OFFSET}")
        if len(self.payload) != (size := self.table.payload_size(self.count)):
            raise ValueError(f"this write takes {size} bytes, not {len(self.payload)}")
        if self.table.holds_bits and int.from_bytes(self.payload, "little") >> self.count:
            raise ValueError(f"the payload sets bits beyond the count of {self.count}")

    @property
    def table(self) -> Table:
        return WRITE_FUNCTIONS[self.function]

    @property
    def echo(self) -> bytes:
        """The PDU with which a device confirms it."""
        if self.function == 5:
            return _HEAD.pack(5, self.offset, _COIL_STATES[self.payload[0]])
        last = int.from_bytes(self.payload) if self.function == 6 else self.count
        return _HEAD.pack(self.function, self.offset, last)

    def encode(self) -> bytes:
        if self.function in (5, 6):
            return self.echo
        return self.echo + bytes([len(self.payload)]) + self.payload

    @classmethod
    def parse(cls, pdu: bytes) -> Self:
        if len(pdu) < _HEAD.size:
            raise ValueError(f"a write has at least {_HEAD.size} bytes")
        function, offset, last = _HEAD.unpack_from(pdu)
        if function == 5:
            write = cls(5, offset, 1, bytes([last != 0]))
        elif function == 6:
            write = cls(6, offset, 1, last.to_bytes(2))
        else:
            write = cls(function, offset, last, pdu[_HEAD.size + 1 :])
        if write.encode() != pdu:
            raise ValueError("the write has a wrong length, or a coil that is neither on nor off")
        return write
