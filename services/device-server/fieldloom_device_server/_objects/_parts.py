"""What a description puts below a device. No bus, no clock, and nothing of any one device."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeAlias

from fieldloom.descriptions import AnyDescription, AnyParameter, Block, Menu, MenuItem, Method
from fieldloom.monikers import Handle
from fieldloom.names import fold

UNNAMED_BLOCK = "."
"""No name can be this."""

Path: TypeAlias = tuple[str, ...]
_Named: TypeAlias = Iterable[tuple[str, "Part"]]

_LONGEST_LABEL = 200


@dataclass(eq=False)
class Part:
    path: Path
    """The canonical steps below its device."""
    kind: str
    listing: Callable[[], _Named] | None = None
    label: str = ""
    help: str = ""
    parameter: str = ""
    unlisted: Callable[[str], "Part | None"] = field(default=lambda _: None)
    """Finds a child by another name than it is listed under."""

    @cached_property
    def children(self) -> Mapping[str, tuple[str, "Part"]]:
        """By folded name, in the description's order."""
        return {fold(name): (name, part) for name, part in (self.listing or tuple)()}

    def child(self, name: str) -> "Part | None":
        return found[1] if (found := self.children.get(fold(name))) else self.unlisted(name)

    def own_descendants(self) -> Iterator["Part"]:
        """Without those that it only refers to."""
        yield self
        for _, part in self.children.values():
            if part.path[:-1] == self.path:
                yield from part.own_descendants()


class Parts:
    def __init__(self, description: AnyDescription) -> None:
        self.description = description
        self.top = Part((), "device", lambda: _by_step(self._collections(None)))

    def by_entry(self, digest: str) -> Iterator[Part]:
        """The parts whose handles have this `entry`."""
        for part in self._entries.get(digest, ()):
            yield from part.own_descendants() if len(part.path) > 1 else [part]

    def block(self, block: Block) -> Part:
        return Part(
            ("Block", block.name or UNNAMED_BLOCK),
            "block",
            lambda: _by_step(self._collections(block)),
            block.label,
            block.help,
            block.name,
        )

    @cached_property
    def _entries(self) -> Mapping[str, list[Part]]:
        collections = [part for _, part in self.top.children.values()]
        parts = [part for each in collections for _, part in each.children.values()]
        parts += [self._parameter(each.name) for each in self.description.parameters]
        parts += [self._parameter(each.name) for each in self.description.structures]
        entries = defaultdict(list)
        for path, part in {part.path: part for part in (*collections, *parts)}.items():
            entries[Handle.entry_of(path)].append(part)
        return entries

    def _collections(self, block: Block | None) -> Iterator[Part]:
        """Those of a block or, with none, of the whole device."""
        description = self.description
        blocks = description.blocks if block is None else (block,)
        prefix = f"{blocks[0].name}." if len(blocks) == 1 and blocks[0].name else ""
        # An only block has the collections of its device.
        block = block if len(description.blocks) > 1 else None
        above = () if block is None else ("Block", block.name or UNNAMED_BLOCK)

        def is_own(name: str) -> bool:
            return block is None or name == block.name

        def collection(step: str, parts: Callable[[], Iterable[Part]]) -> Part:
            def listing() -> _Named:
                return ((part.path[-1].removeprefix(prefix), part) for part in parts())

            def by_full_name(name: str) -> Part | None:
                return next((p for p in parts() if fold(p.path[-1]) == fold(name)), None)

            return Part((*above, step), "collection", listing, unlisted=by_full_name)

        def any_depth(name: str) -> Part | None:
            for full_name in (prefix + name, name):
                if found := description.parameter(full_name) or description.structure(full_name):
                    leaf = self._leaf(description.expand(found.name)[0])
                    return self._parameter(found.name) if is_own(leaf.block) else None
            return None

        def relations(step: str) -> Iterator[Part]:
            for name, others in _RELATIONS[step](description).items():
                if is_own(self._leaf(name).block):
                    yield self._relation(step, name, others)

        parameters = collection(
            "Param", lambda: (self._parameter(name) for each in blocks for name in each.members)
        )
        parameters.unlisted = any_depth
        yield parameters
        if block is None:
            yield collection("Block", lambda: map(self.block, description.blocks))
            yield Part(("Menu",), "collection", lambda: self._items(("Menu",), description.menus))
        yield collection(
            "Method", lambda: (_method(m) for m in description.methods if is_own(m.block))
        )
        for step in _RELATIONS:
            yield collection(step, partial(relations, step))

    def _leaf(self, name: str) -> AnyParameter:
        leaf = self.description.parameter(name)
        assert leaf is not None
        return leaf

    def _parameter(self, name: str) -> Part:
        """For a full name that the description gave."""
        path = ("Param", name)
        if (leaf := self.description.parameter(name)) is not None:
            more = leaf.shape.choices or leaf.flags or leaf.pre_edit or leaf.post_edit
            listing = (lambda: _by_step(_of_variable(path, leaf))) if more else None
            return Part(path, "variable", listing, leaf.label, leaf.help, name)
        if (holder := self.description.structure(name)) is None:
            return self.block(next(b for b in self.description.blocks if b.name == name))
        members = Part(
            (*path, "Member"),
            "collection",
            lambda: ((each[len(name) + 1 :], self._parameter(each)) for each in holder.members),
        )
        return Part(path, holder.kind, lambda: _by_step([members]), holder.label, holder.help, name)

    def _relation(self, step: str, name: str, others: Iterable[str]) -> Part:
        return Part((step, name), "relation", lambda: ((n, self._parameter(n)) for n in others))

    def _items(self, above: Path, items: Iterable[Menu | MenuItem]) -> _Named:
        taken: set[str] = set()
        for item in items:
            if isinstance(item, Menu):
                name = _unused(item.label, taken)
                listing = partial(self._items, (*above, name), item.items)
                yield name, Part((*above, name), "menu", listing, item.label, item.help)
            elif item.kind == "method" and (method := self.description.method(item.name)):
                yield _unused(item.name, taken), _method(method)
            else:
                yield _unused(item.name, taken), self._parameter(item.name)


