"""The frame, from its delimiter to its check byte. Preambles belong to the serial line."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from fieldloom.hart._addresses import BROADCAST, Address, LongAddress, parse_address
from fieldloom.hart._commands import Command, ExtendedCommand
from fieldloom.hart._errors import MalformedError, require
from fieldloom.hart._hart_protocol import check_byte
from fieldloom.hart._responses import Outcome, response_outcome

MAX_BYTE_COUNT = 255

_LONG = 0x80
_PRIMARY = 0x80
_BURST_MODE = 0x40


class FrameKind(IntEnum):
    BURST = 1
    REQUEST = 2
    REPLY = 6


@dataclass(frozen=True, slots=True)
class Frame:
    kind: FrameKind
    address: Address
    command: int
    data: bytes = b""
    """Without the two status bytes."""
    response_code: int = 0
    device_status: int = 0
    primary: bool = True
    """Which of the two masters is asking, or is being answered."""
    burst_mode: bool = False
    expansion: bytes = b""
    physical_layer: int = 0

    def __post_init__(self) -> None:
        room = MAX_BYTE_COUNT - (0 if self.kind is FrameKind.REQUEST else 2)
        if len(self.data) > room:
            raise ValueError(f"this frame holds at most {room} data bytes, not {len(self.data)}")
        if not 0 <= self.command | self.response_code | self.device_status <= 0xFF:
            raise ValueError("a frame's command, response code and device status are 0 to 255")
        if len(self.expansion) > 3 or not 0 <= self.physical_layer <= 3:
            raise ValueError("a frame has 0 to 3 expansion bytes, and a physical layer of 0 to 3")

    @classmethod
    def request(
        cls, address: Address, command: int, data: bytes = b"", *, primary: bool = True
    ) -> Self:
        """A command above 255 is wrapped in command 31, and so is its reply."""
        if command > 0xFF:
            command, data = Command.EXTENDED, ExtendedCommand(command, data).encode()
        return cls(FrameKind.REQUEST, address, command, data, primary=primary)

    def reply(self, data: bytes = b"", response_code: int = 0, device_status: int = 0) -> "Frame":
        return Frame(
            FrameKind.REPLY,
            self.address,
            self.command,
            data,
            response_code,
            device_status,
            self.primary,
        )

    def answers(self, request: "Frame") -> bool:
        """The master bit is not compared, since a gateway may put in its own."""
        if self.kind is not FrameKind.REPLY or self.command != request.command:
            return False
        if self.command == Command.EXTENDED and self.data and self.data[:2] != request.data[:2]:
            return False
        return request.address in (self.address, BROADCAST)

    @property
    def outcome(self) -> Outcome:
        return response_outcome(self.response_code)

    @property
    def succeeded(self) -> bool:
        """Whether the command ran, perhaps with a warning, so that `data` is its reply."""
        return self.outcome in (Outcome.SUCCESS, Outcome.WARNING)

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """Read exactly one frame. Preambles, which some gateways leave in, are skipped."""
        raw = raw.lstrip(b"\xff")
        frame, size = cls.decode_unchecked(raw)
        if len(raw) != size + 1:
            raise MalformedError(
                f"by its byte count the frame has {size + 1} bytes, but {len(raw)} came"
            )
        if check_byte(raw[:size]) != raw[size:]:
            raise CheckByteError(frame)
        return frame

    @classmethod
    def decode_unchecked(cls, raw: bytes) -> tuple[Self, int]:
        """Read a frame up to its check byte, and say how many bytes that took."""
        require(raw, 4, "a frame")
        delimiter = raw[0]
        try:
            kind = FrameKind(delimiter & 0x07)
        except ValueError:
            raise MalformedError(f"0x{delimiter:02X} is not a frame's delimiter") from None
        address_end = 6 if delimiter & _LONG else 2
        command_at = address_end + (delimiter >> 5 & 3)
        start = command_at + 2
        require(raw, start, "this frame's header")
        end = start + raw[start - 1]
        require(raw, end, "by its byte count, this frame")
        data, status = raw[start:end], b"\0\0"
        if kind is not FrameKind.REQUEST:
            require(data, 2, "the status of a reply")
            data, status = data[2:], data[:2]
        frame = cls(
            kind,
            parse_address(raw[1:address_end]),
            raw[command_at],
            data,
            response_code=status[0],
            device_status=status[1],
            primary=bool(raw[1] & _PRIMARY),
            burst_mode=bool(raw[1] & _BURST_MODE),
            expansion=raw[address_end:command_at],
            physical_layer=delimiter >> 3 & 3,
        )
        return frame, end

    def encode(self) -> bytes:
        unchecked = self.encode_unchecked()
        return unchecked + check_byte(unchecked)

    def encode_unchecked(self) -> bytes:
        """Without the check byte, as command 77 carries a frame."""
        delimiter = self.kind | self.physical_layer << 3 | len(self.expansion) << 5
        if isinstance(self.address, LongAddress):
            delimiter |= _LONG
        address = bytearray(bytes(self.address))
        address[0] |= _PRIMARY * self.primary | _BURST_MODE * self.burst_mode
        counted = self.data
        if self.kind is not FrameKind.REQUEST:
            counted = bytes([self.response_code, self.device_status]) + counted
        return bytes([delimiter, *address, *self.expansion, self.command, len(counted)]) + counted


class CheckByteError(MalformedError):
    def __init__(self, frame: Frame) -> None:
        super().__init__(f"the frame for command {frame.command} has a wrong check byte")
        self.frame = frame
        """Not to be believed, but a device needs its address to report the error."""
