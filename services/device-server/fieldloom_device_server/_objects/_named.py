"""A site's named configurations as objects, each in the version that it had at the view time."""

from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, replace

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.monikers import Handle, Moniker
from fieldloom.readings import GOOD, Reading
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_device_server._objects._node import MOST_GUESSES, Child, Few, Node, position

_PAGE = 1000


@dataclass(frozen=True)
class NamedConfigurations:
    bus: Bus
    site: str
    at_us: int

    async def find(self, name: str) -> Sequence[Node]:
        found = await self.read(name)
        return [] if found is None else [self._node(found.name)]

    async def after(self, place: str) -> AsyncIterator[Child]:
        given, _, cursor = place.partition("/")
        start = position(given)
        while True:
            page = await self._list(cursor)
            for at, each in enumerate(page.configurations[start:], start + 1):
                yield Child(f"{at}/{cursor}", each.name, self._node(each.name))
            if not page.next_cursor:
                return
            start, cursor = 0, page.next_cursor

    async def near(self, name: str) -> Iterable[str]:
        return [each.name for each in (await self._list("")).configurations[:MOST_GUESSES]]

    async def by_handle(self, handle: Handle) -> list[Node]:
        """Candidates, of which only one with this very handle counts."""
        async for _, name, node in self.after(""):
            if node.handle.owner == handle.owner:
                settings = await _Settings(self, name).load() if handle.entry else Few()
                return [node, self._parameters(name), *settings.nodes.values()]
        return []

    async def read(self, name: str) -> pb.Configuration | None:
        try:
            version = await self._version_then(name) if self.at_us else 0
            if version is None:
                return None
            request = pb.ReadConfigurationRequest(site=self.site, name=name, version=version)
            return (await self.bus.request(methods.READ_CONFIGURATION, request)).configuration
        except BusError as error:
            if error.code in (Code.NOT_FOUND, Code.INVALID):
                return None
            raise

    def below(self, name: str, path: tuple[str, ...], kind: str) -> Node:
        moniker = Moniker(("Site", self.site, "NamedConfig", name, *path))
        handle = Handle.of(self.site, ("configuration", name), path)
        return Node(moniker, handle, kind, configuration=name)

    def _node(self, name: str) -> Node:
        children = Few.of([self._parameters(name)])
        return replace(self.below(name, (), "configuration"), children=children)

    def _parameters(self, name: str) -> Node:
        return replace(self.below(name, ("Param",), "collection"), children=_Settings(self, name))

    async def _version_then(self, name: str) -> int | None:
        version, cursor = None, ""
        while True:
            page = await self._list(cursor, name)
            for each in page.configurations:
                if each.saved_us <= self.at_us:
                    version = each.version
            if not (cursor := page.next_cursor):
                return version

    async def _list(self, cursor: str, name: str = "") -> pb.ListConfigurationsResponse:
        request = pb.ListConfigurationsRequest(
            sites=[self.site], name=name, cursor=cursor, limit=_PAGE
        )
        return await self.bus.request(methods.LIST_CONFIGURATIONS, request)


@dataclass(frozen=True)
class _Settings:
    named: NamedConfigurations
    name: str

    async def find(self, name: str) -> Sequence[Node]:
        return await (await self.load()).find(name)

    async def after(self, place: str) -> AsyncIterator[Child]:
        async for child in (await self.load()).after(place):
            yield child

    async def near(self, name: str) -> Iterable[str]:
        return await (await self.load()).near(name)

    async def load(self) -> Few:
        found = await self.named.read(self.name) or pb.Configuration()
        nodes = []
        for each in found.settings:
            node = self.named.below(self.name, ("Param", each.parameter), "setting")
            value = value_from_proto(each.value)
            reading = Reading(str(node.moniker), value, each.unit, GOOD, found.saved_us)
            nodes.append(replace(node, parameter=each.parameter, reading=reading))
        return Few.of(nodes)
