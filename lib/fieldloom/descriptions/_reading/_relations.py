"""What one parameter has to do with others: units, ranges, access, and writing as one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fieldloom.descriptions._expressions import Expression
from fieldloom.descriptions._modbus import Parameter
from fieldloom.descriptions._opcua import MAX_NODES_A_REQUEST
from fieldloom.descriptions._parameter import AnyParameter, ReadOnlyRule
from fieldloom.descriptions._reading._entries import MeaningEntry, RuleEntry
from fieldloom.descriptions._reading._formulas import parse_expression
from fieldloom.descriptions._reading._leaves import Leaf
from fieldloom.descriptions._reading._parameters import MAX_WRITE_REGISTERS
from fieldloom.descriptions._reading._scope import Reporting, Scope
from fieldloom.descriptions._shapes import ValueType
from fieldloom.files import Section, quoted

MAX_RULES = 20
MAX_GROUPS = 1000


class Relations:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._shared: dict[Section, tuple[ReadOnlyRule, ...]] = {}

    def link(self, parameter: AnyParameter, leaf: Leaf, entry: MeaningEntry) -> AnyParameter:
        section = leaf.section
        scope = self._scope.within(leaf.name.rpartition(".")[0])
        own = _rules(section, scope)
        if own and not parameter.writable and not section.is_faulty("access"):
            section.report("read_only", "it is read-only anyway, without access: rw")
        # A rule that locked the very parameter it looks at could never be lifted.
        shared = (r for r in self._rules_around(leaf) if leaf.name not in r.when.parameters)
        return replace(
            parameter,
            unit_from=_unit_source(leaf, entry.unit_from, scope),
            min_rules=tuple(_bounds(section, "min", entry.min, scope)),
            max_rules=tuple(_bounds(section, "max", entry.max, scope)),
            read_only=(*shared, *own) if parameter.writable else (),
            refreshes=scope.expand_all(section, "refreshes", entry.refreshes),
        )

    def _rules_around(self, leaf: Leaf) -> Iterator[ReadOnlyRule]:
        for depth, owner in enumerate(leaf.owners):
            if owner not in self._shared:
                is_block = depth == bool(leaf.block)
                record = leaf.name.rsplit(".", len(leaf.owners) - depth)[0]
                prefix = "" if depth == 0 else leaf.block if is_block else record
                self._shared[owner] = _rules(owner, self._scope.within(prefix))
            yield from self._shared[owner]


def with_unit_refreshes(parameters: Sequence[AnyParameter]) -> list[AnyParameter]:
    """A new unit changes each value that is shown in it."""
    followers: dict[str, list[str]] = {}
    for each in parameters:
        followers.setdefault(each.unit_from, []).append(each.name)
    return [
        replace(each, refreshes=tuple(dict.fromkeys([*each.refreshes, *followers[each.name]])))
        if each.name in followers
        else each
        for each in parameters
    ]


def read_write_as_one(top: Section, scope: Scope) -> tuple[tuple[str, ...], ...]:
    groups: list[tuple[str, ...]] = []
    for layer in top.layers("write_as_one"):
        for item, names in layer.lists("write_as_one", MAX_GROUPS):
            with Reporting(layer, "write_as_one", item):
                group = tuple(dict.fromkeys(leaf for name in names for leaf in scope.expand(name)))
                _check_group(group, scope.parameters)
                # A model may widen a group of the description that it extends.
                groups = [other for other in groups if not set(other) <= set(group)]
                if twice := [name for other in groups for name in other if name in group]:
                    raise ValueError(f"{quoted(twice[0])} is in another group too")
                groups.append(group)
    return tuple(groups)


def _check_group(group: tuple[str, ...], parameters: Mapping[str, AnyParameter]) -> None:
    if not 2 <= len(group) <= MAX_NODES_A_REQUEST:
        raise ValueError(
            f"a group has 2 to {MAX_NODES_A_REQUEST} parameters, as in [[upper, lower]], "
            f"not {len(group)}"
        )
    if not all(name in parameters for name in group):
        return
    members = [parameters[name] for name in group]
    if not any(each.writable for each in members):
        raise ValueError("none of these can be written")
    fields = sorted((m.field for m in members if isinstance(m, Parameter)), key=lambda f: f.offset)
    end = fields[0].offset if fields else 0
    for field in fields:
        if field.table is not fields[0].table or field.offset > end:
            raise ValueError(f"one request cannot write them: {field.name} is apart from the rest")
        end = max(end, field.end)
    if fields and not fields[0].table.holds_bits and end - fields[0].offset > MAX_WRITE_REGISTERS:
        raise ValueError(f"one request writes at most {MAX_WRITE_REGISTERS} registers")


def _rules(owner: Section, scope: Scope) -> tuple[ReadOnlyRule, ...]:
    """A description adds its rules to those of the one that it extends."""
    rules = []
    for layer in owner.layers("read_only"):
        for _, section in layer.sections("read_only", "read_only", MAX_RULES):
            if (entry := section.read(RuleEntry)) is not None:
                with Reporting(section, "when"):
                    when = parse_expression(entry.when, scope, ValueType.BOOL)
                    rules.append(ReadOnlyRule(when, entry.why))
    return tuple(dict.fromkeys(rules))


def _bounds(
    section: Section, key: str, bounds: Sequence[float | str], scope: Scope
) -> Iterator[Expression]:
    if len(bounds) > MAX_RULES:
        section.report(key, f"expected at most {MAX_RULES} of them, not {len(bounds)}")
    for item, bound in enumerate(bounds[:MAX_RULES]):
        if isinstance(bound, str):
            with Reporting(section, key, item):
                yield parse_expression(bound, scope, ValueType.NUMBER)


def _unit_source(leaf: Leaf, typed: str, scope: Scope) -> str:
    if typed:
        with Reporting(leaf.section, "unit_from"):
            name = scope.leaf(typed)
            if "unit" in leaf.section:
                raise ValueError("expected either unit or unit_from, not both")
            if name == leaf.name or scope.shape(name).type not in (*_TEXTS, None):
                raise ValueError(f"expected a unit, an enum or text, and {quoted(name)} is none")
            return name
    return ""


_TEXTS = (ValueType.CHOICE, ValueType.TEXT)
