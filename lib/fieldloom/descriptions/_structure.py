"""How a description arranges its parameters, and which devices it is for."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple, Protocol


class BlockType(StrEnum):
    INPUT = "input"
    OUTPUT = "output"
    CONTROL = "control"
    DEVICE = "device"
    """What belongs to the device as a whole."""


@dataclass(frozen=True, slots=True)
class Block:
    name: str
    """Empty for the block of the parameters that stand outside `blocks`."""
    type: BlockType
    members: tuple[str, ...]
    """The full names of its variables, records and arrays."""
    tag: str = "{tag}"
    label: str = ""
    help: str = ""

    def tag_in(self, device_tag: str) -> str:
        """Its block tag in one device."""
        return self.tag.replace("{tag}", device_tag)


@dataclass(frozen=True, slots=True)
class Structure:
    """A record or an array."""

    name: str
    kind: Literal["record", "array"]
    members: tuple[str, ...]
    """Full names, one level down."""
    label: str = ""
    help: str = ""


class MenuItem(NamedTuple):
    kind: Literal["parameter", "method"]
    name: str
    """A parameter here may be a record, an array or a block."""


@dataclass(frozen=True, slots=True)
class Menu:
    label: str
    items: tuple["MenuItem | Menu", ...]
    help: str = ""


@dataclass(frozen=True, slots=True)
class Picture:
    media_type: str
    data: bytes = field(repr=False)


class Identified(Protocol):
    """Both `hart.Identity` and the message `HartIdentity` fit."""

    @property
    def manufacturer_id(self) -> int: ...
    @property
    def device_type(self) -> int: ...
    @property
    def device_revision(self) -> int: ...
    @property
    def hart_revision(self) -> int: ...


@dataclass(frozen=True, slots=True)
class Match:
    manufacturer: int
    device_type: int | None = None
    revisions: frozenset[int] = frozenset(range(256))

    def fits(self, identity: Identified) -> bool:
        types = {None, identity.device_type}
        if identity.hart_revision < 7:  # The same model has this number under HART 7.
            types.add(identity.manufacturer_id << 8 | identity.device_type)
        return (
            identity.manufacturer_id == self.manufacturer
            and self.device_type in types
            and identity.device_revision in self.revisions
        )

    @property
    def breadth(self) -> tuple[bool, int]:
        """The narrowest match is the best."""
        return self.device_type is None, len(self.revisions)

    def ties_with(self, other: "Match") -> bool:
        return (
            (self.manufacturer, self.device_type) == (other.manufacturer, other.device_type)
            and self.breadth == other.breadth
            and not self.revisions.isdisjoint(other.revisions)
        )
