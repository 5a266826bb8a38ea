"""HART-IP messages, and the splitting of a TCP stream into them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from fieldloom.hart._errors import MalformedError, require
from fieldloom.hart._frames import Frame
from fieldloom.hart._values import pack_unsigned

HART_IP_PORT = 5094
MAX_MESSAGE_SIZE = 16_384
"""Room for the longest message there is, an audit log of 255 records."""

_HEADER = struct.Struct(">BBBBHH")
_VERSIONS = (1, 2)


class MessageKind(IntEnum):
    REQUEST = 0
    RESPONSE = 1
    PUBLISH = 2
    ERROR = 3
    NAK = 15


class MessageId(IntEnum):
    SESSION_INITIATE = 0
    SESSION_CLOSE = 1
    KEEP_ALIVE = 2
    PASS_THROUGH = 3
    DIRECT_PDU = 4
    AUDIT_LOG = 5


class MessageStatus(IntEnum):
    SUCCESS = 0
    INVALID_MASTER_TYPE = 2
    TOO_FEW_BYTES = 5
    DEVICE_SPECIFIC_ERROR = 6
    NEAREST_VALUE_USED = 8
    SECURITY_NOT_SET_UP = 9
    VERSION_NOT_SUPPORTED = 14
    NO_FREE_SESSION = 15
    SESSION_EXISTS = 16
    INSECURE_SESSION_EXISTS = 30


_STATUS_WORDS: dict[int, str] = {
    MessageStatus.SUCCESS: "success",
    MessageStatus.INVALID_MASTER_TYPE: "the server does not accept this type of master",
    MessageStatus.TOO_FEW_BYTES: "the request has too few bytes",
    MessageStatus.DEVICE_SPECIFIC_ERROR: "device-specific error",
    MessageStatus.NEAREST_VALUE_USED: "the nearest possible value was used",
    MessageStatus.SECURITY_NOT_SET_UP: "the server's security is not set up",
    MessageStatus.VERSION_NOT_SUPPORTED: "the server does not speak this version of HART-IP",
    MessageStatus.NO_FREE_SESSION: "all of the server's sessions are in use",
    MessageStatus.SESSION_EXISTS: "a session exists already, or access is restricted",
    MessageStatus.INSECURE_SESSION_EXISTS: "an insecure session exists",
}
_ACCEPTED = frozenset(
    {MessageStatus.SUCCESS, MessageStatus.NEAREST_VALUE_USED, MessageStatus.INSECURE_SESSION_EXISTS}
)


@dataclass(frozen=True, slots=True)
class Message:
    """The body of a pass-through message, published or not, is for `Frame.decode`."""

    kind: MessageKind
    message_id: int
    sequence: int
    body: bytes = b""
    status: int = MessageStatus.SUCCESS
    version: int = 1

    def __post_init__(self) -> None:
        if _HEADER.size + len(self.body) > MAX_MESSAGE_SIZE:
            raise ValueError(f"a HART-IP message has at most {MAX_MESSAGE_SIZE} bytes")
        if not 0 <= self.sequence <= 0xFFFF:
            raise ValueError(f"a sequence number is 0 to 65535, not {self.sequence}")
        if not 0 <= self.message_id | self.status | self.version <= 0xFF:
            raise ValueError("a message's id, status and version are 0 to 255")

    @classmethod
    def request(cls, message_id: int, sequence: int, body: bytes = b"") -> Self:
        return cls(MessageKind.REQUEST, message_id, sequence, body)

    @classmethod
    def pass_through(cls, sequence: int, frame: Frame) -> Self:
        return cls(MessageKind.REQUEST, MessageId.PASS_THROUGH, sequence, frame.encode())

    @classmethod
    def publish(cls, sequence: int, frame: Frame) -> Self:
        return cls(MessageKind.PUBLISH, MessageId.PASS_THROUGH, sequence, frame.encode())

    def response(self, body: bytes = b"", status: int = MessageStatus.SUCCESS) -> "Message":
        return Message(MessageKind.RESPONSE, self.message_id, self.sequence, body, status)

    def answers(self, request: "Message") -> bool:
        """A refusal answers too. A publish never does: it counts its own sequence."""
        return (
            self.kind not in (MessageKind.REQUEST, MessageKind.PUBLISH)
            and self.sequence == request.sequence
            and self.message_id == request.message_id
        )

    @property
    def succeeded(self) -> bool:
        """Whether the request was carried out, perhaps with a warning."""
        return self.kind is MessageKind.RESPONSE and self.status in _ACCEPTED

    @property
    def status_text(self) -> str:
        words = _STATUS_WORDS.get(self.status, "unknown error")
        if self.kind in (MessageKind.ERROR, MessageKind.NAK):
            words = "the server rejected the message"
        return f"{words} (HART-IP status {self.status})"

    @classmethod
    def decode(cls, raw: bytes) -> Self:
        """Read exactly one message, such as a UDP datagram."""
        size = _checked_size(raw)
        if size != len(raw):
            raise MalformedError(f"by its header the message has {size} bytes, but {len(raw)} came")
        version, kind, message_id, status, sequence, _ = _HEADER.unpack_from(raw)
        body = raw[_HEADER.size :]
        return cls(MessageKind(kind & 0x0F), message_id, sequence, body, status, version)

    def encode(self) -> bytes:
        size = _HEADER.size + len(self.body)
        fields = (self.version, self.kind, self.message_id, self.status, self.sequence, size)
        return _HEADER.pack(*fields) + self.body


def _checked_size(raw: bytes) -> int:
    require(raw, _HEADER.size, "a HART-IP header")
    version, kind, _, _, _, size = _HEADER.unpack_from(raw)
    if version not in _VERSIONS:
        raise MalformedError(f"this is not HART-IP: the header gives version {version}")
    try:
        MessageKind(kind & 0x0F)  # The high bits are reserved.
    except ValueError:
        raise MalformedError(f"HART-IP has no message type {kind & 0x0F}") from None
    if not _HEADER.size <= size <= MAX_MESSAGE_SIZE:
        raise MalformedError(
            f"a HART-IP message has {_HEADER.size} to {MAX_MESSAGE_SIZE} bytes, not {size}"
        )
    return int(size)


class MessageSplitter:
    """Cuts one TCP connection's bytes into messages, holding less than one between calls."""

    def __init__(self) -> None:
        self._pending = bytearray()
        self._problem: str | None = None

    @property
    def pending(self) -> int:
        return len(self._pending)

    def feed(self, data: bytes) -> Iterator[Message]:
        """Give the messages that are now complete.

        A bad header raises `MalformedError` once the messages before it have been given, and so
        does every later call: nothing marks where the next message starts, so close the connection.
        """
        if self._problem is None:
            self._pending += data
        return self._complete()

    def _complete(self) -> Iterator[Message]:
        while len(self._pending) >= _HEADER.size:
            try:
                size = _checked_size(bytes(self._pending[: _HEADER.size]))
            except MalformedError as error:
                self._problem = str(error)
                self._pending.clear()
                break
            if len(self._pending) < size:
                break
            raw = bytes(self._pending[:size])
            del self._pending[:size]
            yield Message.decode(raw)
        if self._problem is not None:
            raise MalformedError(self._problem)


@dataclass(frozen=True, slots=True)
class SessionInitiate:
    """The body of message 0. The response has the time granted, which may not be the one asked."""

    inactivity_ms: int
    master_type: int = 1
    """1 is primary, 0 secondary."""

    @classmethod
    def parse(cls, body: bytes) -> Self:
        require(body, 5, "a session initiate")
        return cls(int.from_bytes(body[1:5]), body[0])

    def encode(self) -> bytes:
        return bytes([self.master_type]) + pack_unsigned(self.inactivity_ms, 4)
