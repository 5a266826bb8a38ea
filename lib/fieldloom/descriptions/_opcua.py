"""Descriptions of OPC UA devices, and the requests that read and write them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, cast

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._exchanges import Held, ReadRequest, ReplyError, Verdict, WriteRequest
from fieldloom.descriptions._nodes import NodeId
from fieldloom.descriptions._parameter import AnyParameter, same_float32
from fieldloom.descriptions._shapes import Labels, Shape, ValueType
from fieldloom.descriptions._status import StatusBits
from fieldloom.health import Finding
from fieldloom.readings import Kind, PointInfo, Quality, Reading, Reason, Value
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom.v1.transactions_pb2 import Setting
from fieldloom.values import value_to_proto

MAX_NODES_A_REQUEST = 200


@dataclass(frozen=True, slots=True)
class OpcUaParameter(AnyParameter):
    node: NodeId
    """With its placeholders."""
    unit: str | None = None
    """None leaves it to the node's EngineeringUnits."""
    config: bool = False
    enum: Labels = ()
    type: ValueType | None = None

    @property
    def info(self) -> PointInfo:
        """As far as it is known without the server."""
        kind = self.shape.type.kind if self.shape.type else Kind.FLOAT64
        return PointInfo(self.name, self.unit or "", kind, self.config)

    @property
    def shape(self) -> Shape:
        return Shape(ValueType.CHOICE if self.enum else self.type, self.enum)

    def findings(self, value: Value, width: int = 64) -> tuple[Finding, ...]:
        """`width` is that of the node's type, in bits."""
        if isinstance(self.status, StatusBits) and isinstance(value, int):
            value &= (1 << width) - 1
        return AnyParameter.findings(self, value)

    def _rounds_alike(self, one: float, other: float) -> bool:
        return same_float32(one, other)


@dataclass(frozen=True, kw_only=True)
class OpcUaDescription(AnyDescription):
    """In a `NodeRequest`, an enum is written as its code, and read as its label."""

    protocol: ClassVar[str] = "opcua"
    parameters: tuple[OpcUaParameter, ...]

    def parameter(self, name: str) -> OpcUaParameter | None:
        return cast("OpcUaParameter | None", super().parameter(name))

    def _plan_reads(self, names: Sequence[str]) -> tuple[ReadRequest, ...]:
        starts = range(0, len(names), MAX_NODES_A_REQUEST)
        return tuple(_Read(self, tuple(names[at : at + MAX_NODES_A_REQUEST])) for at in starts)

    def _plan_writes(self, names: Sequence[str]) -> Iterator[WriteRequest]:
        for group in dict.fromkeys(map(self._fellows, names)):
            yield _Write(
                names=tuple(name for name in names if name in group),
                read_first=tuple(name for name in group if name not in names),
                read_back=group,
                members=tuple(self._named(group)),
            )


@dataclass(frozen=True, slots=True)
class _Read(ReadRequest):
    description: OpcUaDescription = field(repr=False)
    wanted: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.wanted

    def request(self) -> pb.TunnelRequest:
        return pb.TunnelRequest(nodes=pb.NodeRequest(read=self.wanted))

    def _decode(self, response: pb.TunnelResponse) -> dict[str, Held]:
        readings = [Reading.from_proto(each) for each in response.nodes.readings]
        if len(readings) != len(self.wanted):
            text = f"expected {len(self.wanted)} readings, and got {len(readings)}"
            raise ReplyError(text, Reason.GARBLED)
        pairs = zip(self.wanted, readings, strict=True)
        return self.description.with_units({n: Held(r.value, r.unit, r.status) for n, r in pairs})


@dataclass(frozen=True, slots=True, kw_only=True)
class _Write(WriteRequest):
    members: tuple[AnyParameter, ...]

    def _request(self, settings: Mapping[str, Value], held: Mapping[str, Held]) -> pb.TunnelRequest:
        request = pb.NodeRequest()
        for each in self.members:
            if each.name in settings:
                value = settings[each.name]
            elif (value := held[each.name].value) is None or (
                held[each.name].status.quality is Quality.BAD
            ):
                raise ValueError(f"it is written along with {each.name}, which has no good value")
            if each.shape.choices and isinstance(value, str):
                value = each.shape.code_of(value)
            request.write.append(Setting(parameter=each.name, value=value_to_proto(value)))
        return pb.TunnelRequest(nodes=request)

    def _verdicts(self, response: pb.TunnelResponse) -> dict[str, Verdict]:
        if len(response.nodes.refusals) != len(self.members):
            return dict.fromkeys(self.names, Verdict(None, "the reply does not fit the request"))
        pairs = zip(self.members, response.nodes.refusals, strict=True)
        return {p.name: Verdict(not words, words) for p, words in pairs if p.name in self.names}
