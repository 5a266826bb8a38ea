"""For tests of rtu-edge's wires alone, with no line and no broker."""

import contextlib
from collections import Counter

from prometheus_client import REGISTRY

from fieldloom.framing import Skip


@contextlib.asynccontextmanager
async def opened(wire):
    try:
        await wire.open()
        yield wire
    finally:
        await wire.close()


def watch_skips():
    """Gives a function that says what has been skipped since this call, by kind."""

    def totals():
        name = "fieldloom_skipped_frames_total"
        return Counter(
            {str(kind): REGISTRY.get_sample_value(name, {"kind": kind}) for kind in Skip}
        )

    before = totals()
    return lambda: dict(totals() - before)
