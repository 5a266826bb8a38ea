"""Durations as people write them: `250ms`, `1.5s`, `10min`, `1h`, `30d`."""

import re

_SECONDS = {"ms": 0.001, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_DURATION = re.compile(r"(\d{1,12}(?:\.\d{1,9})?|\.\d{1,9})\s*([a-z]+)", re.ASCII | re.IGNORECASE)


def parse_duration(text: str) -> float:
    """Return seconds. A bare number is refused: `500` could mean seconds or milliseconds."""
    match = _DURATION.fullmatch(" ".join(text.split()))
    if match is None or match[2].lower() not in _SECONDS:
        raise ValueError(
            f"expected a duration with its unit (ms, s, min, h or d), such as 500ms, not {text!r}"
        )
    return float(match[1]) * _SECONDS[match[2].lower()]
