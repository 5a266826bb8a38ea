"""From the top sections of a description, and of those that it extends, to the whole."""

import re
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._conventional import ConventionalDescription
from fieldloom.descriptions._hart import HartDescription, StatusBit
from fieldloom.descriptions._hart_commands import HartCommand
from fieldloom.descriptions._modbus import Description
from fieldloom.descriptions._opcua import OpcUaDescription
from fieldloom.descriptions._reading import _parameters
from fieldloom.descriptions._reading._commands import check_coverage, read_commands
from fieldloom.descriptions._reading._entries import (
    PROTOCOL_OF_KEY,
    PROTOCOLS,
    DescriptionEntry,
    MatchEntry,
    ReadsEntry,
    WritesEntry,
)
from fieldloom.descriptions._reading._leaves import Outline, read_outline
from fieldloom.descriptions._reading._menus import read_menus
from fieldloom.descriptions._reading._methods import Surroundings, read_methods, with_actions
from fieldloom.descriptions._reading._relations import (
    Relations,
    read_write_as_one,
    with_unit_refreshes,
)
from fieldloom.descriptions._reading._scope import Scope
from fieldloom.descriptions._reading._status import read_finding
from fieldloom.descriptions._structure import Match
from fieldloom.files import Section, quoted
from fieldloom.modbus import ReadLimits
from fieldloom.names import fold

_NOT_INHERITED = ("model", "match", "extends")


def assemble(layers: Sequence[Section]) -> AnyDescription | None:
    """`layers` has the file itself last. The result counts only if no problem was reported."""
    bases = [layer.without(_NOT_INHERITED) for layer in layers[:-1]]
    top = reduce(lambda below, above: above.over(below), [*bases, layers[-1]])
    entry = top.read(DescriptionEntry, model="unnamed", protocol="modbus")
    assert entry is not None
    if len({layer.typed("protocol").strip().lower() for layer in top.layers("protocol")}) > 1:
        top.report("protocol", "expected that of the description which it extends")
        return None
    outline = read_outline(top, entry.block_type)
    protocol = _likely_protocol(top, outline)
    for key, owner in PROTOCOL_OF_KEY.items():
        if key in top and protocol != owner:
            top.report(key, f"only a description for {owner} has this key")
    limits = _limits(top) if protocol == "modbus" else ReadLimits()
    build = _builder(protocol, top, limits)
    built = [(leaf, *each) for leaf in outline.leaves if (each := build(leaf))]

    relations = Relations(Scope.of(outline, {p.name: p for _, p, _ in built}))
    linked = with_unit_refreshes([relations.link(p, leaf, own) for leaf, p, own in built])
    scope = Scope.of(outline, {each.name: each for each in linked})
    groups = read_write_as_one(top, scope)
    commands: tuple[HartCommand, ...] = ()
    sound = True
    if protocol == "hart":
        commands, sound = read_commands(top, scope)
        if sound and outline.complete and len(linked) == len(outline.leaves):
            check_coverage(outline.leaves, scope, commands, groups)
    by_name = {fold(each.name): each for each in commands} if protocol == "hart" else None
    around = Surroundings(scope, by_name, sound, layers[-1].file)
    methods = read_methods(top, around)
    with_sections = zip(linked, (leaf.section for leaf, _, _ in built), strict=True)
    common: dict[str, Any] = {
        "model": entry.model,
        "help": entry.help,
        "parameters": with_actions(with_sections, around),
        "blocks": tuple(outline.blocks),
        "structures": tuple(outline.structures),
        "write_as_one": groups,
        "methods": methods,
        "menus": read_menus(top, scope, methods),
    }
    if protocol == "hart":
        bits = tuple(sorted(_status_bits(top)))
        return HartDescription(**common, match=_match(top), commands=commands, status_bits=bits)
    if protocol == "modbus":
        return Description(**common, limits=limits)
    return OpcUaDescription(**common) if protocol == "opcua" else ConventionalDescription(**common)


def _likely_protocol(top: Section, outline: Outline) -> str:
    """With a wrong protocol, the parameters are still checked as what they look like."""
    if (typed := top.typed("protocol").strip().lower()) in PROTOCOLS:
        return typed
    for key, protocol in (("node", "opcua"), ("table", "modbus"), ("offset", "modbus")):
        if any(key in leaf.section for leaf in outline.leaves):
            return protocol
    return "hart" if "commands" in top else "none"


def _limits(top: Section) -> ReadLimits:
    section = top.merged("reads")
    entry = None if section is None else section.read(ReadsEntry)
    return ReadLimits(**entry.model_dump()) if entry else ReadLimits()


def _builder(protocol: str, top: Section, limits: ReadLimits) -> _parameters.Builder:
    if protocol == "modbus":
        section = top.merged("writes")
        writes = (None if section is None else section.read(WritesEntry)) or WritesEntry()
        return partial(_parameters.modbus_parameter, limits=limits, writes=writes)
    if protocol == "hart":
        return _parameters.hart_parameter
    return _parameters.node_parameter if protocol == "opcua" else _parameters.conventional_parameter


def _match(top: Section) -> Match | None:
    section = top.child("match")
    entry = None if section is None else section.read(MatchEntry)
    if entry is None:
        return None
    revisions = frozenset(each for span in entry.revision or [range(256)] for each in span)
    return Match(entry.manufacturer, entry.device_type, revisions)


def _status_bits(top: Section) -> Iterator[StatusBit]:
    for typed, section in top.named("more_status", "status bit"):
        found = re.fullmatch(r"(1?[0-9]|2[0-4])\.([0-7])", typed)
        if found is None:
            section.report(
                None, f"expected a byte (0 to 24), a dot and a bit (0 to 7), not {quoted(typed)}"
            )
        if (finding := read_finding(section)) and found:
            yield StatusBit(int(found[1]), int(found[2]), finding)
