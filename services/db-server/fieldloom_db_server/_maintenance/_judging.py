"""Whether a calibration is within its tolerance.

In floats, 4.16 - 4 is more than 0.16, and a point right on its limit would fail. So the decimals
that were typed are worked with as fractions.
"""

from fractions import Fraction

from fieldloom.v1 import maintenance_pb2 as pb


def judge(calibration: pb.Calibration) -> None:
    """Fill in each point's error and result."""
    kind, tolerance = calibration.tolerance_kind, _exact(calibration.tolerance)
    span = abs(_exact(calibration.upper_range) - _exact(calibration.lower_range))
    for point in (*calibration.as_found, *calibration.as_left):
        expected = _exact(point.expected)
        error = _exact(point.actual) - expected
        whole = abs(expected) if kind == pb.TOLERANCE_KIND_PERCENT_OF_READING else span
        allowed = tolerance if kind == pb.TOLERANCE_KIND_ABSOLUTE else tolerance * whole / 100
        point.error = float(error)
        point.allowed = float(allowed)
        point.passed = abs(error) <= allowed
        if whole:
            point.error_percent = float(100 * error / whole)
        else:
            point.ClearField("error_percent")


def has_passed(calibration: pb.Calibration) -> bool:
    """As the device was left."""
    return all(point.passed for point in calibration.as_left or calibration.as_found)


def _exact(number: float) -> Fraction:
    return Fraction(repr(number))
