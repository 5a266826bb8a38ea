"""Modbus values, read plans, writes and RTU frames, with no sockets and no clock.

A payload is the data of a reply as it travels, without the function code and the byte count:
two bytes a register, or eight coils a byte.
"""

from fieldloom.modbus._decoding import PayloadError, decode, decode_in_every_order
from fieldloom.modbus._encoding import encode
from fieldloom.modbus._field import Field, FieldError
from fieldloom.modbus._plan import Read, ReadLimits, ReadPlan
from fieldloom.modbus._rtu import (
    LONGEST_RTU_FRAME,
    RtuFrame,
    RtuReplyDecoder,
    RtuRequestDecoder,
    frame_silence_s,
)
from fieldloom.modbus._tables import MAX_OFFSET, MAX_READ_BITS, MAX_READ_REGISTERS, Table
from fieldloom.modbus._types import DataType, Order
from fieldloom.modbus._writes import WRITE_FUNCTIONS, Write

__all__ = [
    "LONGEST_RTU_FRAME",
    "MAX_OFFSET",
    "MAX_READ_BITS",
    "MAX_READ_REGISTERS",
    "WRITE_FUNCTIONS",
    "DataType",
    "Field",
    "FieldError",
    "Order",
    "PayloadError",
    "Read",
    "ReadLimits",
    "ReadPlan",
    "RtuFrame",
    "RtuReplyDecoder",
    "RtuRequestDecoder",
    "Table",
    "Write",
    "decode",
    "decode_in_every_order",
    "encode",
    "frame_silence_s",
]
