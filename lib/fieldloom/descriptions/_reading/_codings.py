"""The keys that say how a value travels in a HART command, and lists of labels."""

import struct
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from fieldloom.descriptions._hart_coding import HartCoding, HartType
from fieldloom.descriptions._reading._entries import CodingEntry
from fieldloom.descriptions._reading._scope import Reporting
from fieldloom.descriptions._reading._status import Coding
from fieldloom.descriptions._shapes import Labels
from fieldloom.files import Section, number, whole_number
from fieldloom.readings import shortest_float32


def read_labels(
    section: Section,
    key: str,
    listed: Mapping[str, str] | None,
    parse: Callable[[str], int] = whole_number,
) -> Labels:
    labels: dict[int, str] = {}
    for typed, label in (listed or {}).items():
        with Reporting(section, key, typed):
            if (code := parse(typed)) in labels:
                raise ValueError(f"the code {code} is listed twice")
            labels[code] = label
    return tuple(labels.items())


def read_coding(section: Section, entry: CodingEntry) -> HartCoding | None:
    faults = list(_faults(entry))
    for key, reason in faults:
        section.report(key, reason)
    if faults or section.is_faulty("length"):
        return None
    bit, bit_count = entry.bit or (None, 1)
    coding = HartCoding(entry.type, entry.length or 0, bit, bit_count, entry.scale, entry.bias)
    if bit is not None and bit + bit_count > coding.size * 8:
        section.report("bit", f"{entry.type} has the bits 0 to {coding.size * 8 - 1}")
        return None
    width = 1 if entry.type is HartType.BOOL else coding.width
    code_of = Coding(coding.kind, width, entry.type.is_signed).number
    no_value = []
    for item, typed in enumerate(entry.no_value):
        with Reporting(section, "no_value", item):
            no_value.append(_float(typed, coding) if entry.type.is_float else code_of(typed))
    enum = read_labels(section, "enum", entry.enum, code_of)
    return replace(coding, enum=enum, no_value=tuple(no_value))


def _float(typed: str, coding: HartCoding) -> float:
    """Hex gives the bits, as it does for Modbus."""
    layout = struct.Struct(">f" if coding.size == 4 else ">d")
    is_pattern = typed.lower().startswith(("0x", "0b"))
    try:
        raw = (
            whole_number(typed).to_bytes(coding.size) if is_pattern else layout.pack(number(typed))
        )
    except OverflowError:
        raise ValueError(f"{coding.type} cannot hold {typed}") from None
    value: float = layout.unpack(raw)[0]
    return shortest_float32(value) if coding.size == 4 else value


def _faults(entry: CodingEntry) -> Iterator[tuple[str, str]]:
    own = entry.type
    is_number = own.is_integer or own.is_float
    if own.has_length and entry.length is None:
        yield "length", f"{own} needs one, in {'bytes' if own is HartType.BYTES else 'characters'}"
    elif not own.has_length and entry.length is not None:
        yield "length", f"only packed_ascii, latin1 and bytes have one, and this is {own}"
    elif own is HartType.PACKED_ASCII and (entry.length or 0) % 4:
        yield "length", "expected a multiple of 4: it counts characters, 4 in every 3 bytes"
    if entry.bit is not None and not (own.is_integer or own is HartType.BOOL):
        yield "bit", f"bits can be taken from bool or an integer type, not from {own}"
    elif entry.bit is not None and own is HartType.BOOL and entry.bit[1] != 1:
        yield "bit", "a bool is one bit: for several, use an integer type such as uint8"
    if entry.enum and not (own.is_integer or own in (HartType.BOOL, HartType.UNIT)):
        yield "enum", f"an enum needs bool, unit or an integer type, not {own}"
    for key, scaled in (("scale", entry.scale != 1), ("bias", entry.bias != 0)):
        if scaled and (entry.enum or not is_number):
            what = "an enum" if entry.enum else own
            yield key, f"only a number can have a {key}, and this is {what}"
    if entry.scale == 0:
        yield "scale", "0 would make every reading the same: expected a factor such as 0.1"
    if entry.no_value and not (is_number or own is HartType.TIME):
        yield "no_value", "only a number can have a code for no value"
