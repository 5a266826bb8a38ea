"""The keys of a description file, but for those of commands and methods."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    SkipValidation,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
)

from fieldloom.descriptions._hart_coding import HartType
from fieldloom.descriptions._nodes import NodeId, parse_node
from fieldloom.descriptions._shapes import MAX_TEXT
from fieldloom.descriptions._structure import BlockType
from fieldloom.files import (
    DURATION_PATTERN,
    Entry,
    Flag,
    Number,
    choice,
    deadband_width,
    listed,
    number,
    quoted,
    scalar,
    seconds,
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

MAX_PARAMETERS = 2000
PROTOCOLS = ("modbus", "opcua", "hart", "none")
PROTOCOL_OF_KEY = {
    "reads": "modbus",
    "writes": "modbus",
    "commands": "hart",
    "more_status": "hart",
    "match": "hart",
}
PLAIN_TYPES = ("number", "integer", "bool", "text", "date")

_RANGE = re.compile(r"([0-9]{1,3})(?: *(?:[-\u2010-\u2014\u2212]|\.\.) *([0-9]{1,3}))?")
_NAME_IN_IT = re.compile(r"`|(?<![\w.])[^\W\d]")
_POLL = {"type": "string", "pattern": f"^never$|{DURATION_PATTERN}"}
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
    found = _RANGE.fullmatch(typed)
    if found is None:
        raise ValueError(f"expected a bit such as 3, or a range such as 4-7, not {quoted(typed)}")
    lowest, highest = sorted((int(found[1]), int(found[2] or found[1])))
    return lowest, highest - lowest + 1


def _revisions(typed: str) -> range:
    found = _RANGE.fullmatch(typed)
    ends = sorted((int(found[1]), int(found[2] or found[1]))) if found else []
    if not ends or ends[1] > 255:
        raise ValueError(f"expected 0 to 255, or a range such as 2-4, not {quoted(typed)}")
    return range(ends[0], ends[1] + 1)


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


def _bound(typed: str) -> float | str:
    """An expression stays text until every name is known."""
    return typed if _NAME_IN_IT.search(typed) else number(typed)


def _poll(typed: str) -> float | str:
    return "never" if typed.lower() == "never" else seconds(typed, "10ms", "24h")


def one_of(*numbers: int) -> BeforeValidator:
    def parse(typed: str) -> int:
        if (value := whole_number(typed)) not in numbers:
            raise ValueError(f"expected {' or '.join(map(str, numbers))}, not {typed}")
        return value

    return scalar(parse)


Nested = SkipValidation[Any]
"""A key whose content is read section by section."""
Label = Annotated[str, text(200)]
Help = Annotated[str, text(4000, lines=True)]
Unit = Annotated[str, text(64)]
Reference = Annotated[str, text(1000, blank=False)]
References = Annotated[tuple[Reference, ...], listed]
Formula = Annotated[str, text(500, blank=False, lines=True)]
Labels = Annotated[
    dict[Annotated[str, scalar(_checked_code)], Annotated[str, text(128, blank=False)]],
    BeforeValidator(_labels),
]
_Codes = Annotated[
    tuple[Annotated[str, scalar(_checked_number), WithJsonSchema({"type": "number"})], ...], listed
]
_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
_Bits = Annotated[tuple[int, int], scalar(_bits), _NUMBER_OR_TEXT]
_Bounds = Annotated[tuple[Annotated[int | float | str, scalar(_bound)], ...], listed]
_Access = Annotated[Literal["r", "ro", "rw"], choice(["r", "ro", "rw"])]
_PlainType = Annotated[str, choice(PLAIN_TYPES), WithJsonSchema({"enum": list(PLAIN_TYPES)})]


class MeaningEntry(Entry):
    """What every protocol's parameters have."""

    enum: Labels | None = None
    flags: Labels | None = None
    label: Label = ""
    help: Help = ""
    unit_from: Reference = ""
    individual: Flag = False
    min: _Bounds = ()
    max: _Bounds = ()
    read_only: Nested = None
    refreshes: References = ()
    pre_edit: Nested = None
    post_edit: Nested = None

    @field_validator("max")
    @classmethod
    def _not_below_min(
        cls, bounds: tuple[float | str, ...], info: ValidationInfo
    ) -> tuple[float | str, ...]:
        lowest = max((b for b in info.data.get("min", ()) if not isinstance(b, str)), default=None)
        highest = min((b for b in bounds if not isinstance(b, str)), default=None)
        if lowest is not None and highest is not None and lowest > highest:
            raise ValueError(f"expected at least min, which is {lowest}, not {highest}")
        return bounds


