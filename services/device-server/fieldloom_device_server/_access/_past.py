"""What a parameter held at a view time, from the log and from history. No bus and no clock."""

from fieldloom.readings import GOOD, NOT_READ, Reading
from fieldloom_device_server._access._logged import Logged


def setting_then(name: str, logged: Logged | None, sampled: Reading | None) -> Reading | None:
    """The log has the value. History knows whether the device could vouch for it at the time."""
    sampled = _if_ever_read(sampled)
    if logged is None:
        return sampled
    status = GOOD if sampled is None else sampled.status
    return Reading(name, logged.held.value, logged.held.unit, status, logged.time_us)


def undescribed_then(name: str, logged: Logged | None, sampled: Reading | None) -> Reading | None:
    """Of a parameter whose class nothing tells any more, the later news holds."""
    read = _if_ever_read(sampled)
    if logged is None:
        return sampled
    if read is not None and read.value is not None and read.time_us >= logged.time_us:
        return read
    return setting_then(name, logged, read)


def _if_ever_read(sampled: Reading | None) -> Reading | None:
    return None if sampled is None or sampled.status == NOT_READ else sampled
