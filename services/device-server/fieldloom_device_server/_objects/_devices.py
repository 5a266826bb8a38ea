"""A site's devices as objects, and the ways to reach them."""

import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

from fieldloom.descriptions import AnyDescription
from fieldloom.monikers import Handle, Moniker
from fieldloom.names import MAX_PART_LENGTH, fold
from fieldloom.v1.devices_pb2 import Device
from fieldloom_device_server._objects._index import Indexes, Names, SiteIndex, handle_of
from fieldloom_device_server._objects._node import MOST_GUESSES, Child, Node, position
from fieldloom_device_server._objects._parts import Part, Parts, Path

Describe: TypeAlias = Callable[[str, str], Awaitable[tuple[Device, AnyDescription]]]

_MOST_MODELS = 32
_SUB_DEVICE = "SubDevice"


class Models:
    """The parts of the descriptions that were used last."""

    def __init__(self, describe: Describe) -> None:
        self._describe = describe
        self._kept: OrderedDict[str, Parts] = OrderedDict()

    async def load(self, device: Device) -> tuple[Device, Parts]:
        """With the device that the parts are of, since its tag may have changed hands."""
        if (parts := self._kept.get(device.description_id)) is None:
            device, description = await self._describe(device.site, device.tag)
            parts = self._kept.setdefault(device.description_id, Parts(description))
        self._kept.move_to_end(device.description_id)
        if len(self._kept) > _MOST_MODELS:
            self._kept.popitem(last=False)
        return device, parts


@dataclass(frozen=True)
class Devices:
    site: str
    indexes: Indexes
    models: Models

    @property
    def index(self) -> SiteIndex:
        return self.indexes.of(self.site, time.monotonic())

    def current(self, tag: str) -> Device | None:
        return self.indexes.device(self.site, tag, time.monotonic())

    def node(self, device: Device) -> Node:
        top = self._below(device, (), "device")
        return replace(top, children=_OfDevice(self, device), label=device.model)

    def part(self, device: Device, part: Part) -> Node:
        return replace(
            self._below(device, part.path, part.kind),
            children=None if part.listing is None else _OfPart(self, device, part),
            label=part.label,
            help=part.help,
            parameter=part.parameter,
        )

    def sub_devices(self, device: Device) -> Node:
        behind = ByName(self, lambda index: index.behind(device.tag))
        return replace(self._below(device, (_SUB_DEVICE,), "collection"), children=behind)

    async def by_handle(self, handle: Handle) -> list[Node]:
        """Candidates, of which only one with this very handle counts."""
        if (device := self.current(self.index.by_handle.get(handle.owner, ""))) is None:
            return []
        nodes = [self.node(device), self.sub_devices(device)]
        if handle.entry in (node.handle.entry for node in nodes):
            return nodes
        device, parts = await self.models.load(device)
        return [self.part(device, part) for part in parts.by_entry(handle.entry)]

    def _below(self, device: Device, path: Path, kind: str) -> Node:
        moniker = Moniker(("Site", self.site, "DeviceTag", device.tag, *path))
        return Node(moniker, handle_of(device, path), kind, tag=device.tag)


@dataclass(frozen=True)
class ByName:
    devices: Devices
    names: Callable[[SiteIndex], Names]

    async def find(self, name: str) -> Sequence[Node]:
        found = map(self.devices.current, self.names(self.devices.index).tags(name))
        return [self.devices.node(device) for device in found if device is not None]

    async def after(self, place: str) -> AsyncIterator[Child]:
        key, _, tag = place.partition("/")
        for entry in self.names(self.devices.index).after(key, tag):
            if (device := self.devices.current(entry.tag)) is not None:
                yield Child(f"{entry.key}/{entry.tag}", entry.name, self.devices.node(device))

    async def near(self, name: str) -> Iterable[str]:
        return self.names(self.devices.index).near(name)


@dataclass(frozen=True)
class ByBlockTag:
    """A block tag always holds its device's tag, so only the devices named in it are loaded."""

    devices: Devices

    async def find(self, name: str) -> Sequence[Node]:
        return [each.node for each in await self._within(name) if fold(each.name) == fold(name)]

    async def after(self, place: str) -> AsyncIterator[Child]:
        last, _, given = place.partition("/")
        for child in (await self._blocks(last))[position(given) :]:
            yield child
        for entry in self.devices.index.device_tags.after(last, last):
            for child in await self._blocks(entry.tag):
                yield child

    async def near(self, name: str) -> Iterable[str]:
        own = [each.name for each in await self._within(name)]
        return own[:MOST_GUESSES] or self.devices.index.device_tags.near(name)

    async def _within(self, name: str) -> list[Child]:
        key, known = fold(name), self.devices.index.devices
        tags = {
            key[start:end]
            for start in range(len(key))
            # Folding can make a tag up to three times as long.
            for end in range(start + 1, min(start + 3 * MAX_PART_LENGTH, len(key)) + 1)
            if key[start:end] in known
        }
        return [child for tag in sorted(tags) for child in await self._blocks(tag)]

    async def _blocks(self, tag: str) -> list[Child]:
        if (device := self.devices.current(tag)) is None or not device.description_id:
            return []
        device, parts = await self.devices.models.load(device)
        return [
            Child(
                f"{tag}/{at}", each.tag_in(device.tag), self.devices.part(device, parts.block(each))
            )
            for at, each in enumerate(parts.description.blocks, 1)
        ]


@dataclass(frozen=True)
class _OfPart:
    devices: Devices
    device: Device
    part: Part

    async def find(self, name: str) -> Sequence[Node]:
        found = self.part.child(name)
        return [] if found is None else [self.devices.part(self.device, found)]

    async def after(self, place: str) -> AsyncIterator[Child]:
        start = position(place)
        rest = islice(self.part.children.values(), start, None)
        for at, (name, part) in enumerate(rest, start + 1):
            yield Child(str(at), name, self.devices.part(self.device, part))

    async def near(self, name: str) -> Iterable[str]:
        names = [own for own, _ in self.part.children.values()]
        without_block = [own for own in names if fold(own).endswith(f".{fold(name)}")]
        return without_block[:1] or names[:MOST_GUESSES]


@dataclass(frozen=True)
class _OfDevice:
    """The description is loaded only here, when something below the device is asked for."""

    devices: Devices
    device: Device

    async def find(self, name: str) -> Sequence[Node]:
        if fold(name) == fold(_SUB_DEVICE):
            return [self.devices.sub_devices(self.device)]
        return await (await self._top()).find(name)

    async def after(self, place: str) -> AsyncIterator[Child]:
        top = await self._top()
        async for child in top.after(place):
            yield child
        last = len(top.part.children) + 1
        if position(place) < last and self.devices.index.behind(self.device.tag):
            yield Child(str(last), _SUB_DEVICE, self.devices.sub_devices(self.device))

    async def near(self, name: str) -> Iterable[str]:
        return [*await (await self._top()).near(name), _SUB_DEVICE]

    async def _top(self) -> _OfPart:
        device, parts = await self.devices.models.load(self.device)
        return _OfPart(self.devices, device, parts.top)
