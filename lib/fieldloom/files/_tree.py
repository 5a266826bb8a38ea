"""YAML as mappings, lists and text, with the line of each key and item.

The tree is built from the parser's events, so limits apply before anything large exists, and
YAML's guesses at types (`NO` as false, `010` as eight) are never made.
"""

import unicodedata
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import yaml

from fieldloom.files._problems import UnreadableError
from fieldloom.files._syntax import explain, scalar_slip, without_idle_tabs
from fieldloom.files._text import Text
from fieldloom.files._wording import quoted

MAX_DEPTH = 32
MAX_SCALAR = 8000
MAX_NODES = 500_000
MAX_CHARACTERS = 16_000_000

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_CORE_TAGS = frozenset(
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")
)


class Mapping(dict[str, "Node"]):
    def __init__(self) -> None:
        super().__init__()
        self.lines: dict[str, int] = {}


class Items(list["Node"]):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[int] = []


class Garbled(str):
    """A scalar whose problem has been reported, so that nothing more is said about it."""


Node: TypeAlias = str | Mapping | Items


class _Anchor(NamedTuple):
    node: Node
    nodes: int
    characters: int


def is_blank(node: object) -> bool:
    """Where a mapping or a list is expected, these stand for an empty one."""
    return node in ("", "~", "null")


def parse(text: Text, report: Callable[[int, str], None]) -> Node | None:
    """The file's one document, which is "" if it is empty. None if it is not YAML."""
    content = without_idle_tabs(text.content)
    explained: set[int] = set()

    def report_and_note(line: int, message: str) -> None:
        explained.add(line)
        report(line, message)

    try:
        return _Builder(yaml.parse(content, _Loader), text.legacy_line, report_and_note).document()
    except yaml.MarkedYAMLError as error:
        for line, message in explain(error, content):
            if line not in explained:
                report(line, message)
        return None


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


class _Builder:
    def __init__(
        self, events: Iterator[yaml.Event], legacy_line: int, report: Callable[[int, str], None]
    ) -> None:
        self._events = events
        self._legacy_line = legacy_line
        self._report = report
        self._anchors: dict[str, _Anchor] = {}
        self._nodes = 0
        self._characters = 0

    def document(self) -> Node:
        root: Node = ""
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent) and (
                node := self._node(next(self._events), 1)
            ):
                if root:
                    raise UnreadableError(
                        _line(event), "a second document starts here: expected one to a file"
                    )
                root = node
        return root

    def _node(self, event: yaml.Event, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise UnreadableError(_line(event), f"nested deeper than the limit of {MAX_DEPTH}")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        assert isinstance(event, yaml.ScalarEvent | yaml.CollectionStartEvent)
        if event.tag is not None and event.tag not in _CORE_TAGS:
            tag = quoted(event.tag.replace("tag:yaml.org,2002:", "!!"))
            raise UnreadableError(
                _line(event),
                f"the YAML tag {tag} is not supported: quote text that starts with '!'",
            )
        nodes, characters = self._nodes, self._characters
        node: Node
        if isinstance(event, yaml.ScalarEvent):
            node = self._scalar(event)
        elif isinstance(event, yaml.MappingStartEvent):
            node = self._mapping(depth)
        else:
            node = self._items(depth)
        self._count(event, 1, len(node) if isinstance(node, str) else 0)
        if event.anchor:
            size = (self._nodes - nodes, self._characters - characters)
            self._anchors[event.anchor] = _Anchor(node, *size)
        return node

    def _count(self, event: yaml.Event, nodes: int, characters: int) -> None:
        self._nodes += nodes
        self._characters += characters
        if self._nodes > MAX_NODES or self._characters > MAX_CHARACTERS:
            raise UnreadableError(
                _line(event),
                f"with its aliases written out, the file is over the limit of {MAX_NODES:,} "
                f"keys and values or {MAX_CHARACTERS:,} characters",
            )

    def _alias(self, event: yaml.AliasEvent) -> Node:
        anchor = self._anchors.get(event.anchor or "")
        if anchor is None:
            raise UnreadableError(
                _line(event), f"'*{event.anchor}' needs a finished '&{event.anchor}' above it"
            )
        self._count(event, anchor.nodes, anchor.characters)
        return anchor.node

    def _scalar(self, event: yaml.ScalarEvent) -> str:
        if len(event.value) > MAX_SCALAR:
            raise UnreadableError(
                _line(event), f"a key or value is over the limit of {MAX_SCALAR:,} characters"
            )
        if slip := scalar_slip(event.value, plain=not event.style, legacy_line=self._legacy_line):
            self._report(_line(event), slip)
            return Garbled(event.value)
        # Some systems store an accent apart from its letter.
        return unicodedata.normalize("NFC", event.value)

    def _items(self, depth: int) -> Items:
        items = Items()
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            items.append(self._node(event, depth + 1))
            items.lines.append(_line(event))
        return items

    def _mapping(self, depth: int) -> Mapping:
        mapping = Mapping()
        merged: list[Mapping] = []
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = _line(event)
            key = self._node(event, depth + 1)
            value = self._node(next(self._events), depth + 1)
            if not isinstance(key, str):
                self._report(line, "expected text as a key: quote one that starts with '[' or '{'")
            elif key == "<<" and isinstance(event, yaml.ScalarEvent) and not event.style:
                merged += self._merged(value, line)
            elif key in mapping:
                first = mapping.lines[key]
                self._report(line, f"{quoted(key)} is given twice: first on line {first}")
            else:
                mapping[key], mapping.lines[key] = value, line
        for source in merged:
            for key, value in source.items():
                if key not in mapping:
                    mapping[key], mapping.lines[key] = value, source.lines[key]
        return mapping

    def _merged(self, value: Node, line: int) -> list[Mapping]:
        sources = value if isinstance(value, Items) else [value]
        mappings = [source for source in sources if isinstance(source, Mapping)]
        if len(mappings) != len(sources):
            self._report(line, "'<<' expects the alias of a mapping, or a list of them")
        return mappings
