"""Descriptions of devices that cannot be asked, whose parameters live in the database."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, cast

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._exchanges import ReadRequest, WriteRequest
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._shapes import Labels, Shape, ValueType
from fieldloom.readings import PointInfo, Value


@dataclass(frozen=True, slots=True)
class ConventionalParameter(AnyParameter):
    type: ValueType
    unit: str = ""
    enum: Labels = ()
    length: int | None = None
    default: Value = None
    """Its value until one is recorded."""

    @property
    def info(self) -> PointInfo:
        return PointInfo(self.name, self.unit, self.type.kind, config=True)

    @property
    def shape(self) -> Shape:
        return Shape(self.type, self.enum, self.length)


@dataclass(frozen=True, kw_only=True)
class ConventionalDescription(AnyDescription):
    """Its plans are empty, since there is nothing to send."""

    protocol: ClassVar[str] = "none"
    parameters: tuple[ConventionalParameter, ...]

    def parameter(self, name: str) -> ConventionalParameter | None:
        return cast("ConventionalParameter | None", super().parameter(name))

    def _plan_reads(self, names: Sequence[str]) -> tuple[ReadRequest, ...]:
        return ()

    def _plan_writes(self, names: Sequence[str]) -> tuple[WriteRequest, ...]:
        return ()
