"""Descriptions of Modbus devices, and the requests that read and write them."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, cast

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._exchanges import Held, ReadRequest, ReplyError, Verdict, WriteRequest
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._shapes import Shape, ValueType
from fieldloom.modbus import (
    DataType,
    Field,
    PayloadError,
    Read,
    ReadLimits,
    ReadPlan,
    Table,
    Write,
    encode,
)
from fieldloom.readings import GOOD, NO_VALUE, Kind, PointInfo, Reason, Value
from fieldloom.v1 import rtu_pb2 as pb

_EXCEPTIONS = {
    1: "the device does not have this function",
    2: "the device does not have this address, or does not allow it",
    3: "the device does not allow this value",
    4: "the device failed to carry it out",
    5: "the device is still working on it",
    6: "the device is busy",
    8: "the device's memory is faulty",
    10: "the gateway has no path to the device",
    11: "the device did not answer the gateway",
}
_NO_SUCH_THING = (1, 2)
_MAY_HAVE_ACTED = (5, 11)
_TYPES = {
    Kind.TEXT: ValueType.TEXT,
    Kind.BOOLEAN: ValueType.BOOL,
    Kind.INTEGER: ValueType.INTEGER,
}


@dataclass(frozen=True, slots=True)
class Parameter(AnyParameter):
    """Of a Modbus device."""

    name: str = dataclasses.field(init=False)
    field: Field
    function: int | None = None
    """That writes it. None takes 5 or 6 for one coil or register, and else 15 or 16."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.field.name)

    @property
    def info(self) -> PointInfo:
        return self.field.info

    @property
    def shape(self) -> Shape:
        field = self.field
        if field.enum:
            return Shape(ValueType.CHOICE, tuple((field.number(c), text) for c, text in field.enum))
        length = field.count * 2 if field.type is DataType.STRING else None
        return Shape(_TYPES.get(field.kind, ValueType.NUMBER), length=length)

    def _check_fit(self, value: Value) -> None:
        encode(self.field, value, bytes(self.field.count * 2))

    def _rounds_alike(self, one: float, other: float) -> bool:
        try:
            return self.field.type.is_float and encode(self.field, one) == encode(self.field, other)
        except ValueError:
            return False


@dataclass(frozen=True, kw_only=True)
class Description(AnyDescription):
    """Of a Modbus device."""

    protocol: ClassVar[str] = "modbus"
    parameters: tuple[Parameter, ...]
    limits: ReadLimits = dataclasses.field(default_factory=ReadLimits)

    def parameter(self, name: str) -> Parameter | None:
        return cast("Parameter | None", super().parameter(name))

    def _own(self, names: Sequence[str]) -> list[Parameter]:
        return cast("list[Parameter]", self._named(names))

    def _plan_reads(self, names: Sequence[str]) -> tuple[ReadRequest, ...]:
        plan = ReadPlan([each.field for each in self._own(names)], self.limits)
        return tuple(_Read(self, read) for read in plan.reads)

    def _plan_writes(self, names: Sequence[str]) -> Iterator[WriteRequest]:
        # Neighbours are not joined: a device that refuses one value would refuse them all.
        groups = [self._own(group) for group in dict.fromkeys(map(self._fellows, names))]
        for members in _joined_where_they_overlap(groups):
            carried = {each.name for each in members}
            own = tuple(name for name in names if name in carried)
            kept = (p.name for p in members if p.name not in own or p.field.bit is not None)
            places = (place for each in members for place in _places(each))
            aliases = dict.fromkeys(name for place in places for name in self._names_at[place])
            yield _Write(
                names=own, read_first=tuple(kept), read_back=tuple(aliases), members=tuple(members)
            )

    @cached_property
    def _names_at(self) -> dict[tuple[Table, int], list[str]]:
        names: dict[tuple[Table, int], list[str]] = {}
        for each in self.parameters:
            for place in _places(each):
                names.setdefault(place, []).append(each.name)
        return names


