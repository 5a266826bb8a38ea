"""The gateway that tools talk to: a HART 7 I/O system that measures nothing and has no settings."""

from dataclasses import dataclass

from fieldloom import hart
from fieldloom.hart import NOT_USED, Command, DeviceStatus, Frame, ResponseCode
from fieldloom_device_server._hart_ip._roster import (
    PER_CHANNEL,
    Place,
    Roster,
    is_named_by,
    summarize,
)
from fieldloom_device_server._hart_ip._tags import fingerprint, packed_tag

_MANUFACTURER = NOT_USED
"""Fieldloom has no registered code, and must not pass for a product that has."""
_DEVICE_TYPE = _MANUFACTURER << 8 | 0xF1
_NONE = 251
_LIST_BYTE, _LIST_CHANGED, _SAME_ADDRESS = 11, 0x01, 0x08
_UNIVERSAL_WRITES = frozenset({6, 17, 18, 19, 22, 38})
_NO_VARIABLE = hart.Variable(NOT_USED, None)
_BAD_AND_CONSTANT = 0x30
_FIXED_REPLIES: dict[int, bytes] = {
    Command.PRIMARY_VARIABLE: _NO_VARIABLE.encode(),
    Command.LOOP_CURRENT: hart.LoopCurrent(None, None).encode(),
    Command.DYNAMIC_VARIABLES: hart.DynamicVariables(None, (_NO_VARIABLE,)).encode(),
    Command.LOOP_CONFIGURATION: hart.LoopConfiguration(0, 0).encode(),
    Command.CLASSIFICATIONS: bytes([NOT_USED] * 4),
    Command.MESSAGE: hart.DeviceMessage("Fieldloom HART-IP server").encode(),
    Command.TRANSDUCER: hart.Transducer(0, NOT_USED, None, None, None).encode(),
    Command.OUTPUT: hart.Output(
        alarm_code=NOT_USED,
        transfer_function=NOT_USED,
        unit_code=NOT_USED,
        upper_range=None,
        lower_range=None,
        damping_s=None,
        write_protect_code=_NONE,
        channel_flags=0,
    ).encode(),
    Command.ASSEMBLY_NUMBER: hart.AssemblyNumber(0).encode(),
}


@dataclass
class Walk:
    """The list as one session has seen it, so that no index moves while a tool reads them."""

    roster: Roster | None = None
    counted: bool = False
    """Whether it has used command 74. If not, it starts each walk with command 84."""

    def is_behind(self, roster: Roster) -> bool:
        return self.roster is not None and self.roster.checksum != roster.checksum


class Gateway:
    def __init__(self, tag: str) -> None:
        self._tag = tag
        self._short_tag = tag if packed_tag(tag) else "GATEWAY"
        self._device_id = fingerprint(tag) & 0xFFFFFF
        self.address = hart.LongAddress.of(_DEVICE_TYPE, self._device_id)

    def hears(self, request: Frame) -> bool:
        if request.command in (Command.IDENTITY_BY_TAG, Command.IDENTITY_BY_LONG_TAG):
            here = request.address in (self.address, hart.BROADCAST, hart.PollAddress(0))
            return here and is_named_by(request, self._tag, self._short_tag)
        return request.address in (self.address, hart.PollAddress(0))

    def status_byte(self, roster: Roster, walk: Walk) -> int:
        return DeviceStatus.MORE_STATUS if _list_status(roster, walk) else 0

    def answer(self, request: Frame, roster: Roster, walk: Walk) -> Frame:
        """Any command but 77."""
        result = self._run(request, roster, walk)
        status = self.status_byte(roster, walk)
        if isinstance(result, bytes):
            return request.reply(result, device_status=status)
        return refusal(request, result, status)

    def _run(self, request: Frame, roster: Roster, walk: Walk) -> bytes | ResponseCode:
        match request.command:
            case Command.IDENTITY | Command.IDENTITY_BY_TAG | Command.IDENTITY_BY_LONG_TAG:
                return self._identity(roster).encode()
            case Command.DEVICE_VARIABLES:
                return _device_variables(request.data[:8])
            case Command.TAG_DESCRIPTOR_DATE:
                return hart.TagDescriptorDate(
                    self._short_tag, "Fieldloom", hart.Date(1, 1, 1900)
                ).encode()
            case Command.LONG_TAG:
                return hart.LongTag(self._tag).encode()
            case Command.ADDITIONAL_STATUS:
                return bytes(_LIST_BYTE) + bytes([_list_status(roster, walk), 0, 0])
            case Command.IO_CAPABILITIES:
                walk.roster, walk.counted = roster, True
                return hart.IoCapabilities(
                    roster.cards,
                    roster.channels,
                    PER_CHANNEL,
                    devices_found=1 + len(roster.devices),
                    delayed_responses=2,
                    master_mode=1,
                    retries=3,
                ).encode()
            case Command.SUB_DEVICE_SUMMARY:
                return self._summary(request.data, roster, walk)
            case command if command in _UNIVERSAL_WRITES:
                return ResponseCode.ACCESS_RESTRICTED
        return _FIXED_REPLIES.get(request.command, ResponseCode.NOT_IMPLEMENTED)

    def _identity(self, roster: Roster) -> hart.Identity:
        return hart.Identity(
            hart_revision=7,
            manufacturer_id=_MANUFACTURER,
            device_type=_DEVICE_TYPE,
            device_id=self._device_id,
            flags=hart.IdentityFlag.PROTOCOL_BRIDGE,
            reply_preambles=5,
            last_variable_code=0,
            # It tells a tool that comes back in a new session whether its list still holds.
            change_counter=roster.checksum & 0xFFFF,
            extended_status=0,
            private_label=_MANUFACTURER,
            profile=hart.Profile.HART_IP_IO_SYSTEM,
        )

    def _summary(self, data: bytes, roster: Roster, walk: Walk) -> bytes | ResponseCode:
        try:
            index = hart.SubDeviceSummary.parse_request(data)
        except hart.MalformedError:
            return ResponseCode.TOO_FEW_BYTES
        if index == 0:
            return summarize(0, self._identity(roster), self._tag, Place(_NONE, _NONE)).encode()
        if walk.roster is None or (index == 1 and not walk.counted):
            walk.roster = roster
        if index > len(walk.roster.devices):
            return ResponseCode.INVALID_SELECTION
        return walk.roster.summary(index).encode()


def refusal(request: Frame, code: int, device_status: int) -> Frame:
    """An error has no data, except that command 31 keeps its number."""
    extended = request.command == Command.EXTENDED and not code & hart.CommunicationError.PRESENT
    number = request.data[:2] if extended and len(request.data) >= 2 else b""
    return request.reply(number, code, device_status)


def _list_status(roster: Roster, walk: Walk) -> int:
    return _LIST_CHANGED * walk.is_behind(roster) | _SAME_ADDRESS * bool(roster.shared_addresses)


def _device_variables(codes: bytes) -> bytes | ResponseCode:
    if not codes:
        return ResponseCode.TOO_FEW_BYTES
    slots = tuple(hart.Slot(code, 0, NOT_USED, None, _BAD_AND_CONSTANT) for code in codes)
    return hart.DeviceVariables(0, slots, 0).encode()
