"""From a leaf to the parameter of its protocol, as yet without its references to others."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from fieldloom.descriptions._conventional import ConventionalParameter
from fieldloom.descriptions._hart_commands import HartParameter
from fieldloom.descriptions._modbus import Parameter
from fieldloom.descriptions._nodes import NodeId
from fieldloom.descriptions._opcua import OpcUaParameter
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._reading._codings import read_coding, read_labels
from fieldloom.descriptions._reading._entries import (
    ConventionalEntry,
    HartEntry,
    MeaningEntry,
    NodeEntry,
    ParameterEntry,
    PolledEntry,
    WritesEntry,
)
from fieldloom.descriptions._reading._leaves import Leaf
from fieldloom.descriptions._reading._scope import Reporting
from fieldloom.descriptions._reading._status import Coding, read_status
from fieldloom.descriptions._shapes import ValueType
from fieldloom.files import number, whole_number
from fieldloom.modbus import WRITE_FUNCTIONS, DataType, Field, FieldError, ReadLimits
from fieldloom.readings import Kind

MAX_WRITE_REGISTERS = 123

_P = TypeVar("_P", bound=AnyParameter)
Built = tuple[AnyParameter, MeaningEntry]
Builder = Callable[[Leaf], Built | None]


def modbus_parameter(leaf: Leaf, limits: ReadLimits, writes: WritesEntry) -> Built | None:
    section = leaf.section
    entry = section.read(ParameterEntry, table="holding", offset="0")
    field = None if entry is None else _field(leaf, entry)
    if entry is None or field is None:
        return None
    if field.count > limits.max_registers:
        section.report(
            "length" if field.length else "type",
            f"it takes {field.count} registers, and max_registers is {limits.max_registers}",
        )
    if entry.function is not None:
        if entry.access != "rw" and not section.is_faulty("access"):
            section.report("function", "only a parameter with access: rw is written")
        elif WRITE_FUNCTIONS[entry.function] is not field.table:
            section.report("function", f"{entry.function} does not write the {field.table} table")
        elif entry.function == 6 and field.count > 1:
            section.report("function", f"6 writes one register, and this takes {field.count}")
    usual = writes.coil if field.table.holds_bits else writes.holding
    parameter = Parameter(field, entry.function or usual, writable=entry.access == "rw")
    width = 1 if field.type is DataType.BOOL else field.width
    coding = Coding(field.kind, width, field.type.is_signed, dict(parameter.shape.choices))
    return _with_meaning(parameter, leaf, entry, coding), entry


def node_parameter(leaf: Leaf) -> Built | None:
    section = leaf.section
    entry = section.read(NodeEntry, node="i=1")
    if entry is None:
        return None
    if entry.type is not None and (entry.enum or entry.type == "date"):
        section.report("type", "expected number, integer, bool or text, and none with an enum")
    labels = read_labels(section, "enum", entry.enum)
    parameter = OpcUaParameter(
        leaf.name,
        _node(leaf, entry.node),
        entry.unit,
        entry.class_ == "config",
        labels,
        ValueType(entry.type) if entry.type else None,
        writable=entry.access == "rw",
    )
    kind = parameter.info.kind if parameter.shape.type else Kind.INTEGER
    coding = Coding(kind, labels=dict(labels), may_be_bool=True)
    return _with_meaning(parameter, leaf, entry, coding), entry


def hart_parameter(leaf: Leaf) -> Built | None:
    entry = leaf.section.read(HartEntry)
    own = None if entry is None else read_coding(leaf.section, entry)
    if entry is None or own is None:
        return None
    unit = entry.unit or ("s" if own.type == "time" else "")
    is_config, writable = entry.class_ == "config", entry.access == "rw"
    parameter = HartParameter(leaf.name, own, unit, is_config, writable=writable)
    if parameter.built_in and (is_config or writable or own.kind is not Kind.FLOAT32):
        leaf.section.report(None, "this name is for the device's own variable: a read-only float32")
    width = 1 if own.type == "bool" else own.width
    coding = Coding(own.kind, width, own.type.is_signed, dict(own.enum))
    return _with_meaning(parameter, leaf, entry, coding), entry


def conventional_parameter(leaf: Leaf) -> Built | None:
    section = leaf.section
    entry = section.read(ConventionalEntry)
    if entry is None or section.is_faulty("type") or section.is_faulty("enum"):
        return None
    if entry.type is not None and entry.enum:
        section.report("type", "an enum needs none")
    value_type = ValueType.CHOICE if entry.enum else ValueType(entry.type or "number")
    if entry.length is not None and value_type is not ValueType.TEXT:
        section.report("length", "only text has a length")
    labels = read_labels(section, "enum", entry.enum)
    if len({label for _, label in labels}) < len(labels):
        section.report("enum", "only the label is stored, so no two may be the same")
    parameter = ConventionalParameter(
        leaf.name, value_type, entry.unit, labels, entry.length, writable=entry.access == "rw"
    )
    parameter = _with_meaning(parameter, leaf, entry, Coding(value_type.kind))
    if entry.default is not None:
        with Reporting(section, "default"):
            parameter = replace(parameter, default=parameter.check(entry.default, {}))
    return parameter, entry


def _with_meaning(parameter: _P, leaf: Leaf, entry: MeaningEntry, coding: Coding) -> _P:
    section, place, value_type = leaf.section, leaf.place, parameter.shape.type
    for key, bounds in (("min", entry.min), ("max", entry.max)):
        if bounds and value_type is not None and not value_type.is_numeric:
            what = "an enum" if entry.enum else value_type
            section.report(key, f"only a number can have a range, and this is {what}")
    if entry.flags and value_type not in (ValueType.INTEGER, None):
        section.report("flags", "only an integer without a scale or an enum can have them")
    flags = read_labels(section, "flags", entry.flags, coding.bit)
    numbered = place is not None and entry.label and not place.in_record
    parameter = replace(
        parameter,
        block=leaf.block,
        label=f"{entry.label} {place.number}" if place and numbered else entry.label,
        help=entry.help,
        flags=tuple(sorted(flags)),
        individual=entry.individual,
        min=max((bound for bound in entry.min if not isinstance(bound, str)), default=None),
        max=min((bound for bound in entry.max if not isinstance(bound, str)), default=None),
    )
    if not isinstance(entry, PolledEntry):
        return replace(parameter, polled=False)
    parameter = replace(
        parameter,
        poll=None if isinstance(entry.poll, str) else entry.poll,
        polled=entry.poll != "never",
        deadband=entry.deadband,
        status=read_status(section, coding),
    )
    if parameter.deadband and parameter.deadband_objection:
        section.report("deadband", parameter.deadband_objection)
    if parameter.reports_status and not parameter.polled:
        section.report("poll", "a status that is never read would hide every fault")
    return parameter


def _field(leaf: Leaf, entry: ParameterEntry) -> Field | None:
    section, place = leaf.section, leaf.place
    data_type = entry.type or (DataType.BOOL if entry.table.holds_bits else None)
    if data_type is None:
        if not section.is_faulty("table"):
            section.report("type", f"registers need a type: one of {', '.join(DataType)}")
        return None
    offset = entry.offset
    if place is not None:
        size = entry.length or data_type.size // 2
        if place.in_record and place.stride is None:
            leaf.owners[-1].report(None, "an array of records needs a stride, in registers")
        elif (place.stride or size) < size:
            section.report(None, f"it takes {size} registers, and the stride is {place.stride}")
        offset += place.position * (place.stride or size)
    bit, bit_count = entry.bit or (None, 1)
    try:
        return Field(
            leaf.name,
            entry.table,
            offset,
            data_type,
            order=entry.order,
            length=entry.length,
            bit=bit,
            bit_count=bit_count,
            scale=entry.scale,
            bias=entry.bias,
            no_value=tuple(_no_value_code(typed, data_type) for typed in entry.no_value),
            enum=tuple((whole_number(code), label) for code, label in (entry.enum or {}).items()),
            unit=entry.unit,
            config=entry.class_ == "config",
        )
    except FieldError as error:
        for key, reason in error.faults:
            section.report(key, reason)
        return None


def _no_value_code(typed: str, data_type: DataType) -> int | float:
    is_pattern = typed.lower().startswith(("0x", "0b"))
    return float(number(typed)) if data_type.is_float and not is_pattern else number(typed)


def _node(leaf: Leaf, node: NodeId) -> NodeId:
    identifier, place = node.identifier, leaf.place
    if place is None:
        if node.holds("{index}"):
            leaf.section.report("node", "only an array has an {index}")
    elif isinstance(identifier, str) and node.holds("{index}"):
        identifier = identifier.replace("{index}", str(place.number))
    elif isinstance(identifier, int) and place.stride:
        identifier += place.position * place.stride
    else:
        leaf.section.report("node", "in an array it needs {index}, or a number and a stride")
    return NodeId(node.namespace, identifier)
