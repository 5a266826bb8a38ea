"""HART's data types."""

import datetime
import math
import struct
from typing import NamedTuple

LONG_TAG_SIZE = 32

_FLOAT = struct.Struct(">f")
_NO_VALUE = bytes.fromhex("7FA00000")  # Python's own NaN packs as 7FC00000.


def unpack_float(data: bytes, offset: int = 0) -> float | None:
    """None for "no value", and for every other NaN or infinity."""
    value: float = _FLOAT.unpack_from(data, offset)[0]
    return value if math.isfinite(value) else None


def pack_float(value: float | None) -> bytes:
    if value is None or not math.isfinite(value):
        return _NO_VALUE
    try:
        return _FLOAT.pack(value)
    except OverflowError:
        raise ValueError(f"{value} is too large for a 32-bit float") from None


def pack_unsigned(value: int, size: int) -> bytes:
    if not 0 <= value < 1 << 8 * size:
        raise ValueError(f"{value} is outside 0 to {(1 << 8 * size) - 1}")
    return value.to_bytes(size)


def optional_unsigned(data: bytes, offset: int, size: int = 1) -> int | None:
    """A field that older devices end their reply before."""
    return int.from_bytes(data[offset : offset + size]) if len(data) >= offset + size else None


def pack_optional(*fields: tuple[int | None, int]) -> bytes:
    """Pack (value, size) pairs up to the first that is absent."""
    packed = b""
    for value, size in fields:
        if value is None:
            break
        packed += pack_unsigned(value, size)
    return packed


def unpack_ascii(data: bytes) -> str:
    """Packed ASCII, without its padding. Text that was never set reads as empty."""
    if _is_unset(data):
        return ""
    bits = int.from_bytes(data)
    codes = (bits >> shift & 0x3F for shift in range(8 * len(data) - 6, -1, -6))
    return "".join(chr(code if code >= 0x20 else code + 0x40) for code in codes).rstrip(" ")


def pack_ascii(text: str, characters: int) -> bytes:
    """Four characters in three bytes. Lower case becomes upper case; nothing else is changed."""
    if characters % 4:
        raise ValueError(f"a packed ASCII field holds a multiple of 4 characters, not {characters}")
    if len(text) > characters:
        raise ValueError(f"the text has {len(text)} characters, but HART allows {characters} here")
    bits = 0
    for character in text.ljust(characters):
        code = ord(character.upper() if character.isascii() else character)
        if not 0x20 <= code <= 0x5F:
            raise ValueError(
                f"HART's packed ASCII cannot hold {character!r}: it has only A to Z, digits, "
                "the space and common punctuation"
            )
        bits = bits << 6 | code & 0x3F
    return bits.to_bytes(characters // 4 * 3)


def unpack_long_tag(data: bytes) -> str:
    if _is_unset(data):
        return ""
    return data.partition(b"\0")[0].decode("latin-1").rstrip(" ")


def pack_long_tag(text: str) -> bytes:
    if len(text) > LONG_TAG_SIZE:
        raise ValueError(
            f"the long tag has {len(text)} characters, but HART allows {LONG_TAG_SIZE}"
        )
    for character in text:
        if not 0 < ord(character) <= 0xFF:
            raise ValueError(f"a long tag cannot hold {character!r}: it has only Latin-1")
    return text.encode("latin-1").ljust(LONG_TAG_SIZE, b"\0")


def _is_unset(data: bytes) -> bool:
    return not data.strip(b"\x00") or not data.strip(b"\xff")


class Date(NamedTuple):
    """A date as the device holds it, which is often impossible, such as day 0 of month 0."""

    day: int = 0
    month: int = 0
    year: int = 1900

    def as_date(self) -> datetime.date | None:
        try:
            return datetime.date(self.year, self.month, self.day)
        except ValueError:
            return None


def unpack_date(data: bytes) -> Date:
    return Date(data[0], data[1], 1900 + data[2])


def pack_date(date: Date) -> bytes:
    if not 1900 <= date.year <= 2155:
        raise ValueError(f"a HART date is in the years 1900 to 2155, not {date.year}")
    return bytes([date.day, date.month, date.year - 1900])
