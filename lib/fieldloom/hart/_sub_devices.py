"""The devices behind a gateway or multiplexer: commands 74, 84 and 77."""

from dataclasses import dataclass
from typing import Self

from fieldloom.hart._addresses import LongAddress
from fieldloom.hart._errors import MalformedError, require
from fieldloom.hart._frames import Frame, FrameKind
from fieldloom.hart._values import (
    optional_unsigned,
    pack_long_tag,
    pack_optional,
    pack_unsigned,
    unpack_long_tag,
)


@dataclass(frozen=True, slots=True)
class IoCapabilities:
    """Command 74."""

    cards: int
    channels_per_card: int
    devices_per_channel: int
    devices_found: int
    """Counts the gateway itself, so the sub-devices have the indexes 1 to `devices_found - 1`."""
    delayed_responses: int | None = None
    master_mode: int | None = None
    retries: int | None = None

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 5, "the reply to command 74")
        later = (optional_unsigned(data, at) for at in (5, 6, 7))
        return cls(data[0], data[1], data[2], int.from_bytes(data[3:5]), *later)

    def encode(self) -> bytes:
        return (
            bytes([self.cards, self.channels_per_card, self.devices_per_channel])
            + pack_unsigned(self.devices_found, 2)
            + pack_optional((self.delayed_responses, 1), (self.master_mode, 1), (self.retries, 1))
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class SubDeviceSummary:
    """Command 84."""

    index: int
    card: int
    channel: int
    manufacturer_id: int
    expanded_device_type: int
    device_id: int
    hart_revision: int
    long_tag: str
    device_revision: int | None = None
    profile: int | None = None
    private_label: int | None = None

    @property
    def device_type(self) -> int:
        """As the device's own `Identity` gives it."""
        return self.expanded_device_type & (0xFFFF if self.hart_revision >= 7 else 0xFF)

    @property
    def address(self) -> LongAddress:
        return LongAddress.of(self.expanded_device_type, self.device_id)

    @staticmethod
    def request(index: int) -> bytes:
        return pack_unsigned(index, 2)

    @staticmethod
    def parse_request(data: bytes) -> int:
        require(data, 2, "the request of command 84")
        return int.from_bytes(data[:2])

    @classmethod
    def parse(cls, data: bytes) -> Self:
        require(data, 44, "the reply to command 84")
        return cls(
            index=int.from_bytes(data[:2]),
            card=data[2],
            channel=data[3],
            manufacturer_id=int.from_bytes(data[4:6]),
            expanded_device_type=int.from_bytes(data[6:8]),
            device_id=int.from_bytes(data[8:11]),
            hart_revision=data[11],
            long_tag=unpack_long_tag(data[12:44]),
            device_revision=optional_unsigned(data, 44),
            profile=optional_unsigned(data, 45),
            private_label=optional_unsigned(data, 46, 2),
        )

    def encode(self) -> bytes:
        return (
            pack_unsigned(self.index, 2)
            + bytes([self.card, self.channel])
            + pack_unsigned(self.manufacturer_id, 2)
            + pack_unsigned(self.expanded_device_type, 2)
            + pack_unsigned(self.device_id, 3)
            + bytes([self.hart_revision])
            + pack_long_tag(self.long_tag)
            + pack_optional((self.device_revision, 1), (self.profile, 1), (self.private_label, 2))
        )


@dataclass(frozen=True, slots=True)
class RelayRequest:
    """The request of command 77, which asks a gateway to send `frame` to a sub-device."""

    card: int
    channel: int
    frame: Frame
    preambles: int = 5

    @classmethod
    def parse(cls, data: bytes) -> Self:
        frame = _inner_frame(data[3:], FrameKind.REQUEST)
        return cls(data[0], data[1], frame, data[2])

    def encode(self) -> bytes:
        return bytes([self.card, self.channel, self.preambles]) + self.frame.encode_unchecked()


@dataclass(frozen=True, slots=True)
class RelayReply:
    """The reply to command 77. `frame` has a response code of its own, beside the gateway's."""

    card: int
    channel: int
    frame: Frame

    @classmethod
    def parse(cls, data: bytes) -> Self:
        frame = _inner_frame(data[2:], FrameKind.REPLY)
        return cls(data[0], data[1], frame)

    def encode(self) -> bytes:
        return bytes([self.card, self.channel]) + self.frame.encode_unchecked()


def _inner_frame(data: bytes, kind: FrameKind) -> Frame:
    try:
        frame, _ = Frame.decode_unchecked(data)
    except MalformedError as error:
        raise MalformedError(f"inside command 77, {error}") from None
    if frame.kind is not kind:
        raise MalformedError(
            f"command 77 holds a {frame.kind.name.lower()} frame where a {kind.name.lower()} is due"
        )
    return frame
