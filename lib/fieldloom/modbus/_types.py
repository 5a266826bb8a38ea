"""The types of value that registers hold, and the orders in which their bytes travel."""

import struct
from enum import StrEnum


class DataType(StrEnum):
    BOOL = "bool"
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    STRING = "string"

    @property
    def code(self) -> str:
        """Its format for `struct`. For a string, that of one register."""
        return _CODES[self]

    @property
    def size(self) -> int:
        return struct.calcsize(f">{self.code}")

    @property
    def is_float(self) -> bool:
        return self in (DataType.FLOAT32, DataType.FLOAT64)

    @property
    def is_signed(self) -> bool:
        return self in (DataType.INT16, DataType.INT32, DataType.INT64)

    @property
    def is_number(self) -> bool:
        return self not in (DataType.BOOL, DataType.STRING)


_CODES = {
    DataType.BOOL: "H",
    DataType.INT16: "h",
    DataType.UINT16: "H",
    DataType.INT32: "i",
    DataType.UINT32: "I",
    DataType.INT64: "q",
    DataType.UINT64: "Q",
    DataType.FLOAT32: "f",
    DataType.FLOAT64: "d",
    DataType.STRING: "2s",
}


class Order(StrEnum):
    """The bytes of a value in the order they travel, where A is the most significant."""

    ABCD = "ABCD"
    CDAB = "CDAB"
    BADC = "BADC"
    DCBA = "DCBA"
    AB = "AB"
    BA = "BA"
    ABCDEFGH = "ABCDEFGH"
    GHEFCDAB = "GHEFCDAB"
    BADCFEHG = "BADCFEHG"
    HGFEDCBA = "HGFEDCBA"
    CDABGHEF = "CDABGHEF"
    DCBAHGFE = "DCBAHGFE"
    EFGHABCD = "EFGHABCD"
    FEHGBADC = "FEHGBADC"

    def fits(self, data_type: DataType) -> bool:
        return len(self) in (4, data_type.size)

    def twist(self, data_type: DataType) -> int:
        """The number `t` such that the byte at wire position `i` is byte `i ^ t` of the value.

        A four-letter name states a device's two habits: whether it swaps the bytes of each
        register, and whether it sends the registers of a number last first. So it fits any
        width. Text has no most significant register, and only the first habit touches it.
        """
        first = ord(self[0]) - ord("A")
        if len(self) != 4:
            return first
        return (first & 1) | (data_type.size - 2 if first & 2 else 0)


def twisted(data: bytes, twist: int) -> bytes:
    """From wire order to most significant first, and equally back."""
    return bytes(data[place ^ twist] for place in range(len(data))) if twist else data
