"""From blocks, records and arrays to the list of their leaves."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fieldloom.descriptions._reading._entries import MAX_PARAMETERS, BlockEntry, StructureEntry
from fieldloom.descriptions._structure import Block, BlockType, Structure
from fieldloom.files import Section, expected_one_of, quoted
from fieldloom.names import MAX_PART_LENGTH, check_part, fold

MAX_BLOCKS = 200
MAX_NESTING = 4

_OWN_KEYS = tuple(StructureEntry.model_fields)
_ARRAY_KEYS = ("count", "first", "stride")


class Place(NamedTuple):
    """Where a leaf stands in its array."""

    number: int
    position: int
    """From 0, whatever the first index is."""
    stride: int | None
    in_record: bool


@dataclass(frozen=True, slots=True)
class Leaf:
    name: str
    section: Section
    block: str
    owners: tuple[Section, ...]
    """The description, the block and the records around it, whose `read_only` rules it shares."""
    place: Place | None = None


@dataclass
class Outline:
    leaves: list[Leaf] = field(default_factory=list)
    structures: list[Structure] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    complete: bool = True
    """If not, a mistake has hidden some names, and references to unknown ones are let pass."""


def read_outline(top: Section, block_type: BlockType | None) -> Outline:
    outline = Outline()
    named = list(top.named("blocks", "block"))
    if len(named) > MAX_BLOCKS:
        top.report("blocks", f"expected at most {MAX_BLOCKS} blocks, not {len(named)}")
    if "parameters" not in top and not named and not top.is_faulty("parameters"):
        top.report(None, "the key 'parameters' is missing")
        outline.complete = False
    if "parameters" in top:
        members = _Walk(outline, "").members(top, "parameters", "", (top,), None)
        own_type = block_type or (BlockType.DEVICE if named else BlockType.INPUT)
        outline.blocks.append(Block("", own_type, members))
    for name, section in named[:MAX_BLOCKS]:
        entry = section.read(BlockEntry, type="input", parameters="")
        members = _Walk(outline, name).members(section, "parameters", name, (top, section), None)
        if entry is not None:
            tag = entry.tag or f"{{tag}}-{name}"
            _check_tag(section, tag, outline.blocks)
            outline.blocks.append(Block(name, entry.type, members, tag, entry.label, entry.help))
    _check_names(top, outline)
    return outline


@dataclass
class _Walk:
    outline: Outline
    block: str
    place: Place | None = None

    def members(
        self,
        holder: Section,
        key: str,
        prefix: str,
        owners: tuple[Section, ...],
        shared: Section | None,
    ) -> tuple[str, ...]:
        names = []
        for name, section in holder.named(key, "parameter"):
            names.append(f"{prefix}.{name}" if prefix else name)
            self._add(names[-1], section.over(shared) if shared else section, owners)
        listing = None if names else holder.child(key)
        if listing is not None and not list(listing):
            holder.report(key, f"expected 1 to {MAX_PARAMETERS} parameters, not 0")
        self.outline.complete &= bool(names)
        return tuple(names)

    def _add(self, name: str, section: Section, owners: tuple[Section, ...]) -> None:
        if not any(key in section for key in ("members", *_ARRAY_KEYS)):
            self.outline.leaves.append(Leaf(name, section, self.block, owners, self.place))
            return
        entry = section.only(_OWN_KEYS).read(StructureEntry)
        if entry is None or self._is_faulty(section, entry, len(owners)):
            self.outline.complete = False
        elif entry.count is None:
            self._record(name, section, entry, owners)
        else:
            self._array(name, section, entry, owners)

    def _is_faulty(self, section: Section, entry: StructureEntry, depth: int) -> bool:
        if depth - bool(self.block) > MAX_NESTING:
            section.report(None, f"records are nested deeper than the limit of {MAX_NESTING}")
        elif entry.count is not None and self.place is not None:
            section.report("count", "an array cannot stand in another")
        elif entry.count is None and any(key in section for key in _ARRAY_KEYS):
            if "count" not in section:
                section.report(None, "the key 'count' is missing")
        else:
            return False
        return True

    def _record(
        self, name: str, section: Section, entry: StructureEntry, owners: tuple[Section, ...]
    ) -> None:
        shared = section.without([*_OWN_KEYS, "read_only"])
        members = self.members(section, "members", name, (*owners, section), shared)
        is_item = self.place is not None and name.endswith(f".{self.place.number}")
        label = (
            f"{entry.label} {name.rpartition('.')[2]}" if is_item and entry.label else entry.label
        )
        self.outline.structures.append(Structure(name, "record", members, label, entry.help))

    def _array(
        self, name: str, section: Section, entry: StructureEntry, owners: tuple[Section, ...]
    ) -> None:
        names = []
        for position in range(entry.count or 0):
            if len(self.outline.leaves) > MAX_PARAMETERS or not self.outline.complete:
                self.outline.complete = False
                break
            place = Place(entry.first + position, position, entry.stride, "members" in section)
            names.append(f"{name}.{place.number}")
            replace(self, place=place)._add(names[-1], section.without(_ARRAY_KEYS), owners)
        array = Structure(name, "array", tuple(names), entry.label, entry.help)
        self.outline.structures.append(array)


def _check_tag(section: Section, tag: str, earlier: Iterable[Block]) -> None:
    odd = [each for each in re.findall(r"\{[^{}]*\}", tag) if each != "{tag}"]
    try:
        check_part(tag, "block tag")
        if odd:
            raise ValueError(expected_one_of(odd[0], ["{tag}"]))
        if "{tag}" not in tag:
            raise ValueError(f"every device would share {quoted(tag)}: expected {{tag}} in it")
        if any(fold(block.tag) == fold(tag) for block in earlier):
            raise ValueError(f"another block has the tag {quoted(tag)}")
    except ValueError as error:
        if "tag" in section:
            section.report("tag", str(error))


def _check_names(top: Section, outline: Outline) -> None:
    if (count := len(outline.leaves)) > MAX_PARAMETERS:
        found = count if outline.complete else "more"
        key = "parameters" if "parameters" in top else "blocks"
        top.report(key, f"expected 1 to {MAX_PARAMETERS} parameters, not {found}")
        outline.leaves, outline.complete = outline.leaves[:MAX_PARAMETERS], False
    holders: list[Block | Structure] = [*outline.blocks, *outline.structures]
    taken: set[str] = set()
    for holder in holders:
        if fold(holder.name) in taken:
            top.report(None, f"two blocks, records or arrays have the name {quoted(holder.name)}")
        taken.add(fold(holder.name))
    sections: dict[str, Leaf] = {}
    for leaf in outline.leaves:
        first = sections.setdefault(fold(leaf.name), leaf)
        # Two of one mapping have been reported already.
        if fold(leaf.name) in taken or first.owners != leaf.owners or first.place != leaf.place:
            leaf.section.report(None, f"something else has the name {quoted(leaf.name)} too")
        elif len(leaf.name) > MAX_PART_LENGTH and (leaf.place or len(leaf.owners) > 1):
            leaf.section.report(None, f"its full name is over {MAX_PART_LENGTH} characters")
