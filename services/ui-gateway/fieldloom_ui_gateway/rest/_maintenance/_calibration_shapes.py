"""A calibration as it is sent, answered and exported."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field

from fieldloom.csv_export import Row
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_ui_gateway.rest._csv import Export
from fieldloom_ui_gateway.rest._maintenance._records import (
    NAME_COLUMNS,
    VERSION_COLUMNS,
    WORK_COLUMNS,
    Correction,
    Line,
    LongText,
    Paragraph,
    WorkFields,
    WorkRecord,
)
from fieldloom_ui_gateway.rest._shapes import Body

COLUMNS = (
    *NAME_COLUMNS,
    *WORK_COLUMNS,
    *("result", "as_found_result", "run", "point", "applied", "applied_unit"),
    *("expected", "actual", "error", "allowed", "unit", "error_percent", "point_result"),
    *("tolerance", "tolerance_kind", "lower_range", "upper_range"),
    *("equipment", "serial", "comment"),
    *VERSION_COLUMNS,
)

_Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Result = Literal["pass", "fail"]
_KindWord = Literal["absolute", "percent_of_span", "percent_of_reading"]

_KINDS: dict[_KindWord, "pb.ToleranceKind.ValueType"] = {
    "absolute": pb.TOLERANCE_KIND_ABSOLUTE,
    "percent_of_span": pb.TOLERANCE_KIND_PERCENT_OF_SPAN,
    "percent_of_reading": pb.TOLERANCE_KIND_PERCENT_OF_READING,
}
_WORDS = {kind: word for word, kind in _KINDS.items()}
_TEXTS = ("unit", "applied_unit", "equipment", "serial", "comment")


class Tolerance(Body):
    kind: _KindWord
    value: _Number = Field(ge=0)


class CalibratedRange(Body):
    lower: _Number
    upper: _Number


class GivenPoint(Body):
    applied: _Number | None = Field(default=None, description="The input, in `applied_unit`.")
    expected: _Number = Field(description="What a perfect device would have shown, in `unit`.")
    actual: _Number


_Points = Annotated[list[GivenPoint], Field(max_length=100)]


class JudgedPoint(BaseModel):
    applied: float | None
    expected: float
    actual: float
    error: float = Field(description="`actual` less `expected`.")
    allowed: float = Field(description="The largest error, either way, that passes.")
    error_percent: float | None = Field(
        description="Of the reading for a tolerance of that kind, and otherwise of the span."
    )
    result: _Result

    @classmethod
    def of(cls, point: pb.CalibrationPoint) -> Self:
        return cls(
            applied=point.applied if point.HasField("applied") else None,
            expected=point.expected,
            actual=point.actual,
            error=point.error,
            allowed=point.allowed,
            error_percent=point.error_percent if point.HasField("error_percent") else None,
            result=_result([point]),
        )


class Calibration(WorkRecord):
    result: _Result = Field(description="As the device was left.")
    as_found_result: _Result | None
    unit: str
    applied_unit: str
    tolerance: Tolerance
    range: CalibratedRange | None
    as_found: list[JudgedPoint]
    as_left: list[JudgedPoint] = Field(description="Empty if it was left as found.")
    equipment: str
    serial: str
    comment: str

    @classmethod
    def of(cls, record: pb.MaintenanceRecord) -> Self:
        stored = record.calibration
        return cls.of_work(
            record,
            stored.work,
            result=_result(stored.as_left or stored.as_found),
            as_found_result=_result(stored.as_found) if stored.as_found else None,
            tolerance=Tolerance(kind=_WORDS[stored.tolerance_kind], value=stored.tolerance),
            range=CalibratedRange(lower=stored.lower_range, upper=stored.upper_range)
            if stored.HasField("lower_range")
            else None,
            as_found=list(map(JudgedPoint.of, stored.as_found)),
            as_left=list(map(JudgedPoint.of, stored.as_left)),
            **{field: getattr(stored, field) for field in _TEXTS},
        )

    def rows(self, export: Export) -> Iterator[Row]:
        """One for each point."""
        ends = (self.range.lower, self.range.upper) if self.range else (None, None)
        for run, points in (("as_found", self.as_found), ("as_left", self.as_left)):
            for nth, point in enumerate(points, 1):
                yield self.row(
                    export,
                    *(self.result, self.as_found_result, run, nth),
                    *(point.applied, self.applied_unit, point.expected, point.actual),
                    *(point.error, point.allowed, self.unit, point.error_percent, point.result),
                    *(self.tolerance.value, self.tolerance.kind, *ends),
                    *(self.equipment, self.serial, self.comment),
                )


class _CalibrationFields(WorkFields):
    unit: Line | None = Field(default=None, description="Of the points, range and tolerance.")
    applied_unit: Line | None = None
    tolerance: Tolerance | None = None
    range: CalibratedRange | None = Field(default=None, description="Gives the span.")
    as_found: _Points | None = None
    as_left: _Points | None = Field(default=None, description="Only if it was adjusted.")
    equipment: Paragraph | None = Field(default=None, description="The test equipment.")
    serial: Line | None = Field(
        default=None, description="For work of now on a HART device, by default its device id."
    )
    comment: LongText | None = None

    def fill_given(self, record: pb.MaintenanceRecord) -> None:
        stored = record.calibration
        self.fill_work(stored.work, record.user)
        for field in _TEXTS:
            if (text := getattr(self, field)) is not None:
                setattr(stored, field, text)
        if self.tolerance is not None:
            stored.tolerance_kind = _KINDS[self.tolerance.kind]
            stored.tolerance = self.tolerance.value
        if self.range is not None:
            stored.lower_range, stored.upper_range = self.range.lower, self.range.upper
        elif "range" in self.model_fields_set:
            stored.ClearField("lower_range")
            stored.ClearField("upper_range")
        for points, given in ((stored.as_found, self.as_found), (stored.as_left, self.as_left)):
            if given is not None:
                del points[:]
                points.extend(pb.CalibrationPoint(**dict(point)) for point in given)


class NewCalibration(_CalibrationFields):
    tolerance: Tolerance

    def fill(self, record: pb.MaintenanceRecord, device: Device) -> None:
        # At an earlier time, another device may have held the tag.
        if self.time is None and device.HasField("hart"):
            record.calibration.serial = str(device.hart.device_id)
        self.fill_given(record)


class CalibrationCorrection(Correction, _CalibrationFields):
    may_be_null = ("satisfies", "range")

    def change(self, record: pb.MaintenanceRecord) -> None:
        self.mark(record)
        self.fill_given(record)


def _result(points: Sequence[pb.CalibrationPoint]) -> _Result:
    return "pass" if all(point.passed for point in points) else "fail"
