"""A calibration's numbers as they are typed."""

import re

from fieldloom.errors import FieldloomError

_POINT = re.compile(r"(?:([^:=]+):)?([^:=]+)=([^:=]+)")
_PERCENT = re.compile(r"(.+?) ?% ?(?:of )?(span|reading)?")


def points(typed: list[str] | None, option: str) -> list[dict[str, float]] | None:
    """Each is `[APPLIED:]EXPECTED=ACTUAL`, and spaces part several. `none` stands for no points."""
    if not typed:
        return None
    found = []
    for text in [] if typed == ["none"] else " ".join(typed).split() or [""]:
        if (match := _POINT.fullmatch(text)) is None:
            raise FieldloomError(
                f"{option}: expected [APPLIED:]EXPECTED=ACTUAL, such as 12=12.02, not {text[:60]!r}"
            )
        parts = zip(("applied", "expected", "actual"), match.groups(), strict=True)
        found.append({name: _number(part, option) for name, part in parts if part})
    return found


def tolerance(typed: str | None) -> dict[str, object] | None:
    if typed is None:
        return None
    text = " ".join(typed.lower().split()).removeprefix("±")
    if (match := _PERCENT.fullmatch(text)) is None:
        return {"kind": "absolute", "value": _number(text, "--tolerance")}
    if match[2] is None:
        raise FieldloomError(
            f"--tolerance: say what the percentage is of: {match[1]}%span or {match[1]}%reading"
        )
    return {"kind": f"percent_of_{match[2]}", "value": _number(match[1], "--tolerance")}


def calibrated_range(typed: str | None) -> dict[str, float] | None:
    if typed is None:
        return None
    lower, found, upper = typed.partition("..")
    # In 0...5, the third dot could belong to either number.
    if not found or upper.startswith("."):
        raise FieldloomError(f"--range: expected LOWER..UPPER, such as 4..20, not {typed[:60]!r}")
    return {"lower": _number(lower, "--range"), "upper": _number(upper, "--range")}


def _number(text: str, option: str) -> float:
    from fieldloom.files import number

    try:
        return float(number(text.strip()))
    except ValueError as error:
        raise FieldloomError(f"{option}: {error}") from None
