"""The first status byte of a reply: a response code, or a communication error."""

from enum import Enum, IntEnum, IntFlag, auto


class Outcome(Enum):
    SUCCESS = auto()
    WARNING = auto()
    """The command ran, and the reply has its data."""
    RETRY_LATER = auto()
    """Wait, then send the identical request again."""
    ERROR = auto()
    COMMUNICATION_ERROR = auto()
    """The request arrived damaged and did not run. The device status cannot be trusted."""


class ResponseCode(IntEnum):
    """The codes that mean the same for every command."""

    SUCCESS = 0
    INVALID_SELECTION = 2
    TOO_LARGE = 3
    TOO_SMALL = 4
    TOO_FEW_BYTES = 5
    DEVICE_SPECIFIC_ERROR = 6
    WRITE_PROTECTED = 7
    ACCESS_RESTRICTED = 16
    INVALID_VARIABLE = 17
    INVALID_UNITS = 18
    VARIABLE_NOT_ALLOWED = 19
    INVALID_EXTENDED_COMMAND = 20
    TRUNCATED = 30
    BUSY = 32
    DELAYED_STARTED = 33
    DELAYED_RUNNING = 34
    DELAYED_DEAD = 35
    DELAYED_CONFLICT = 36
    NOT_IMPLEMENTED = 64


class CommunicationError(IntFlag):
    """`PRESENT` is always set; the other bits give the cause."""

    PRESENT = 0x80
    PARITY = 0x40
    OVERRUN = 0x20
    FRAMING = 0x10
    CHECK_BYTE = 0x08
    NOT_DELIVERED = 0x04
    """Reserved on the wire. HART-IP servers send it for an address that they cannot reach."""
    BUFFER_OVERFLOW = 0x02


_WARNINGS = frozenset({8, 14, 24, 25, 26, 27, 30, 31, *range(96, 128)})
_RETRY_LATER = frozenset({32, 33, 34, 36})

_WORDS: dict[int, str] = {
    ResponseCode.SUCCESS: "success",
    ResponseCode.INVALID_SELECTION: "invalid selection",
    ResponseCode.TOO_LARGE: "the value is too large",
    ResponseCode.TOO_SMALL: "the value is too small",
    ResponseCode.TOO_FEW_BYTES: "the request has too few data bytes",
    ResponseCode.DEVICE_SPECIFIC_ERROR: "device-specific error",
    ResponseCode.WRITE_PROTECTED: "the device is write-protected",
    ResponseCode.ACCESS_RESTRICTED: "access is restricted",
    ResponseCode.INVALID_VARIABLE: "no such device variable",
    ResponseCode.INVALID_UNITS: "invalid unit",
    ResponseCode.VARIABLE_NOT_ALLOWED: "the device variable is not allowed for this command",
    ResponseCode.INVALID_EXTENDED_COMMAND: "invalid extended command number",
    ResponseCode.TRUNCATED: "the reply was cut short",
    ResponseCode.BUSY: "the device is busy",
    ResponseCode.DELAYED_STARTED: "a delayed response has started",
    ResponseCode.DELAYED_RUNNING: "a delayed response is still running",
    ResponseCode.DELAYED_DEAD: "the delayed response will never come",
    ResponseCode.DELAYED_CONFLICT: "another delayed response is in the way",
    ResponseCode.NOT_IMPLEMENTED: "the command is not implemented",
}
_CAUSES = {
    CommunicationError.PARITY: "parity",
    CommunicationError.OVERRUN: "overrun",
    CommunicationError.FRAMING: "framing",
    CommunicationError.CHECK_BYTE: "wrong check byte",
    CommunicationError.NOT_DELIVERED: "not delivered",
    CommunicationError.BUFFER_OVERFLOW: "buffer overflow",
}


def response_outcome(code: int) -> Outcome:
    if code == ResponseCode.SUCCESS:
        return Outcome.SUCCESS
    if code & CommunicationError.PRESENT:
        return Outcome.COMMUNICATION_ERROR
    if code in _RETRY_LATER:
        return Outcome.RETRY_LATER
    return Outcome.WARNING if code in _WARNINGS else Outcome.ERROR


def response_text(code: int) -> str:
    """Plain words, with the number that the device's manual lists them under."""
    outcome = response_outcome(code)
    if outcome is Outcome.COMMUNICATION_ERROR:
        causes = ", ".join(words for bit, words in _CAUSES.items() if code & bit)
        return f"communication error: {causes or 'no cause given'} (0x{code:02X})"
    kind = "warning" if outcome is Outcome.WARNING else "error"
    return f"{_WORDS.get(code, f'command-specific {kind}')} (response code {code})"
