"""One tunnelled request for a device behind a server. Those of one device keep their order."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from fieldloom.bus import BusError, Code
from fieldloom.readings import Kind, Value, shortest_float32
from fieldloom.v1.rtu_pb2 import NodeReply, TunnelRequest
from fieldloom.values import value_from_proto
from fieldloom_rtu_edge._driver import Exchange, Reply
from fieldloom_rtu_edge._errands import MOST_COMMANDS_PER_DEVICE
from fieldloom_rtu_edge._opcua._instrument import Instrument
from fieldloom_rtu_edge._opcua._points import Point

if TYPE_CHECKING:
    from asyncua import ua

    from fieldloom_rtu_edge._opcua._requests import Requests

MOST_NODES = 200


class NodeErrand:
    def __init__(
        self,
        request: TunnelRequest,
        instrument: Instrument,
        site: str,
        requests: Callable[[], "Requests"],
    ) -> None:
        """Raises `BusError`. `requests` raises `WireError` while there is no session."""
        nodes = request.nodes
        if not request.HasField("nodes"):
            raise BusError(Code.INVALID, f"{request.tag} takes only requests for OPC UA nodes")
        if bool(nodes.read) == bool(nodes.write) or len(nodes.read or nodes.write) > MOST_NODES:
            raise BusError(Code.INVALID, f"expected 1 to {MOST_NODES} reads, or writes, not both")
        self._instrument = instrument
        self._device_name = f"{site}/{instrument.device.tag}"
        self._open = requests
        self._read = [self._point(name) for name in nodes.read]
        self._settings: list[tuple[Point, Value]] = [
            (self._point(each.parameter), value_from_proto(each.value)) for each in nodes.write
        ]
        for point, _ in self._settings:
            if not point.parameter.writable:
                raise BusError(Code.FORBIDDEN, f"{point.parameter.name} is read-only")
        self.changes = bool(self._settings)
        self._requests: Requests
        self._writes: list[ua.WriteValue] = []

    async def in_turn(self, exchange: Exchange) -> Reply:
        instrument = self._instrument
        self._open()  # It is never kept for a server that is away.
        if instrument.errands >= MOST_COMMANDS_PER_DEVICE:
            raise BusError(Code.BUSY, "too many commands are waiting for this device")
        instrument.errands += 1
        try:
            async with instrument.turn:
                self._requests = self._open()
                self._writes = await self._requests.prepare(self._settings)
                return await exchange()
        finally:
            instrument.errands -= 1

    async def exchange(self) -> NodeReply:
        if not self.changes:
            readings = await self._requests.read(self._read, self._device_name)
            self._requests.read_again(
                {
                    p
                    for p, read in zip(self._read, readings, strict=True)
                    if _outdates(read.value, p)
                }
            )
            return NodeReply(readings=[each.to_proto() for each in readings])
        try:
            return NodeReply(refusals=await self._requests.write(self._writes))
        finally:
            written = [point.parameter for point, _ in self._settings]
            names = {name for each in written for name in (each.name, *each.refreshes)}
            self._requests.read_again({self._point(name) for name in names})

    def _point(self, name: str) -> Point:
        if (point := self._instrument.point(name)) is None:
            tag = self._instrument.device.tag
            raise BusError(Code.NOT_FOUND, f"{tag} has no parameter {name[:100]!r}")
        return point


def _outdates(value: Value, point: Point) -> bool:
    """Only a setting: a measurement is expected to move between its samples."""
    held = point.value
    if isinstance(held, float) and math.isfinite(held) and point.sample.kind is Kind.FLOAT32:
        held = shortest_float32(held)
    return point.info.config and None not in (held, value) and held != value
