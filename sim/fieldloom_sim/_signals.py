"""What joins a device to a process: a function from the time to a value."""

import time
from collections.abc import Callable
from typing import TypeAlias

Clock: TypeAlias = Callable[[], float]
Signal: TypeAlias = Callable[[float], float | None]

_STARTED = time.monotonic()


def run_time() -> float:
    """Seconds since the simulator started: the `now` that servers give to their devices."""
    return time.monotonic() - _STARTED
