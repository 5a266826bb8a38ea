"""The parameters of a description with `protocol: opcua`."""

from fieldloom.descriptions._description import OpcUaParameter
from fieldloom.descriptions._entries import NodeEntry
from fieldloom.descriptions._status_loading import Coding, read_status
from fieldloom.files import Section, whole_number
from fieldloom.readings import Kind


def read_node_parameter(name: str, section: Section) -> OpcUaParameter | None:
    entry = section.read(NodeEntry, node="i=1")
    if entry is None:
        return None
    labels: dict[int, str] = {}
    for typed, label in (entry.enum or {}).items():
        if (code := whole_number(typed)) in labels:
            section.report("enum", f"the code {code} is listed twice", typed)
        labels[code] = label
    coding = Coding(Kind.TEXT if labels else Kind.INTEGER, labels=labels, may_be_bool=True)
    parameter = OpcUaParameter(
        name,
        entry.node,
        unit=entry.unit,
        config=entry.class_ == "config",
        enum=tuple(labels.items()),
        poll=entry.poll,
        label=entry.label,
        help=entry.help,
        deadband=entry.deadband,
        status=read_status(section, coding),
    )
    if parameter.deadband and parameter.deadband_objection:
        section.report("deadband", parameter.deadband_objection)
    return parameter
