"""From a description file to a `Description`."""

import os

from fieldloom.descriptions._description import (
    AnyDescription,
    Description,
    OpcUaDescription,
    Parameter,
)
from fieldloom.descriptions._entries import DescriptionEntry, ParameterEntry, ReadsEntry
from fieldloom.descriptions._opcua_loading import read_node_parameter
from fieldloom.descriptions._status_loading import Coding, read_status
from fieldloom.files import FileError, Problem, Problems, Section, number, read_yaml, whole_number
from fieldloom.modbus import DataType, Field, FieldError, ReadLimits
from fieldloom.readings import Kind

DESCRIPTION_KEYS = frozenset(DescriptionEntry.model_fields)
MAX_PARAMETERS = 2000


def load_any_description(path: str | os.PathLike[str]) -> AnyDescription:
    """Raises `FileError`, which lists everything that is wrong with the file."""
    problems = Problems()
    top = read_yaml(path, problems)
    description = None if top is None else read_description(top)
    problems.raise_if_any()
    assert description is not None
    return description


def load_description(path: str | os.PathLike[str]) -> Description:
    """The same, where only that of a Modbus device will do."""
    description = load_any_description(path)
    if not isinstance(description, Description):
        raise FileError([Problem(os.fspath(path), 1, "expected a description for modbus")])
    return description


def read_description(top: Section) -> AnyDescription | None:
    """For a reader that collects problems. The result counts only if none was reported."""
    entry = top.read(DescriptionEntry, protocol="modbus")
    sections = list(top.named("parameters", "parameter"))
    listing = top.child("parameters")
    if listing is not None and not 1 <= (count := len(list(listing))) <= MAX_PARAMETERS:
        top.report("parameters", f"expected 1 to {MAX_PARAMETERS} parameters, not {count}")
    if top.typed("protocol").strip().lower() == "opcua" or (
        top.is_faulty("protocol") and any("node" in section for _, section in sections)
    ):
        if "reads" in top:
            top.report("reads", "only a description for modbus has this key")
        nodes = tuple(filter(None, [read_node_parameter(*named) for named in sections]))
        return None if entry is None else OpcUaDescription(entry.model, nodes)
    reads = top.child("reads")
    reads_entry = None if reads is None else reads.read(ReadsEntry)
    limits = ReadLimits(**reads_entry.model_dump()) if reads_entry else ReadLimits()
    parameters = tuple(filter(None, [_parameter(*named, limits) for named in sections]))
    return None if entry is None else Description(entry.model, entry.protocol, parameters, limits)


def _parameter(name: str, section: Section, limits: ReadLimits) -> Parameter | None:
    entry = section.read(ParameterEntry, table="holding", offset="0")
    field = None if entry is None else _field(name, entry, section)
    if entry is None or field is None:
        return None
    if field.count > limits.max_registers:
        section.report(
            "length" if field.length else "type",
            f"it takes {field.count} registers, and max_registers is {limits.max_registers}",
        )
    for key, limit in (("min", entry.min), ("max", entry.max)):
        if limit is not None and field.kind in (Kind.TEXT, Kind.BOOLEAN):
            what = "an enum" if field.enum else field.type
            section.report(key, f"only a number can have a range, and this is {what}")
    parameter = Parameter(
        field,
        poll=entry.poll,
        writable=entry.access == "rw",
        min=entry.min,
        max=entry.max,
        label=entry.label,
        help=entry.help,
        deadband=entry.deadband,
        status=read_status(section, _coding(field)),
    )
    if parameter.deadband and parameter.deadband_objection:
        section.report("deadband", parameter.deadband_objection)
    return parameter


def _coding(field: Field) -> Coding:
    width = 1 if field.type is DataType.BOOL else field.width
    labels = {field.number(code): label for code, label in field.enum}
    return Coding(field.kind, width, field.type.is_signed, labels)


def _field(name: str, entry: ParameterEntry, section: Section) -> Field | None:
    data_type = entry.type or (DataType.BOOL if entry.table.holds_bits else None)
    if data_type is None:
        if not section.is_faulty("table"):
            section.report("type", f"registers need a type: one of {', '.join(DataType)}")
        return None
    bit, bit_count = entry.bit or (None, 1)
    try:
        return Field(
            name,
            entry.table,
            entry.offset,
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
