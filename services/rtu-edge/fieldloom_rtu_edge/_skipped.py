"""The count of what a wire heard and could not use."""

from prometheus_client import Counter

from fieldloom.framing import Skip

_SKIPPED = Counter("fieldloom_skipped_frames", "Frames that a wire could not use", ["kind"])
_BY_KIND = {kind: _SKIPPED.labels(kind.value) for kind in Skip}


def count_skipped(kind: Skip) -> None:
    _BY_KIND[kind].inc()
