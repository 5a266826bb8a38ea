"""RTU frames: a unit number, a PDU and a CRC.

pymodbus's RTU framer is not used. After one bad CRC it drops all that it holds, a good frame
included, and it waits for ever on a length that noise made up.
"""

from typing import NamedTuple

from fieldloom.framing import Skip, StreamDecoder
from fieldloom.modbus._tables import Table
from fieldloom.modbus._writes import WRITE_FUNCTIONS

LONGEST_RTU_FRAME = 256

_READ_FUNCTIONS = frozenset(table.read_function for table in Table)
_FUNCTIONS = _READ_FUNCTIONS | WRITE_FUNCTIONS.keys()
_EXCEPTION = 0x80


def _crc_step(value: int) -> int:
    for _ in range(8):
        value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value


_CRC_STEPS = tuple(map(_crc_step, range(256)))


def _crc(data: bytes) -> int:
    value = 0xFFFF
    for byte in data:
        value = value >> 8 ^ _CRC_STEPS[(value ^ byte) & 0xFF]
    return value


def frame_silence_s(baud: int) -> float:
    """What must pass between two frames: 3.5 characters, and never less than 1.75 ms."""
    return max(3.5 * 11 / baud, 0.00175)


class RtuFrame(NamedTuple):
    unit: int
    pdu: bytes

    def encode(self) -> bytes:
        data = bytes([self.unit]) + self.pdu
        return data + _crc(data).to_bytes(2, "little")


class _RtuDecoder(StreamDecoder[RtuFrame]):
    """Goes by each function's length, since adapters and networks blur the silences."""

    def _read(self, raw: bytes) -> RtuFrame | Skip:
        return Skip.CHECKSUM if _crc(raw) else RtuFrame(raw[0], raw[1:-2])


class RtuRequestDecoder(_RtuDecoder):
    """What a device hears. It knows functions 1 to 6, 15 and 16."""

    def _size(self, data: bytes, at: int) -> int:
        head = data[at : at + 7]
        if len(head) > 1 and head[1] not in _FUNCTIONS:
            return 0
        return _possible(9 + head[6]) if len(head) == 7 and head[1] in (15, 16) else 8


class RtuReplyDecoder(_RtuDecoder):
    """What a master hears. It knows functions 1 to 6, 15 and 16, and their exceptions."""

    def __init__(self) -> None:
        super().__init__()
        self._echo = b""
        self.heard_echo = False

    def expect_echo(self, request: RtuFrame | None) -> None:
        """Drop this request once, if it comes back."""
        self._echo = request.encode() if request else b""

    def _size(self, data: bytes, at: int) -> int:
        if self._echo and self._echo.startswith(data[at : at + len(self._echo)]):
            return len(self._echo)
        head = data[at : at + 3]
        if head[0] == 0 or (len(head) > 1 and head[1] & ~_EXCEPTION not in _FUNCTIONS):
            return 0
        if len(head) < 3 or head[1] & _EXCEPTION:
            return 5
        return _possible(5 + head[2]) if head[1] in _READ_FUNCTIONS else 8

    def _accept(self, frame: RtuFrame) -> bool:
        if not self._echo or frame.encode() != self._echo:
            return True
        self._echo, self.heard_echo = b"", True
        return False


def _possible(size: int) -> int:
    return size if size <= LONGEST_RTU_FRAME else 0
