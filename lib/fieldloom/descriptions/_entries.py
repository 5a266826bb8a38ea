"""The keys of a description file."""

import re
from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    Field,
    SkipValidation,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from fieldloom.descriptions._nodes import NodeId, parse_node
from fieldloom.descriptions._status_loading import StatusEntry
from fieldloom.files import (
    Entry,
    Number,
    Period,
    choice,
    deadband_width,
    listed,
    number,
    quoted,
    scalar,
    text,
    whole,
    whole_number,
)
from fieldloom.modbus import (
    MAX_OFFSET,
    MAX_READ_BITS,
    MAX_READ_REGISTERS,
    DataType,
    Order,
    ReadLimits,
    Table,
)

_BITS = re.compile(r"([0-9]{1,3})(?: *(?:-|\.\.) *([0-9]{1,3}))?")
_DEFAULT_LIMITS = ReadLimits()


def _offset(typed: str) -> int:
    offset = whole_number(typed)
    if not 0 <= offset <= MAX_OFFSET:
        advice = ""
        if 1 <= offset // 100_000 <= 4 and 1 <= offset % 100_000 <= MAX_OFFSET + 1:
            advice = f" (in Modicon numbering, that is offset {offset % 100_000 - 1})"
        raise ValueError(f"expected the number on the wire, 0 to {MAX_OFFSET}, not {typed}{advice}")
    return offset


def _bits(typed: str) -> tuple[int, int]:
    """The lowest bit, and how many. Manuals write a range either way round."""
    found = _BITS.fullmatch(typed)
    if found is None:
        raise ValueError(f"expected a bit such as 3, or a range such as 4-7, not {quoted(typed)}")
    lowest, highest = sorted((int(found[1]), int(found[2] or found[1])))
    return lowest, highest - lowest + 1


def _checked_number(typed: str) -> str:
    """The text is kept: in a float type, 0xFFFF is a pattern of bits and 65535 is a number."""
    number(typed)
    return typed


def _checked_code(typed: str) -> str:
    """The text is kept, or 1 and 01 would become one key and lose a label unnoticed."""
    whole_number(typed)
    return typed


def _labels(node: object) -> object:
    if not isinstance(node, dict) or not node:
        raise ValueError("expected codes and their labels, such as {0: stopped, 1: running}")
    return node


_Code = Annotated[str, scalar(_checked_number), WithJsonSchema({"type": "number"})]
_Bits = Annotated[tuple[int, int], scalar(_bits), WithJsonSchema({"type": ["integer", "string"]})]
_Labels = Annotated[
    dict[Annotated[str, scalar(_checked_code)], Annotated[str, text(128, blank=False)]],
    BeforeValidator(_labels),
]


class _MeaningEntry(Entry):
    enum: _Labels | None = None
    poll: Period | None = None
    class_: Annotated[Literal["dynamic", "config"], choice(["dynamic", "config"])] = Field(
        "dynamic", alias="class"
    )
    label: Annotated[str, text(200)] = ""
    help: Annotated[str, text(4000, lines=True)] = ""
    deadband: Annotated[float, scalar(deadband_width)] = 0
    status: SkipValidation[StatusEntry | None] = None


class NodeEntry(_MeaningEntry):
    node: Annotated[NodeId, scalar(parse_node), WithJsonSchema({"type": "string"})]
    unit: Annotated[str, text(64)] | None = None


class ParameterEntry(_MeaningEntry):
    table: Annotated[Table, choice(Table)]
    offset: Annotated[int, scalar(_offset)]
    type: Annotated[DataType, choice(DataType)] | None = None
    order: Annotated[Order, choice(Order)] = Order.ABCD
    length: Annotated[int, whole(1, MAX_READ_REGISTERS)] | None = None
    bit: _Bits | None = None
    scale: Number = 1
    bias: Number = 0
    no_value: Annotated[tuple[_Code, ...], listed] = ()
    unit: Annotated[str, text(64)] = ""
    min: Number | None = None
    max: Number | None = None
    access: Annotated[Literal["r", "ro", "rw"], choice(["r", "ro", "rw"])] = "r"

    @field_validator("max")
    @classmethod
    def _not_below_min(cls, highest: float, info: ValidationInfo) -> float:
        lowest = info.data.get("min")
        if lowest is not None and lowest > highest:
            raise ValueError(f"expected at least min, which is {lowest}, not {highest}")
        return highest

    @field_validator("access")
    @classmethod
    def _table_takes_writes(cls, access: str, info: ValidationInfo) -> str:
        table = info.data.get("table")
        if access == "rw" and table is not None and not table.writable:
            raise ValueError(f"the {table} table cannot be written: rw needs holding or coil")
        return access


class ReadsEntry(Entry):
    max_registers: Annotated[int, whole(1, MAX_READ_REGISTERS)] = _DEFAULT_LIMITS.max_registers
    max_bits: Annotated[int, whole(1, MAX_READ_BITS)] = _DEFAULT_LIMITS.max_bits
    max_gap: Annotated[int, whole(0, MAX_READ_REGISTERS)] = _DEFAULT_LIMITS.max_gap


class DescriptionEntry(Entry):
    model: Annotated[str, text(200, blank=False)]
    protocol: Annotated[Literal["modbus", "opcua"], choice(["modbus", "opcua"])]
    reads: SkipValidation[ReadsEntry | None] = None
    parameters: SkipValidation[dict[str, ParameterEntry | NodeEntry]]
