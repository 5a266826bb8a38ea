"""From a moniker or a handle to its object, and a page of its children."""

import time
from collections.abc import Iterator, Sequence

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code
from fieldloom.files import nearest, quoted
from fieldloom.monikers import Handle, Moniker, parse_reference
from fieldloom.names import fold
from fieldloom.v1.objects_pb2 import BrowseRequest, BrowseResponse
from fieldloom_device_server._directory import Directory, Rtu
from fieldloom_device_server._objects._devices import ByBlockTag, ByName, Describe, Devices, Models
from fieldloom_device_server._objects._index import Indexes
from fieldloom_device_server._objects._named import NamedConfigurations
from fieldloom_device_server._objects._node import Children, Few, Node, fixed_node

_MOST_CHILDREN = 1000
_MOST_SHOWN = 10


class Hierarchy:
    def __init__(self, bus: Bus, directory: Directory, describe: Describe) -> None:
        self._bus = bus
        self._directory = directory
        self._indexes = Indexes(directory)
        self._models = Models(describe)

    async def browse(self, request: BrowseRequest) -> BrowseResponse:
        try:
            reference = parse_reference(request.reference)
        except ValueError as error:
            raise BusError(Code.INVALID, str(error)) from None
        allowed = set(map(fold, request.sites))
        known = self._indexes.sites(time.monotonic())
        sites = [site for site in known if request.all_sites or fold(site) in allowed]
        if isinstance(reference, Handle):
            node = await self._by_handle(reference, sites, request.at_us)
        else:
            node = await self._by_moniker(reference, sites, request.at_us)
        return await _page(node, request.cursor, min(request.limit, _MOST_CHILDREN))

    async def _by_moniker(self, moniker: Moniker, sites: Sequence[str], at_us: int) -> Node:
        # Only the site that is named is built.
        named = [site for site in sites if fold(site) == fold(moniker.site or "")]
        node = self._root(named or sites, at_us)
        for at, step in enumerate(moniker.steps):
            found = await node.children.find(step) if node.children else []
            if len(found) != 1:
                where = f"step {at + 2}: {Moniker(moniker.steps[:at])}"
                raise _ambiguous(where, step, found) if found else await _missing(where, step, node)
            node = found[0]
        return node

    async def _by_handle(self, handle: Handle, sites: Sequence[str], at_us: int) -> Node:
        near = [site for site in sites if Handle.site_of(site) == handle.site]
        root = self._root(sites if handle.site == Handle.site_of("") else near, at_us)
        nodes = [node for node in _fixed(root) if node.handle == handle]
        for site in near:
            nodes += await self._devices(site).by_handle(handle)
        if not nodes:
            for site in near:
                nodes += await NamedConfigurations(self._bus, site, at_us).by_handle(handle)
        found = [node for node in nodes if node.handle == handle]
        if len(found) != 1:
            # The same words for a site that is not the caller's, so they tell nothing of it.
            why = f"the handle {handle} has expired, or was never valid: resolve the moniker again"
            raise BusError(Code.NOT_FOUND, why)
        return found[0]

    def _devices(self, site: str) -> Devices:
        return Devices(site, self._indexes, self._models)

    def _root(self, sites: Sequence[str], at_us: int) -> Node:
        nodes = Few.of(self._site(site, at_us) for site in sites)
        listed = fixed_node(Moniker(("Site",)), "collection", nodes)
        return fixed_node(Moniker(), "root", Few.of([listed]))

    def _site(self, site: str, at_us: int) -> Node:
        moniker, devices = Moniker(("Site", site)), self._devices(site)
        rtus = (rtu for rtu in self._directory.rtus if fold(rtu.site) == fold(site))
        ways: dict[str, Children] = {
            "DeviceTag": ByName(devices, lambda index: index.device_tags),
            "PhysicalTag": ByName(devices, lambda index: index.physical_tags),
            "DeviceID": ByName(devices, lambda index: index.unique_ids),
            "BlockTag": ByBlockTag(devices),
            "NamedConfig": NamedConfigurations(self._bus, site, at_us),
            "Net": Few.of(_rtu(moniker.below("Net", rtu.name), rtu, devices) for rtu in rtus),
        }
        nodes = (fixed_node(moniker.below(step), "collection", way) for step, way in ways.items())
        return fixed_node(moniker, "site", Few.of(nodes))


def _rtu(moniker: Moniker, rtu: Rtu, devices: Devices) -> Node:
    def channel(name: str) -> Node:
        on_it = ByName(devices, lambda index: index.on_channel(rtu.name, name))
        return fixed_node(moniker.below(name), "channel", on_it)

    return fixed_node(moniker, "rtu", Few.of(channel(c.name) for c in rtu.described.channels))


def _fixed(node: Node) -> Iterator[Node]:
    yield node
    if isinstance(node.children, Few):
        for child in node.children.nodes.values():
            yield from _fixed(child)


async def _page(node: Node, cursor: str, limit: int) -> BrowseResponse:
    response = BrowseResponse(object=node.to_proto())
    if node.children is None or not limit:
        return response
    size, place = response.ByteSize(), ""
    async for child in node.children.after(cursor):
        message = child.node.to_proto(child.name)
        size += message.ByteSize() + 8
        if response.children and (len(response.children) == limit or size > MAX_REPLY_BYTES):
            response.next_cursor = place
            break
        response.children.append(message)
        place = child.place
    return response


async def _missing(where: str, step: str, parent: Node) -> BusError:
    if parent.children is None:
        return BusError(Code.NOT_FOUND, f"{where} has nothing below it, so no {quoted(step)}")
    names, advice = list(await parent.children.near(step)), ""
    if guess := nearest(step, names):
        advice = f" (did you mean {guess!r}?)"
    elif 0 < len(names) <= _MOST_SHOWN:
        advice = f" (try {', '.join(map(quoted, names))})"
    return BusError(Code.NOT_FOUND, f"{where} has no {quoted(step)}{advice}")


def _ambiguous(where: str, step: str, found: Sequence[Node]) -> BusError:
    shown = ", ".join(str(node.moniker) for node in found[:_MOST_SHOWN])
    more = f", and {len(found) - _MOST_SHOWN:,} more" if len(found) > _MOST_SHOWN else ""
    return BusError(
        Code.CONFLICT, f"{where} has {len(found):,} named {quoted(step)}: {shown}{more}"
    )
