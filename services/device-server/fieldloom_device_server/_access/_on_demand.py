"""Readings that are asked of the device itself, shared among those who want them at one time."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fieldloom.bus import Bus, BusError, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import Held
from fieldloom.names import PointName, fold
from fieldloom.readings import NO_VALUE, Quality, Reading, Reason, Status
from fieldloom.v1.devices_pb2 import ReadPointsRequest
from fieldloom.v1.parameters_pb2 import ObserveSettingsRequest, Written
from fieldloom_device_server._access._jobs import Jobs
from fieldloom_device_server._access._news import News
from fieldloom_device_server._access._targets import Target
from fieldloom_device_server._access._turns import Turns
from fieldloom_device_server._access._wire import Wire

VALID_S = 30
"""Three times the period at which ui-gateway reads a watched point again."""
LONGEST_READ_S = 25

_USER = "device-server"
_MOST_KEPT = 50_000
_MOST_OBSERVED_AT_ONCE = 100
_MOST_NAMES = 1000
_RTU_TIMEOUT_S = 1.5


class _Kept(NamedTuple):
    reading: Reading
    asked_at: float
    source: tuple[str, int]


class OnDemand:
    """One read at a time for each device, so that viewers cannot crowd writes off its line."""

    def __init__(self, bus: Bus, news: News, jobs: Jobs) -> None:
        self._bus = bus
        self._news = news
        self._jobs = jobs
        self._turns = Turns("reads")
        self._kept: OrderedDict[PointName, _Kept] = OrderedDict()

    async def read(
        self, target: Target, ages_s: Mapping[str, float], wait_s: float
    ) -> dict[str, Reading]:
        """`ages_s` says for each name how old a reading may be. What took too long is left out.

        The read goes on after `wait_s`, so that asking again finds a slow device's answer.
        """
        asked_at = time.monotonic()
        since = {name: asked_at - age_s for name, age_s in ages_s.items()}
        if len(self._recent(target, since)) < len(since):
            with contextlib.suppress(BusError):
                await asyncio.wait([self._jobs.admit(self._fetch(target, since))], timeout=wait_s)
        late = {name: asked_at - VALID_S for name, age_s in ages_s.items() if age_s}
        return self._recent(target, since | late)

    def _recent(self, target: Target, since: Mapping[str, float]) -> dict[str, Reading]:
        found = {}
        for name, earliest in since.items():
            kept = self._kept.get(point := _point(target, name))
            if kept is None or kept.asked_at < earliest or kept.source != _source(target):
                continue
            if not self._news.is_outdated(point, kept.reading.time_us):
                found[name] = kept.reading
        return found

    async def _fetch(self, target: Target, since: Mapping[str, float]) -> None:
        deadline_us = now_us() + LONGEST_READ_S * SECOND_US
        async with self._turns.take(target.key, deadline_us) as came:
            recent = self._recent(target, since)
            if not came or not (names := [name for name in since if name not in recent]):
                return
            asked_at = time.monotonic()
            fetched = await Wire(self._bus, target, _USER).fetch(names, deadline_us)
            held = dict.fromkeys(names, Held(None, status=NO_VALUE)) | {
                name: Held(None, status=Status(Quality.BAD, error.reason or Reason.REFUSED))
                for name, error in fetched.failures.items()
            }
            settings = {}
            for name, each in (held | fetched.held).items():
                if name not in since and each.value is None:
                    continue
                reading = reading_of(target, name, each, fetched.time_us or now_us())
                self._keep(target, name, _Kept(reading, asked_at, _source(target)))
                if target.is_setting(name) and each.status.quality is not Quality.BAD:
                    settings[name] = reading
        if settings:
            self._jobs.start(self._observe(list(settings.values())))
            await self._supersede(target, settings, fetched.time_us)

    async def _supersede(
        self, target: Target, settings: Mapping[str, Reading], time_us: int
    ) -> None:
        """Where the RTU's cache has another value, no replica gives it, as after a write."""
        device, outdated = target.device, []
        polled = [name for name in settings if fold(name) in target.polled]
        method = methods.RTU_READ_POINTS.at(device.site, device.rtu)
        with contextlib.suppress(BusError):
            for start in range(0, len(polled), _MOST_NAMES):
                part = polled[start : start + _MOST_NAMES]
                request = ReadPointsRequest(names=[settings[name].name for name in part])
                response = await self._bus.request(method, request, timeout=_RTU_TIMEOUT_S)
                for name, result in zip(part, response.results, strict=True):
                    if not result.HasField("reading") or result.reading.time_us >= time_us:
                        continue
                    cached, read = Reading.from_proto(result.reading).value, settings[name].value
                    if cached not in (None, read) and not target.parameter(name).matches(
                        read, cached
                    ):
                        outdated.append(name)
        if outdated:
            await self._news.tell(
                Written(site=device.site, tag=device.tag, parameters=outdated, time_us=time_us)
            )

    def _keep(self, target: Target, name: str, kept: _Kept) -> None:
        self._kept[point := _point(target, name)] = kept
        self._kept.move_to_end(point)
        if len(self._kept) > _MOST_KEPT:
            self._kept.popitem(last=False)

    async def _observe(self, settings: Sequence[Reading]) -> None:
        """No poll may ever see these, so this is how the log learns of a change to them."""
        for start in range(0, len(settings), _MOST_OBSERVED_AT_ONCE):
            part = (each.to_proto() for each in settings[start : start + _MOST_OBSERVED_AT_ONCE])
            await self._bus.request(methods.OBSERVE_SETTINGS, ObserveSettingsRequest(readings=part))


def reading_of(target: Target, name: str, held: Held, time_us: int) -> Reading:
    unit = held.unit or target.parameter(name).info.unit
    valid_until_us = time_us + VALID_S * SECOND_US
    return Reading(f"{target}/{name}", held.value, unit, held.status, time_us, valid_until_us)


def _point(target: Target, name: str) -> PointName:
    return PointName(*target.key, name)


def _source(target: Target) -> tuple[str, int]:
    return target.description.id, target.device.hart.device_id