def _by_step(parts: Iterable[Part]) -> _Named:
    return ((part.path[-1], part) for part in parts)


def _method(method: Method) -> Part:
    return Part(("Method", method.name), "method", None, method.label, method.help)


def _of_variable(path: Path, leaf: AnyParameter) -> Iterator[Part]:
    if leaf.shape.choices:
        yield _labels((*path, "Enum"), "choice", leaf.shape.choices)
    if leaf.flags:
        yield _labels((*path, "Bit"), "bit", leaf.flags)
    for step, action in (("PreEdit", leaf.pre_edit), ("PostEdit", leaf.post_edit)):
        if action is not None:
            yield Part((*path, step), "action")


def _labels(path: Path, kind: str, labels: Iterable[tuple[int, str]]) -> Part:
    parts = [Part((*path, str(code)), kind, None, label) for code, label in labels]

    def by_label(name: str) -> Part | None:
        found = [part for part in parts if fold(part.label) == fold(name)]
        return found[0] if len(found) == 1 else None

    return Part(path, "collection", lambda: _by_step(parts), unlisted=by_label)


def _unused(label: str, taken: set[str]) -> str:
    """A label is free text, and a menu may have it twice."""
    words = "".join(c if c.isprintable() else " " for c in label).split()
    name = first = " ".join(words)[:_LONGEST_LABEL] or "Menu"
    number = 1
    while fold(name) in taken:
        number += 1
        name = f"{first} ({number})"
    taken.add(fold(name))
    return name


def _units(description: AnyDescription) -> Mapping[str, Iterable[str]]:
    users = defaultdict(list)
    for each in description.parameters:
        if each.unit_from:
            users[each.unit_from].append(each.name)
    return users


_RELATIONS: Mapping[str, Callable[[AnyDescription], Mapping[str, Iterable[str]]]] = {
    "Unit": _units,
    "Refresh": lambda d: {p.name: p.refreshes for p in d.parameters if p.refreshes},
    "WriteAsOne": lambda d: {group[0]: group for group in d.write_as_one},
    "DependsOn": lambda d: {
        p.name: needs for p in d.parameters if (needs := [n for n in p.needs if n != p.name])
    },
}
