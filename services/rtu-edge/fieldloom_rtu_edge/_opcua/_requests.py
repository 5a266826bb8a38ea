"""Tunnelled reads and writes of nodes, over the session that the subscription has open."""

import contextlib
import math
import struct
import uuid
from collections.abc import Sequence
from datetime import datetime

from asyncua import ua
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from fieldloom.bus import BusError, Code
from fieldloom.clock import now_us
from fieldloom.readings import NO_VALUE, Kind, Quality, Reading, Value, shortest_float32
from fieldloom_rtu_edge._failures import NoReplyError
from fieldloom_rtu_edge._opcua._address_space import AddressSpace, one_for_each
from fieldloom_rtu_edge._opcua._items import Items
from fieldloom_rtu_edge._opcua._points import Point
from fieldloom_rtu_edge._opcua._quality import name_of, refusal, refusal_words
from fieldloom_rtu_edge._opcua._samples import Sample
from fieldloom_rtu_edge._opcua._session import ServiceError, Session
from fieldloom_rtu_edge._opcua._values import TYPES, code_of, plain, sample_of

_T = ua.VariantType
_UNSIGNED = (_T.Byte, _T.UInt16, _T.UInt32, _T.UInt64)
_MAY_HAVE_ACTED = ("BadTimeout", "BadRequestTimeout", "BadCommunicationError")
"""For one node: the server may have passed the value on, and has no answer itself."""
_NOTHING_DONE = ("BadUserAccessDenied", "BadServiceUnsupported", "BadTooManyOperations")
"""For a whole request."""


class Requests:
    """Each method raises `WireError`."""

    def __init__(self, session: Session, space: AddressSpace, items: Items) -> None:
        self._session = session
        self._space = space
        self.read_again = items.sample_again

    async def read(self, points: Sequence[Point], device_name: str) -> list[Reading]:
        # Copies, since only the subscription may say what is published.
        copies = [Point(each.parameter, each.node, each.period_s, each.info) for each in points]
        nodes: dict[Point, ua.NodeId] = {}
        for point in copies:
            if (node := self._space.find(point.node)) is None:
                point.sample = Sample(None, refusal("the server does not have its namespace"))
            else:
                nodes[point] = node
        found = await self._space.inspect(list(nodes.values()))
        for point, traits in zip(list(nodes), found, strict=True):
            point.describe(traits.kind, traits.unit)
            if traits.refusal is not None:
                point.sample = Sample(None, traits.refusal)
                del nodes[point]
        for point, data in zip(nodes, await self._space.read(list(nodes.values())), strict=True):
            point.sample = sample_of(data)
        return [_reading(point, device_name) for point in copies]

    async def prepare(self, settings: Sequence[tuple[Point, Value]]) -> list[ua.WriteValue]:
        """Changes nothing. Raises `BusError` for a value that its node's type cannot hold."""
        nodes = []
        for point, _ in settings:
            if (node := self._space.find(point.node)) is None:
                why = f"the server has no namespace {point.node.namespace}"
                raise BusError(Code.INVALID, f"{point.parameter.name}: {why}")
            nodes.append(node)
        declared = await self._space.read(nodes, AttributeIds.DataType)
        writes = []
        for (point, value), node, data_type in zip(settings, nodes, declared, strict=True):
            try:
                variant = _variant(value, await self._type_of(node, data_type))
            except ValueError as error:
                raise BusError(Code.INVALID, f"{point.parameter.name}: {error}") from None
            # Many servers refuse a write that comes with a status or a time.
            bare = ua.DataValue(variant, None)
            writes.append(ua.WriteValue(NodeId=node, AttributeId=AttributeIds.Value, Value=bare))
        return writes

    async def write(self, writes: list[ua.WriteValue]) -> list[str]:
        """For each, the server's reason for refusing it, or else nothing."""
        try:
            with self._session.asking("the write"):
                results = await self._session.services.write(ua.WriteParameters(writes))
        except ServiceError as error:
            if error.name not in _NOTHING_DONE:
                raise
            return [str(error)] * len(writes)
        codes = [int(result.value) for result in one_for_each(results, writes)]
        if doubt := next((name for name in map(name_of, codes) if name in _MAY_HAVE_ACTED), None):
            raise NoReplyError(f"the server had no answer from the device ({doubt})")
        return [refusal_words(code) if code >> 31 else "" for code in codes]

    async def _type_of(self, node: ua.NodeId, declared: ua.DataValue) -> ua.VariantType:
        if code_of(declared) >> 31:
            raise ValueError(refusal_words(code_of(declared)))
        data_type = plain(declared)
        if isinstance(data_type, ua.NodeId) and data_type.NamespaceIndex == 0:
            number: object = data_type.Identifier
            if isinstance(number, int) and number in TYPES:
                return _T(number)
            if number == ObjectIds.Enumeration:
                return _T.Int32
        # A derived or abstract type travels as a built-in one, which the present value shows.
        held = (await self._space.read([node]))[0].Value
        if held is None or held.is_array or held.VariantType.value not in TYPES:
            raise ValueError("the node's type is not known, or is not supported")
        return _T(held.VariantType.value)


def _reading(point: Point, device_name: str) -> Reading:
    value, status = point.value, point.sample.condition.status
    if isinstance(value, float) and not math.isfinite(value):
        value = None
    elif isinstance(value, float) and point.sample.kind is Kind.FLOAT32:
        value = shortest_float32(value)
    if value is None and status.quality is not Quality.BAD:
        status = NO_VALUE
    name = f"{device_name}/{point.parameter.name}"
    return Reading(name, value, point.info.unit, status, now_us())


def _variant(value: Value, wanted: ua.VariantType) -> ua.Variant:
    """Raises `ValueError`. Nothing is cut or wrapped to fit."""
    kind, width = TYPES[wanted]
    fitted: object = None
    with contextlib.suppress(ValueError, OverflowError):
        if kind is Kind.TEXT and isinstance(value, str):
            fitted = _text(value, wanted)
        elif kind is Kind.TEXT or not isinstance(value, int | float):
            pass
        elif kind is Kind.BOOLEAN:
            fitted = bool(value) if value in (0, 1) else None
        elif kind is Kind.INTEGER:
            lowest = 0 if wanted in _UNSIGNED else -(1 << width - 1)
            fits = value == int(value) and lowest <= value < lowest + (1 << width)
            fitted = int(value) if fits else None
        else:
            struct.pack("<f" if kind is Kind.FLOAT32 else "<d", value)
            fitted = float(value)
    if fitted is None:
        raise ValueError(f"the node's type, {wanted.name}, cannot hold {value!r}")
    return ua.Variant(fitted, wanted)


def _text(text: str, wanted: ua.VariantType) -> object:
    if wanted is _T.DateTime:
        moment = datetime.fromisoformat(text)
        return moment if moment.tzinfo else None
    if wanted is _T.Guid:
        return uuid.UUID(text)
    return ua.LocalizedText(text) if wanted is _T.LocalizedText else text
