"""`fieldloom calibrations`."""

from typing import TYPE_CHECKING, Annotated

import typer

from fieldloom_cli._arguments import DeviceArgument, Times, Timezone
from fieldloom_cli._connecting import Platform, connected
from fieldloom_cli._maintenance import _measurements as typed
from fieldloom_cli._maintenance._records import (
    By,
    Kind,
    Number,
    Reason,
    Satisfies,
    WorkTime,
    add_show_and_withdraw,
    add_work_list,
    given,
    work_fields,
)
from fieldloom_cli._printing import print_fields, print_table, say, shown

if TYPE_CHECKING:
    from fieldloom.client import Json

calibrations = typer.Typer(rich_markup_mode=None, help="Keep calibration records.")


def _option(name: str, metavar: str, words: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(name, metavar=metavar, help=words)
    return option


_TOLERANCE = _option("--tolerance", "LIMIT", "In the unit, as 0.04; or 0.25%span, or 1%reading.")
_Found = Annotated[
    list[str] | None,
    _option("--found", "POINTS", "As found: [APPLIED:]EXPECTED=ACTUAL, as '4=4.01 20=19.98'."),
]
_Left = Annotated[list[str] | None, _option("--left", "POINTS", "As left, if it was adjusted.")]
_Range = Annotated[str | None, _option("--range", "LOWER..UPPER", "For the span, such as 4..20.")]
_Unit = Annotated[str | None, _option("--unit", "UNIT", "Of the expected and actual values.")]
_AppliedUnit = Annotated[str | None, _option("--applied-unit", "UNIT", "Of the applied values.")]
_Equipment = Annotated[str | None, _option("--equipment", "TEXT", "The test equipment.")]
_Serial = Annotated[str | None, _option("--serial", "TEXT", "The device's serial number.")]
_Comment = Annotated[str | None, _option("--comment", "TEXT", "Anything else.")]


def _tolerance(record: "Json") -> str:
    kind, value = record["tolerance"]["kind"], shown(record["tolerance"]["value"])
    if kind == "absolute":
        return f"{value} {record['unit']}".strip()
    return f"{value} % of {kind.removeprefix('percent_of_')}"


def _summary(record: "Json") -> str:
    if record["withdrawn"]:
        return ""
    words = f": {record['result']}"
    if record["as_left"] and record["as_found"]:
        words += f" as left, {record['as_found_result']} as found"
    if record["satisfies"] and record["result"] == "fail":
        words += f", so it does not satisfy due date {record['satisfies']}"
    return words


def _print(record: "Json", times: Times) -> None:
    ends = record["range"]
    print_fields(
        {
            "Done": f"{times.show(record['time'])}, by {record['performed_by']}",
            "For due date": record["satisfies"],
            "Result": record["result"],
            "As found": record["as_found_result"],
            "Tolerance": _tolerance(record),
            "Range": ends and f"{shown(ends['lower'])} to {shown(ends['upper'])} {record['unit']}",
            "Unit": record["unit"] or None,
            "Applied unit": record["applied_unit"] or None,
            "Equipment": record["equipment"] or None,
            "Serial": record["serial"] or None,
            "Comment": record["comment"] or None,
        }
    )
    say()
    print_table(
        ("Run", "Applied", "Expected", "Actual", "Error", "Allowed", "Error %", "Result"),
        (
            (
                run.replace("_", " "),
                *map(point.get, ("applied", "expected", "actual", "error", "allowed")),
                None if point["error_percent"] is None else f"{point['error_percent']:.6g}",
                point["result"],
            )
            for run in ("as_found", "as_left")
            for point in record[run]
        ),
    )


_CALIBRATION = Kind("calibration", "calibrations", _summary, _print)

add_work_list(
    calibrations,
    _CALIBRATION,
    ("As found", "Result", "Tolerance"),
    lambda record: (record["as_found_result"], record["result"], _tolerance(record)),
)


@calibrations.command()
@connected
def add(
    platform: Platform,
    device: DeviceArgument,
    tolerance: Annotated[str, _TOLERANCE],
    found: _Found = None,
    left: _Left = None,
    ends: _Range = None,
    unit: _Unit = None,
    applied_unit: _AppliedUnit = None,
    equipment: _Equipment = None,
    serial: _Serial = None,
    comment: _Comment = None,
    time: WorkTime = None,
    by: By = None,
    satisfies: Satisfies = None,
    timezone: Timezone = None,
) -> None:
    """Record a calibration, and say whether it passed."""
    fields = (
        _measured(tolerance, found, left, ends)
        | given(unit=unit, applied_unit=applied_unit)
        | given(equipment=equipment, serial=serial, comment=comment)
        | work_fields(time, by, satisfies, timezone)
    )
    _CALIBRATION.add(platform, device, fields)


@calibrations.command()
@connected
def correct(
    platform: Platform,
    device: DeviceArgument,
    number: Number,
    reason: Reason,
    tolerance: Annotated[str | None, _TOLERANCE] = None,
    found: _Found = None,
    left: _Left = None,
    ends: _Range = None,
    unit: _Unit = None,
    applied_unit: _AppliedUnit = None,
    equipment: _Equipment = None,
    serial: _Serial = None,
    comment: _Comment = None,
    time: WorkTime = None,
    by: By = None,
    satisfies: Satisfies = None,
    timezone: Timezone = None,
) -> None:
    """Correct a calibration, which is then judged again. The version before is kept.

    --found and --left each replace all of their points; 'none' removes them.
    """
    fields = (
        _measured(tolerance, found, left, ends)
        | given(unit=unit, applied_unit=applied_unit)
        | given(equipment=equipment, serial=serial, comment=comment)
        | work_fields(time, by, satisfies, timezone)
    )
    _CALIBRATION.correct(platform, device, number, reason, fields)


add_show_and_withdraw(calibrations, _CALIBRATION)


def _measured(
    tolerance: str | None, found: list[str] | None, left: list[str] | None, ends: str | None
) -> dict[str, object]:
    return given(
        tolerance=typed.tolerance(tolerance),
        range=typed.calibrated_range(ends),
        as_found=typed.points(found, "--found"),
        as_left=typed.points(left, "--left"),
    )