@dataclass(frozen=True, slots=True)
class _Read(ReadRequest):
    description: Description = dataclasses.field(repr=False)
    read: Read

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(field.name for field in self.read.fields)

    def request(self) -> pb.TunnelRequest:
        read = self.read
        function = read.table.read_function
        return pb.TunnelRequest(
            modbus=pb.ModbusRequest(function=function, offset=read.offset, count=read.count)
        )

    def smaller(self) -> tuple[ReadRequest, ...]:
        if not self.read.divisible:
            return ()
        plan = ReadPlan(self.read.fields, self.description.limits).after_refusal(self.read)
        return tuple(_Read(self.description, read) for read in plan.reads)

    def _decode(self, response: pb.TunnelResponse) -> dict[str, Held]:
        read, reply = self.read, response.modbus
        if code := reply.exception:
            raise ReplyError(_words(code), Reason.REFUSED, unsupported=code in _NO_SUCH_THING)
        try:
            values = read.decode(reply.payload)
        except PayloadError as error:
            raise ReplyError(str(error), Reason.GARBLED) from None
        items = read.table.unpack(reply.payload, read.count)
        held = {}
        for field, value in zip(read.fields, values, strict=True):
            raw = read.table.pack(items[field.offset - read.offset : field.end - read.offset])
            held[field.name] = Held(value, field.unit, NO_VALUE if value is None else GOOD, raw)
        return self.description.with_units(held)


@dataclass(frozen=True, slots=True, kw_only=True)
class _Write(WriteRequest):
    members: tuple[Parameter, ...]
    """They leave no gap."""

    def _request(self, settings: Mapping[str, Value], held: Mapping[str, Held]) -> pb.TunnelRequest:
        fields = {each.name: each.field for each in self.members}
        table, offset = self.members[0].field.table, min(f.offset for f in fields.values())
        items = [0] * (max(field.end for field in fields.values()) - offset)
        places = {name: slice(f.offset - offset, f.end - offset) for name, f in fields.items()}
        for name in filter(fields.__contains__, self.read_first):
            if len(held[name].raw) != table.payload_size(fields[name].count):
                raise ValueError(f"{name} has not been read from the device")
            items[places[name]] = table.unpack(held[name].raw, fields[name].count)
        for name, value in settings.items():
            payload = encode(fields[name], value, table.pack(items[places[name]]))
            items[places[name]] = table.unpack(payload, fields[name].count)
        single, several = (5, 15) if table.holds_bits else (6, 16)
        alone = len(items) == 1 and all(each.function != several for each in self.members)
        write = Write(single if alone else several, offset, len(items), table.pack(items))
        return pb.TunnelRequest(modbus=pb.ModbusRequest(**dataclasses.asdict(write)))

    def _verdicts(self, response: pb.TunnelResponse) -> dict[str, Verdict]:
        code = response.modbus.exception
        refusal = Verdict(None if code in _MAY_HAVE_ACTED else False, _words(code))
        return dict.fromkeys(self.names, refusal if code else Verdict(True))


def _words(exception: int) -> str:
    return f"{_EXCEPTIONS.get(exception, 'the device refused it')} (exception {exception})"


def _places(parameter: Parameter) -> Iterator[tuple[Table, int]]:
    field = parameter.field
    return ((field.table, offset) for offset in range(field.offset, field.end))


def _overlap(one: Parameter, other: Parameter) -> bool:
    a, b = one.field, other.field
    return a.table is b.table and a.offset < b.end and b.offset < a.end


def _joined_where_they_overlap(groups: list[list[Parameter]]) -> list[list[Parameter]]:
    joined: list[list[Parameter]] = []
    for group in sorted(
        groups, key=lambda each: min((p.field.table, p.field.offset) for p in each)
    ):
        if joined and any(_overlap(one, other) for one in joined[-1] for other in group):
            joined[-1] += group
        else:
            joined.append(group)
    return joined
