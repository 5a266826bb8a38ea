"""A transaction, and what it takes for two values to be the same."""

import json
import uuid
from array import array
from dataclasses import dataclass, field
from typing import NamedTuple, Self, cast

from fieldloom.names import PointName
from fieldloom.readings import NamedEnum, Value
from fieldloom.v1 import transactions_pb2 as pb
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_db_server._columns import storable

MAX_TEXT_LENGTH = 4096
MAX_UNIT_LENGTH = 128
UUID = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"

_SHOWN_LENGTH = 200


class Source(NamedEnum):
    """`proto/fieldloom/v1/transactions.proto` explains each."""

    UNKNOWN = pb.CHANGE_SOURCE_UNSPECIFIED
    USER = pb.CHANGE_SOURCE_USER
    EXTERNAL = pb.CHANGE_SOURCE_EXTERNAL
    INITIAL = pb.CHANGE_SOURCE_INITIAL
    RELATED = pb.CHANGE_SOURCE_RELATED
    WITHDRAWAL = pb.CHANGE_SOURCE_WITHDRAWAL


class Held(NamedTuple):
    """What a parameter holds."""

    value: Value = None
    unit: str = ""

    @classmethod
    def of(cls, setting: pb.Setting) -> Self:
        return cls(value_from_proto(setting.value), storable(setting.unit))

    @property
    def json(self) -> str:
        return json.dumps(self.value, ensure_ascii=False)

    def same_as(self, other: "Held", *, float32: bool = False) -> bool:
        """5 is 5.0, but 5 bar is not 5 kPa. No unit means that none was stated."""
        if self.unit and other.unit and self.unit != other.unit:
            return False
        ours, theirs = self.value, other.value
        if float32 and isinstance(ours, int | float) and isinstance(theirs, int | float):
            return _as_float32(ours) == _as_float32(theirs)
        return ours == theirs

    def __str__(self) -> str:
        if self.value is None:
            return "no value"
        shown = self.json.removesuffix(".0")
        if len(shown) > _SHOWN_LENGTH:
            shown = f'{shown[:_SHOWN_LENGTH]}..."'
        return f"{shown} {self.unit}".rstrip()


class Actor(NamedTuple):
    user: str = ""
    computer: str = ""
    reason: str = ""

    @classmethod
    def of(cls, actor: pb.Actor) -> Self:
        return cls(*map(storable, (actor.user, actor.computer, actor.reason)))


def value_of(text: str) -> Value:
    """From a column. A row that someone damaged must not stop the log."""
    try:
        value: Value = json.loads(text)
        value_to_proto(value)
    except (ValueError, RecursionError):
        return text
    return text if isinstance(value, list | dict) else value


def new_id() -> str:
    return str(uuid.uuid4())


@dataclass(frozen=True, slots=True)
class Change:
    """`Transaction` in `proto/fieldloom/v1/transactions.proto` explains each field."""

    point: PointName
    time_us: int
    old: Held
    new: Held
    source: Source
    origin: str
    actor: Actor = field(default_factory=Actor)
    write_id: str = ""
    inferred: bool = False
    withdraws: str = ""
    id: str = field(default_factory=new_id)
    merged: bool = field(default=False, compare=False)
    number: int = field(default=0, compare=False)
    recorded_us: int = field(default=0, compare=False)

    @property
    def order(self) -> tuple[int, str]:
        return self.time_us, self.id

    @property
    def from_a_reading(self) -> bool:
        """Only such a conclusion can be withdrawn."""
        return self.inferred or self.source in (Source.EXTERNAL, Source.INITIAL)

    @property
    def revisable(self) -> bool:
        return self.from_a_reading and not self.merged

    def to_proto(self) -> pb.Transaction:
        return pb.Transaction(
            id=self.id,
            time_us=self.time_us,
            site=self.point.site,
            tag=self.point.tag,
            parameter=self.point.parameter,
            old=value_to_proto(self.old.value),
            old_unit=self.old.unit,
            new=value_to_proto(self.new.value),
            unit=self.new.unit,
            actor=pb.Actor(**self.actor._asdict()),
            source=cast("pb.ChangeSource.ValueType", self.source),
            write_id=self.write_id,
            inferred=self.inferred,
            withdraws=self.withdraws,
            origin=self.origin,
            merged=self.merged,
            number=self.number,
            recorded_us=self.recorded_us,
        )


class Observation(NamedTuple):
    """A setting, as it was read from its device."""

    point: PointName
    time_us: int
    held: Held
    float32: bool = False
    current: bool = False
    """It is known not to be a value from before a write that was slow to go."""

    @classmethod
    def direct(cls, point: PointName, time_us: int, held: Held) -> Self:
        """One that no poll made, so that only its digits tell whether it was a float32."""
        value = held.value
        widened = isinstance(value, float) and _as_float32(value) == value
        return cls(point, time_us, held, float32=widened, current=True)

    def shows(self, held: Held) -> bool:
        return self.held.same_as(held, float32=self.float32)


def _as_float32(number: float) -> float:
    return array("f", [number])[0]
