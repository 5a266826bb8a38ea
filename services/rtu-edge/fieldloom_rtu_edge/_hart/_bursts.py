"""Handing burst frames from a wire's reader to whoever listens."""

from collections.abc import Callable

import structlog

from fieldloom.hart import Frame


class BurstOutlet:
    """A listener's mistake is logged once, and never reaches the reader."""

    def __init__(self, listener: Callable[[Frame], None]) -> None:
        self._listener = listener
        self._logged: set[type[Exception]] = set()

    def __call__(self, frame: Frame) -> None:
        try:
            self._listener(frame)
        except Exception as error:
            if type(error) not in self._logged:
                self._logged.add(type(error))
                structlog.get_logger().exception("a burst frame could not be handled")
