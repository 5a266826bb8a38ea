"""Current values, from wherever they are: the RTU's cache, the device, the log or a description."""

import contextlib
from collections.abc import Sequence

from fieldloom.bus import Bus, BusError, methods
from fieldloom.clock import now_us
from fieldloom.descriptions import Held
from fieldloom.names import PointName, fold
from fieldloom.readings import NO_VALUE, NOT_READ, STALE, Quality, Reading, Reason, Status
from fieldloom.v1.devices_pb2 import LINK_ANSWERING, ReadPointsRequest
from fieldloom.v1.history_pb2 import ReadAsOfRequest
from fieldloom_device_server._access._logged import offline_settings, read_log
from fieldloom_device_server._access._news import News
from fieldloom_device_server._access._on_demand import (
    LONGEST_READ_S,
    VALID_S,
    OnDemand,
    reading_of,
)
from fieldloom_device_server._access._targets import Target

_MOST_NAMES = 1000
_SERVICE_TIMEOUT_S = 1.5
_SHARED_S = 1.0
_HURRIED_S = 2.5
_PATIENT_S = 10.0
_AWAY = (Reason.STALE, Reason.NOT_READ, Reason.NO_CONNECTION, Reason.NO_REPLY)


def is_away(status: Status) -> bool:
    """Whether it tells of a device that could not be asked, rather than of its answer."""
    return status.quality is Quality.BAD and status.reason in _AWAY


class Present:
    def __init__(self, bus: Bus, news: News, on_demand: OnDemand) -> None:
        self._bus = bus
        self._news = news
        self._on_demand = on_demand

    async def read(
        self,
        target: Target,
        names: Sequence[str],
        *,
        aside: Sequence[str] = (),
        fresh: bool = False,
        hurried: bool = False,
    ) -> dict[str, Reading]:
        """A reading for each of `names`, and of `aside`, which may be older."""
        every = list(dict.fromkeys([*names, *aside]))
        if not every:
            return {}
        if target.rtu is None:
            return await self._offline(target, every)
        found: dict[str, Reading] = {}
        if target.rtu_answers:
            ages_s = dict.fromkeys(aside, VALID_S / 2) | dict.fromkeys(
                names, _SHARED_S * (not fresh)
            )
            found = await self._cached(target, [name for name in every if ages_s[name]])
            unread = {n: ages_s[n] for n in every if n not in found or found[n].status == NOT_READ}
            if unread and (fresh or target.device.status.link == LINK_ANSWERING):
                wait_s = LONGEST_READ_S if fresh else _HURRIED_S if hurried else _PATIENT_S
                found |= await self._on_demand.read(target, unread, wait_s)
        now = now_us()
        found = {name: reading.as_of(now) for name, reading in found.items()}
        missing = {
            name: found.get(name)
            for name in every
            if name not in found or (is_away(found[name].status) and target.is_setting(name))
        }
        return found | await self._last_known(target, missing)

    async def _cached(self, target: Target, names: Sequence[str]) -> dict[str, Reading]:
        device, found = target.device, {}
        polled = [name for name in names if fold(name) in target.polled]
        method = methods.RTU_READ_POINTS.at(device.site, device.rtu)
        with contextlib.suppress(BusError):
            for start in range(0, len(polled), _MOST_NAMES):
                part = polled[start : start + _MOST_NAMES]
                request = ReadPointsRequest(names=[f"{target}/{name}" for name in part])
                response = await self._bus.request(method, request, timeout=_SERVICE_TIMEOUT_S)
                for name, result in zip(part, response.results, strict=True):
                    point = PointName(device.site, device.tag, name)
                    outdated = self._news.is_outdated(point, result.reading.time_us)
                    if result.HasField("reading") and not outdated:
                        found[name] = Reading.from_proto(result.reading)
        return found

    async def _last_known(
        self, target: Target, failed: dict[str, Reading | None]
    ) -> dict[str, Reading]:
        """Never good. A setting comes from the log, and a measurement from history."""
        site, tag, now = target.device.site, target.device.tag, now_us()
        found = {
            name: reading
            or Reading(f"{target}/{name}", None, target.parameter(name).info.unit, STALE, now)
            for name, reading in failed.items()
        }
        settings = [name for name in failed if target.is_setting(name)]
        measured = [name for name in failed if not target.is_setting(name)][:_MOST_NAMES]
        with contextlib.suppress(BusError):
            if settings:
                log = await read_log(self._bus, site, tag, settings, timeout=_SERVICE_TIMEOUT_S)
                for name in settings:
                    if logged := log.get(fold(name)):
                        value, unit, *_ = logged.held
                        was = found[name]
                        found[name] = Reading(was.name, value, unit, was.status, logged.time_us)
            if measured:
                request = ReadAsOfRequest(names=[found[name].name for name in measured], at_us=now)
                response = await self._bus.request(
                    methods.READ_AS_OF, request, timeout=_SERVICE_TIMEOUT_S
                )
                for name, result in zip(measured, response.results, strict=True):
                    if result.HasField("reading"):
                        found[name] = Reading.from_proto(result.reading).expired()
        return found

    async def _offline(self, target: Target, names: Sequence[str]) -> dict[str, Reading]:
        """The database is all there is of the device, so what it holds is good."""
        device, now = target.device, now_us()
        log = await read_log(self._bus, device.site, device.tag, ())
        held = offline_settings(target.description, log)
        return {
            name: reading_of(
                target,
                name,
                held.get(name) or Held(None, "", NO_VALUE if target.is_setting(name) else NOT_READ),
                now,
            )
            for name in names
        }
