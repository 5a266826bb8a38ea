"""A command for a sub-device, and the way back to the tool for its reply."""

from dataclasses import dataclass, replace
from enum import Enum

from fieldloom.hart import (
    CommunicationError,
    DeviceStatus,
    Frame,
    RelayReply,
    ResponseCode,
    only_reads,
)
from fieldloom_device_server._hart_ip._gateway import refusal
from fieldloom_device_server._hart_ip._roster import Place, SubDevice

_MOST_DATA = 253
_MOST_RELAYED_DATA = _MOST_DATA - 12
_SUB_DEVICE_DISCONNECTED = 9


class Failure(Enum):
    """Why the server answers in the device's place. The value is the response code."""

    BUSY = ResponseCode.BUSY
    RESTRICTED = ResponseCode.ACCESS_RESTRICTED
    UNRECORDED = ResponseCode.DEVICE_SPECIFIC_ERROR
    NOT_DELIVERED = CommunicationError.PRESENT | CommunicationError.NOT_DELIVERED
    UNKNOWN = ResponseCode.DELAYED_DEAD
    """For a change. A communication error would say that it did not run, and invite a retry."""


@dataclass(frozen=True, slots=True)
class Envelope:
    """How a request came: to the device's own address, or inside command 77."""

    request: Frame
    """For the sub-device."""
    outer: Frame | None = None
    place: Place | None = None
    gateway_status: int = 0

    def reply(self, data: bytes, code: int, device_status: int) -> Frame:
        room = _MOST_DATA if self.outer is None else _MOST_RELAYED_DATA
        inner = self.request.reply(data[:room], code, device_status)
        outer_code = ResponseCode.SUCCESS
        if len(data) > room:
            outer_code = ResponseCode.TRUNCATED
            inner = replace(inner, response_code=code or ResponseCode.TRUNCATED)
        if self.outer is None or self.place is None:
            return inner
        relayed = RelayReply(*self.place, inner).encode()
        return self.outer.reply(relayed, outer_code, self.gateway_status)

    def fail(self, failure: Failure, device_status: int = DeviceStatus.MALFUNCTION) -> Frame:
        lost = failure is Failure.NOT_DELIVERED
        if self.outer is not None:
            code = _SUB_DEVICE_DISCONNECTED if lost else failure.value
            return refusal(self.outer, code, self.gateway_status)
        if lost:
            device_status |= DeviceStatus.MALFUNCTION
        return refusal(self.request, failure.value, device_status)


@dataclass(frozen=True, slots=True)
class Errand:
    """What only the device itself can answer."""

    device: SubDevice
    command: int
    data: bytes
    envelope: Envelope
    stored_status: int

    @property
    def changes(self) -> bool:
        return not only_reads(self.command, self.data)

    def fail(self, failure: Failure) -> Frame:
        return self.envelope.fail(failure, self.stored_status)
