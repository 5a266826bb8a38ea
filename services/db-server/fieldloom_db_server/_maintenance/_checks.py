"""What a record may hold. Errors name fields as the API does."""

import unicodedata
from datetime import date

from fieldloom.clock import SECOND_US
from fieldloom.local_times import time_zone
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_db_server._maintenance._due import Interval
from fieldloom_db_server._maintenance._judging import judge

MAX_TEXT_LENGTH = 10_000
MAX_LINE_LENGTH = 200
MAX_REASON_LENGTH = 1000
MAX_POINTS = 100

_CLOCK_ALLOWANCE_US = 300 * SECOND_US
_YEARS = range(1971, 3000)
_TOLERANCES = (
    pb.TOLERANCE_KIND_ABSOLUTE,
    pb.TOLERANCE_KIND_PERCENT_OF_SPAN,
    pb.TOLERANCE_KIND_PERCENT_OF_READING,
)


def prepare(record: pb.MaintenanceRecord, now_us: int) -> None:
    """Put the record into its stored form, or raise `ValueError`."""
    _text(record.user, "user", needed=True)
    _text(record.computer, "computer")
    _text(record.reason, "reason", MAX_REASON_LENGTH, needed=bool(record.number), lines=True)
    match record.WhichOneof("content"):
        case "note":
            _work(record.note.work, now_us)
            _text(record.note.text, "text", MAX_TEXT_LENGTH, needed=True, lines=True)
        case "due_date":
            _due_date(record.due_date, new=not record.number)
        case "calibration":
            _work(record.calibration.work, now_us)
            _calibration(record.calibration)
        case _:
            raise ValueError("a record is a note, a due date or a calibration")


def _work(work: pb.ServiceWork, now_us: int) -> None:
    if work.time_us > now_us + _CLOCK_ALLOWANCE_US:
        raise ValueError("time: it is in the future. For work that is planned, add a due date")
    if work.time_us < SECOND_US:
        raise ValueError("time: expected one after 1970 began")
    _text(work.performed_by, "performed_by", needed=True)


def _due_date(due: pb.DueDate, *, new: bool) -> None:
    _text(due.task, "task", needed=True)
    due.timezone = time_zone(due.timezone).key
    due.ClearField("standing")
    due.ClearField("date_follows")
    if due.every:
        due.every = str(Interval.parse(due.every))
    if due.date or new:
        try:
            day = date.fromisoformat(due.date)
        except ValueError:
            day = date.min
        if day.year not in _YEARS:
            raise ValueError("due: expected a date from 1971 to 2999, such as 2027-03-31")
        due.date = day.isoformat()


def _calibration(calibration: pb.Calibration) -> None:
    for field in ("unit", "applied_unit", "serial"):
        _text(getattr(calibration, field), field)
    _text(calibration.equipment, "equipment", MAX_REASON_LENGTH, lines=True)
    _text(calibration.comment, "comment", MAX_TEXT_LENGTH, lines=True)
    if not (calibration.as_found or calibration.as_left):
        raise ValueError("a calibration needs a point as found or as left")
    for name, points in (("as_found", calibration.as_found), ("as_left", calibration.as_left)):
        if len(points) > MAX_POINTS:
            raise ValueError(f"{name}: expected at most {MAX_POINTS} points")
        for point in points:
            _numbers(name, point.applied, point.expected, point.actual)

    _numbers("tolerance", calibration.tolerance)
    if calibration.tolerance_kind not in _TOLERANCES or calibration.tolerance < 0:
        raise ValueError("tolerance: expected 0 or more, and its kind")
    _numbers("range", calibration.lower_range, calibration.upper_range)
    ends = calibration.HasField("lower_range") + calibration.HasField("upper_range")
    if not ends and calibration.tolerance_kind == pb.TOLERANCE_KIND_PERCENT_OF_SPAN:
        raise ValueError("a tolerance in percent of span needs the range")
    if ends == 1 or (ends and calibration.lower_range == calibration.upper_range):
        raise ValueError("range: expected two ends that differ")
    judge(calibration)


def _numbers(field: str, *numbers: float) -> None:
    """Within these bounds, no error or percentage can overflow."""
    if not all(number == 0 or 1e-30 <= abs(number) <= 1e30 for number in numbers):
        raise ValueError(f"{field}: expected 0, or a number from 1e-30 to 1e30 in size")


def _text(
    text: str, field: str, most: int = MAX_LINE_LENGTH, *, needed: bool = False, lines: bool = False
) -> None:
    if needed and not text.strip():
        raise ValueError(f"{field}: it must not be empty")
    if len(text) > most:
        raise ValueError(f"{field}: expected at most {most:,} characters, not {len(text):,}")
    allowed = "\r\n\t" if lines else ""
    if any(unicodedata.category(c) == "Cc" and c not in allowed for c in text):
        raise ValueError(f"{field}: it holds a control character")
