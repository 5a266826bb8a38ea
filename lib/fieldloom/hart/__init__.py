"""HART 5, 6 and 7 and HART-IP, as bytes in and bytes out: no sockets and no clock.

A `Message` (HART-IP) carries a `Frame`, whose data is one command's. Each command's data has a
class with `parse` and `encode`:

    request = Frame.request(identity.address, Command.DYNAMIC_VARIABLES)
    send(Message.pass_through(sequence, request).encode())
    reply = Frame.decode(Message.decode(datagram).body)
    if reply.answers(request) and reply.succeeded:
        pv = DynamicVariables.parse(reply.data).variables[0]

Whatever a peer sends, reading it raises only `MalformedError`. A value of ours that does not fit
its field raises `ValueError`.
"""

from fieldloom.hart._addresses import BROADCAST, MAX_POLL_ADDRESS, Address, LongAddress, PollAddress
from fieldloom.hart._commands import Command, ExtendedCommand
from fieldloom.hart._direct import DirectCommand, DirectPdu
from fieldloom.hart._errors import MalformedError
from fieldloom.hart._findings import findings
from fieldloom.hart._frames import CheckByteError, Frame, FrameKind
from fieldloom.hart._harmless import only_reads
from fieldloom.hart._identity import Identity, IdentityFlag, Profile
from fieldloom.hart._ip import (
    HART_IP_PORT,
    MAX_MESSAGE_SIZE,
    Message,
    MessageId,
    MessageKind,
    MessageSplitter,
    MessageStatus,
    SessionInitiate,
)
from fieldloom.hart._line import LONGEST_LINE_FRAME, LineDecoder, LineFrame
from fieldloom.hart._responses import (
    CommunicationError,
    Outcome,
    ResponseCode,
    response_outcome,
    response_text,
)
from fieldloom.hart._settings import (
    AssemblyNumber,
    DeviceMessage,
    LongTag,
    LoopConfiguration,
    Output,
    TagDescriptorDate,
    Transducer,
)
from fieldloom.hart._status import (
    AdditionalStatus,
    DeviceStatus,
    ExtendedStatus,
    implied_status,
    variable_status,
)
from fieldloom.hart._sub_devices import IoCapabilities, RelayReply, RelayRequest, SubDeviceSummary
from fieldloom.hart._timing import (
    BAUD,
    CHARACTER_S,
    HOLD_S,
    LINK_GRANT_S,
    MAX_PREAMBLES,
    MIN_PREAMBLES,
    SLAVE_TIME_OUT_S,
    link_quiet_s,
)
from fieldloom.hart._units import NO_UNIT, NOT_USED, unit_code, unit_text
from fieldloom.hart._values import Date, pack_ascii, unpack_ascii
from fieldloom.hart._variables import (
    TICKS_PER_SECOND,
    Classifications,
    DeviceVariables,
    DynamicVariables,
    LoopCurrent,
    Slot,
    Variable,
    VariableCode,
)

__all__ = [
    "BAUD",
    "BROADCAST",
    "CHARACTER_S",
    "HART_IP_PORT",
    "HOLD_S",
    "LINK_GRANT_S",
    "LONGEST_LINE_FRAME",
    "MAX_MESSAGE_SIZE",
    "MAX_POLL_ADDRESS",
    "MAX_PREAMBLES",
    "MIN_PREAMBLES",
    "NOT_USED",
    "NO_UNIT",
    "SLAVE_TIME_OUT_S",
    "TICKS_PER_SECOND",
    "AdditionalStatus",
    "Address",
    "AssemblyNumber",
    "CheckByteError",
    "Classifications",
    "Command",
    "CommunicationError",
    "Date",
    "DeviceMessage",
    "DeviceStatus",
    "DeviceVariables",
    "DirectCommand",
    "DirectPdu",
    "DynamicVariables",
    "ExtendedCommand",
    "ExtendedStatus",
    "Frame",
    "FrameKind",
    "Identity",
    "IdentityFlag",
    "IoCapabilities",
    "LineDecoder",
    "LineFrame",
    "LongAddress",
    "LongTag",
    "LoopConfiguration",
    "LoopCurrent",
    "MalformedError",
    "Message",
    "MessageId",
    "MessageKind",
    "MessageSplitter",
    "MessageStatus",
    "Outcome",
    "Output",
    "PollAddress",
    "Profile",
    "RelayReply",
    "RelayRequest",
    "ResponseCode",
    "SessionInitiate",
    "Slot",
    "SubDeviceSummary",
    "TagDescriptorDate",
    "Transducer",
    "Variable",
    "VariableCode",
    "findings",
    "implied_status",
    "link_quiet_s",
    "only_reads",
    "pack_ascii",
    "response_outcome",
    "response_text",
    "unit_code",
    "unit_text",
    "unpack_ascii",
    "variable_status",
]
