"""An object of the hierarchy. One is made when a request reaches it, and none is kept."""

from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple, Protocol

from fieldloom.bus import BusError, Code
from fieldloom.monikers import Handle, Moniker
from fieldloom.names import fold
from fieldloom.readings import Reading
from fieldloom.v1.objects_pb2 import HierarchyObject

MOST_GUESSES = 400
"""How many names a wrong one is compared with."""


class Child(NamedTuple):
    place: str
    """The cursor from which the list goes on."""
    name: str
    node: "Node"


class Children(Protocol):
    async def find(self, name: str) -> Sequence["Node"]:
        """More than one if the name is ambiguous."""

    def after(self, place: str) -> AsyncIterator[Child]: ...

    async def near(self, name: str) -> Iterable[str]:
        """Names that this one may be a slip for."""


@dataclass(frozen=True)
class Node:
    moniker: Moniker
    handle: Handle
    kind: str
    children: Children | None = None
    label: str = ""
    help: str = ""
    tag: str = ""
    configuration: str = ""
    parameter: str = ""
    reading: Reading | None = None

    def to_proto(self, name: str = "") -> HierarchyObject:
        return HierarchyObject(
            moniker=str(self.moniker),
            handle=str(self.handle),
            kind=self.kind,
            name=name or ("Root", *self.moniker.steps)[-1],
            label=self.label,
            help=self.help,
            has_children=self.children is not None,
            site=self.moniker.site or "",
            tag=self.tag,
            configuration=self.configuration,
            parameter=self.parameter,
            reading=None if self.reading is None else self.reading.to_proto(),
        )


def fixed_node(moniker: Moniker, kind: str, children: Children, label: str = "") -> Node:
    """One that is nothing but its place in the hierarchy."""
    handle = Handle.of(moniker.site or "", ("place", *moniker.steps))
    return Node(moniker, handle, kind, children, label)


@dataclass(frozen=True)
class Few:
    """Children that cost nothing to make, in the order of their names."""

    nodes: Mapping[str, Node] = field(default_factory=dict)

    @classmethod
    def of(cls, nodes: Iterable[Node]) -> "Few":
        return cls({fold(node.moniker.steps[-1]): node for node in nodes})

    async def find(self, name: str) -> Sequence[Node]:
        return [self.nodes[key]] if (key := fold(name)) in self.nodes else []

    async def after(self, place: str) -> AsyncIterator[Child]:
        for key in sorted(self.nodes):
            if key > place:
                yield Child(key, self.nodes[key].moniker.steps[-1], self.nodes[key])

    async def near(self, name: str) -> Iterable[str]:
        return [node.moniker.steps[-1] for node in islice(self.nodes.values(), MOST_GUESSES)]


def position(place: str) -> int:
    """For lists whose cursor is the number of children already given."""
    if place and not (place.isascii() and place.isdigit() and len(place) < 9):
        raise BusError(Code.INVALID, "the cursor is not one that this list gave")
    return int(place or 0)
