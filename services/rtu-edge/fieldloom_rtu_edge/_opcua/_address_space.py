"""What a server says about its nodes, asked in portions that it can take."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self, TypeVar

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from fieldloom.descriptions import NodeId
from fieldloom.readings import Kind
from fieldloom_rtu_edge._failures import GarbledError
from fieldloom_rtu_edge._opcua._quality import name_of, refusal_of
from fieldloom_rtu_edge._opcua._samples import Condition
from fieldloom_rtu_edge._opcua._session import ServiceError, Session
from fieldloom_rtu_edge._opcua._values import (
    AN_ARRAY,
    TYPES,
    code_of,
    mended,
    one_line,
    plain,
    unsupported,
)

NAMESPACES = ua.NodeId(ua.Int32(ObjectIds.Server_NamespaceArray))

_MOST_AT_ONCE = 250
_LIMITS = (
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds,
)
_NOT_THERE = ("BadNodeIdUnknown", "BadNodeIdInvalid")

_T = TypeVar("_T")


class Traits(NamedTuple):
    kind: Kind | None = None
    """None where only its values will tell."""
    unit: str | None = None
    """Empty if it has none, and None if the server would not say."""
    refusal: Condition | None = None


class AddressSpace:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._most = _MOST_AT_ONCE
        self.namespaces: list[str] = []

    @classmethod
    async def of(cls, session: Session) -> Self:
        space = cls(session)
        nodes = [NAMESPACES, *(ua.NodeId(ua.Int32(number)) for number in _LIMITS)]
        namespaces, *limits = map(plain, await space.read(nodes))
        space.namespaces = namespaces_in(namespaces)
        space._most = min([_MOST_AT_ONCE, *(n for n in limits if isinstance(n, int) and n > 0)])
        return space

    def portions(self, items: Sequence[_T]) -> Iterator[Sequence[_T]]:
        return (items[start : start + self._most] for start in range(0, len(items), self._most))

    def find(self, node: NodeId) -> ua.NodeId | None:
        """None if the server does not have its namespace."""
        index = node.namespace or 0
        if isinstance(index, str):
            if index not in self.namespaces:
                return None
            index = self.namespaces.index(index)
        return ua.NodeId(node.identifier, index)  # type: ignore[arg-type]

    def name(self, node: ua.NodeId) -> NodeId:
        """By its namespace's URI, which unlike the index outlasts a restart of the server."""
        index, identifier = int(node.NamespaceIndex), node.Identifier
        namespace = self.namespaces[index] if 0 < index < len(self.namespaces) else index
        return NodeId(namespace or index, identifier)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: AttributeIds = AttributeIds.Value
    ) -> list[ua.DataValue]:
        results: list[ua.DataValue] = []
        for portion in self.portions(nodes):
            with self._session.asking("a read"):
                answers = await self._session.services.read_attributes(list(portion), attribute)
            results += one_for_each(answers, portion)
        return results

    async def inspect(self, nodes: Sequence[ua.NodeId]) -> list[Traits]:
        """Rules out what should not even be sent: an array or an image can be of any size."""
        types = await self.read(nodes, AttributeIds.DataType)
        there = [n for n, found in zip(nodes, types, strict=True) if not _is_missing(found)]
        ranks = dict(zip(there, await self.read(there, AttributeIds.ValueRank), strict=True))
        units = await self._units(there)
        return [
            Traits(refusal=refusal_of(code_of(found)))
            if _is_missing(found)
            else _traits(plain(found), plain(ranks[node]), units.get(node))
            for node, found in zip(nodes, types, strict=True)
        ]

    async def _units(self, nodes: Sequence[ua.NodeId]) -> dict[ua.NodeId, str]:
        step = ua.RelativePathElement(
            ReferenceTypeId=ua.NodeId(ua.Int32(ObjectIds.HasProperty)),
            IsInverse=False,  # type: ignore[arg-type]
            IncludeSubtypes=True,  # type: ignore[arg-type]
            TargetName=ua.QualifiedName("EngineeringUnits"),
        )
        units: dict[ua.NodeId, str] = {}
        properties: dict[ua.NodeId, ua.NodeId] = {}
        with contextlib.suppress(ServiceError):  # A small server may lack this service.
            for portion in self.portions(nodes):
                paths = [ua.BrowsePath(node, ua.RelativePath([step])) for node in portion]
                with self._session.asking("a search for units"):
                    found = await self._session.services.translate_browsepaths_to_nodeids(paths)
                for node, result in zip(portion, one_for_each(found, portion), strict=True):
                    if result.StatusCode.is_good() and result.Targets:
                        properties[node] = local(result.Targets[0].TargetId)
                    elif name_of(result.StatusCode.value) == "BadNoMatch":
                        units[node] = ""
        for node, data in zip(properties, await self.read(list(properties.values())), strict=True):
            if isinstance(information := plain(data), ua.EUInformation):
                units[node] = one_line(information.DisplayName.Text, 64)
        return units


def namespaces_in(value: object) -> list[str]:
    return [mended(str(uri or "")) for uri in value] if isinstance(value, list) else []


def local(node: ua.NodeId) -> ua.NodeId:
    """Without the flags of an ExpandedNodeId, which a request must not carry."""
    return ua.NodeId(node.Identifier, node.NamespaceIndex)


def one_for_each(answers: Sequence[_T] | None, asked: Sequence[object]) -> Sequence[_T]:
    if answers is None or len(answers) != len(asked):
        raise GarbledError("the server answered for more or fewer nodes than were asked for")
    return answers


def _is_missing(data_type: ua.DataValue) -> bool:
    return name_of(code_of(data_type)) in _NOT_THERE


def _traits(data_type: object, rank: object, unit: str | None) -> Traits:
    if isinstance(rank, int) and rank >= ua.ValueRank.OneOrMoreDimensions:
        return Traits(refusal=AN_ARRAY)
    # The data types with the numbers of the built-in types are those types.
    if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0:
        number = data_type.Identifier
        if isinstance(number, int) and number in TYPES:
            return Traits(TYPES[number][0], unit)
        if isinstance(number, int) and 0 < number <= ua.VariantType.ExtensionObject:
            return Traits(refusal=unsupported(number))
    return Traits(unit=unit)