class PolledEntry(MeaningEntry):
    poll: Annotated[float | str, scalar(_poll), WithJsonSchema(_POLL)] = ""
    class_: Annotated[Literal["dynamic", "config"], choice(["dynamic", "config"])] = Field(
        "dynamic", alias="class"
    )
    deadband: Annotated[float, scalar(deadband_width)] = 0
    status: Nested = None


class NodeEntry(PolledEntry):
    node: Annotated[NodeId, scalar(parse_node), WithJsonSchema({"type": "string"})]
    type: _PlainType | None = None
    unit: Unit | None = None
    access: _Access = "r"


class ParameterEntry(PolledEntry):
    table: Annotated[Table, choice(Table)]
    offset: Annotated[
        int,
        scalar(_offset),
        WithJsonSchema({"type": "integer", "minimum": 0, "maximum": MAX_OFFSET}),
    ]
    type: Annotated[DataType, choice(DataType)] | None = None
    order: Annotated[Order, choice(Order)] = Order.ABCD
    length: Annotated[int, whole(1, MAX_READ_REGISTERS)] | None = None
    bit: _Bits | None = None
    scale: Number = 1
    bias: Number = 0
    no_value: _Codes = ()
    unit: Unit = ""
    access: _Access = "r"
    function: Annotated[Literal[5, 6, 15, 16], one_of(5, 6, 15, 16)] | None = None

    @field_validator("access")
    @classmethod
    def _table_takes_writes(cls, access: str, info: ValidationInfo) -> str:
        table = info.data.get("table")
        if access == "rw" and table is not None and not table.writable:
            raise ValueError(f"the {table} table cannot be written: rw needs holding or coil")
        return access


class CodingEntry(Entry):
    type: Annotated[HartType, choice(HartType)]
    length: Annotated[int, whole(1, 252)] | None = None
    bit: _Bits | None = None
    scale: Number = 1
    bias: Number = 0
    no_value: _Codes = ()
    enum: Labels | None = None


class HartEntry(CodingEntry, PolledEntry):
    unit: Unit = ""
    access: _Access = "r"


class ConventionalEntry(MeaningEntry):
    type: _PlainType | None = None
    length: Annotated[int, whole(1, MAX_TEXT)] | None = None
    unit: Unit = ""
    default: Annotated[str, text(MAX_TEXT)] | None = None
    access: _Access = "rw"


class StructureEntry(Entry):
    """The keys that a record or an array keeps for itself. Its members get the others."""

    label: Label = ""
    help: Help = ""
    members: Nested = None
    count: Annotated[int, whole(1, MAX_PARAMETERS)] | None = None
    first: Annotated[int, whole(0, 65535)] = 0
    stride: Annotated[int, whole(1, MAX_OFFSET)] | None = None


class BlockEntry(Entry):
    type: Annotated[BlockType, choice(BlockType)]
    parameters: Nested
    tag: Annotated[str, text(128, blank=False)] | None = None
    label: Label = ""
    help: Help = ""
    read_only: Nested = None


class RuleEntry(Entry):
    when: Formula
    why: Annotated[str, text(200, blank=False)]


class MenuEntry(Entry):
    items: Nested
    label: Label = ""
    help: Help = ""


class MatchEntry(Entry):
    manufacturer: Annotated[int, whole(0, 0xFFFF)]
    device_type: Annotated[int, whole(0, 0xFFFF)] | None = None
    revision: Annotated[
        tuple[Annotated[Any, scalar(_revisions), _NUMBER_OR_TEXT], ...], listed
    ] = ()


class ReadsEntry(Entry):
    max_registers: Annotated[int, whole(1, MAX_READ_REGISTERS)] = _DEFAULT_LIMITS.max_registers
    max_bits: Annotated[int, whole(1, MAX_READ_BITS)] = _DEFAULT_LIMITS.max_bits
    max_gap: Annotated[int, whole(0, MAX_READ_REGISTERS)] = _DEFAULT_LIMITS.max_gap


class WritesEntry(Entry):
    """The function for one register, and for one coil."""

    holding: Annotated[Literal[6, 16], one_of(6, 16)] | None = None
    coil: Annotated[Literal[5, 15], one_of(5, 15)] | None = None


class DescriptionEntry(Entry):
    model: Annotated[str, text(200, blank=False)]
    protocol: Annotated[str, choice(PROTOCOLS), WithJsonSchema({"enum": list(PROTOCOLS)})]
    extends: Reference = ""
    match: Nested = None
    help: Help = ""
    picture: Reference = ""
    block_type: Annotated[BlockType, choice(BlockType)] | None = None
    parameters: Nested = None
    blocks: Nested = None
    read_only: Nested = None
    write_as_one: Nested = None
    reads: Nested = None
    writes: Nested = None
    commands: Nested = None
    more_status: Nested = None
    methods: Nested = None
    menus: Nested = None
