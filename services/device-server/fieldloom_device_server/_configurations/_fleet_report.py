"""The drift of every device that has a golden configuration. No device is asked anything."""

import asyncio
import base64
import heapq
import time
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.descriptions import AnyDescription
from fieldloom.names import fold
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom.v1.transactions_pb2 import ReadStateRequest, ReadStateResponse
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._configurations._drift import Assignments, judge
from fieldloom_device_server._configurations._settings import Settings, entries_of, is_own
from fieldloom_device_server._configurations._sources import with_identity_marked
from fieldloom_device_server._directory import Directory, Key

_MOST = 1000
_POINTS_AT_ONCE = 2000
_PAGE_S = 3.0
"""After this long a page ends, however few devices it has."""
_SEARCH_TIMEOUT_S = 20.0


class _Golden(NamedTuple):
    origin: pb.SettingsSource
    settings: Settings


class _Subject(NamedTuple):
    device: Device
    description: AnyDescription
    golden: _Golden


class _Case(NamedTuple):
    key: Key
    report: pb.DeviceDrift
    subject: _Subject | None
    """None where the report already says why nothing can be told."""


class FleetReport:
    def __init__(self, bus: Bus, directory: Directory, parameters: Parameters) -> None:
        self._bus = bus
        self._directory = directory
        self._parameters = parameters

    async def page(self, request: pb.ReportDriftRequest) -> pb.ReportDriftResponse:
        last = _parse_cursor(request.cursor)
        assignments = await self._assignments(request)
        until, limit = time.monotonic() + _PAGE_S, min(request.limit or _MOST, _MOST)
        keys, known = self._keys(request, assignments, last), dict[object, _Golden]()
        response, size = pb.ReportDriftResponse(), 0
        while cases := await self._next_cases(keys, request, assignments, known, until):
            await self._judge(cases)
            for key, report, _ in cases:
                if request.with_matching or report.state != pb.DRIFT_STATE_MATCHING:
                    size += report.ByteSize() + 4
                    if len(response.devices) == limit or (
                        size > MAX_REPLY_BYTES and response.devices
                    ):
                        response.next_cursor = _cursor(last)
                        return response
                    response.devices.append(report)
                last = key
            if time.monotonic() > until:
                response.next_cursor = _cursor(last)
                break
        return response

    async def _assignments(self, asked: pb.ReportDriftRequest) -> Assignments:
        request = pb.ListGoldenRequest(sites=asked.sites, all_sites=asked.all_sites)
        found: list[pb.Golden] = []
        while True:
            page = await self._bus.request(methods.LIST_GOLDEN, request, timeout=_SEARCH_TIMEOUT_S)
            found += page.assignments
            if not page.next_cursor:
                return Assignments(found)
            request.cursor = page.next_cursor

    def _keys(
        self, request: pb.ReportDriftRequest, assignments: Assignments, last: Key
    ) -> Iterator[Key]:
        """With the tags that have an assignment and no device any more."""
        own, tag = sorted(key for key in assignments.of_tags if key > last), fold(request.tag)
        for key, _ in groupby(heapq.merge(self._directory.keys_after(last), own)):
            if key[0] in assignments.sites and tag in ("", key[1]):
                yield key

    async def _next_cases(
        self,
        keys: Iterator[Key],
        request: pb.ReportDriftRequest,
        assignments: Assignments,
        known: dict[object, _Golden],
        until: float,
    ) -> list[_Case]:
        cases, points = [], 0
        for key in keys:
            device = self._directory.device(*key, time.monotonic())
            groups = device.groups if device else ()
            if request.group and fold(request.group) not in map(fold, groups):
                continue
            if found := assignments.of(key, groups):
                cases.append(case := await self._case(key, device, found, known))
                points += len(case.subject.golden.settings) if case.subject else 1
                if points >= _POINTS_AT_ONCE or time.monotonic() > until:
                    break
        await asyncio.sleep(0)
        return cases

    async def _case(
        self, key: Key, device: Device | None, found: list[pb.Golden], known: dict[object, _Golden]
    ) -> _Case:
        golden, named = found[0], device or found[0]
        report = pb.DeviceDrift(site=named.site, tag=named.tag)
        if len(found) > 1:
            groups = " and ".join(each.group for each in found)
            report.doubt = f"its groups {groups} have different golden configurations"
            return _Case(key, report, None)
        report.configuration, report.version = golden.configuration, golden.current_version
        try:
            device, description = await self._parameters.describe(named.site, named.tag)
        except BusError as error:
            report.doubt = str(error)
            return _Case(key, report, None)
        if (name := (key[0], fold(golden.configuration), report.version)) not in known:
            request = pb.ReadConfigurationRequest(site=key[0], name=name[1], version=name[2])
            saved = (await self._bus.request(methods.READ_CONFIGURATION, request)).configuration
            settings = entries_of(saved.settings, given=not saved.origin.tag)
            settings = await with_identity_marked(self._parameters, saved.origin, settings)
            known[name] = _Golden(saved.origin, settings)
        return _Case(key, report, _Subject(device, description, known[name]))

    async def _judge(self, cases: list[_Case]) -> None:
        asked = [(case.report, case.subject) for case in cases if case.subject]
        wanted = [_wanted(subject) for _, subject in asked]
        states: list[ReadStateResponse] = []
        while len(states) < len(wanted):
            request = pb.ReadStatesRequest(devices=wanted[len(states) :])
            page = await self._bus.request(methods.READ_STATES, request, timeout=_SEARCH_TIMEOUT_S)
            states += page.states
        for (report, (device, description, golden)), state in zip(asked, states, strict=True):
            own = is_own(golden.origin, device.site, device.tag)
            judge(report, device, description, golden.settings, state.entries, with_identity=own)


def _wanted(subject: _Subject) -> ReadStateRequest:
    device, description, golden = subject
    names = set(golden.settings)
    if not device.rtu:  # The units of its defaults are other parameters' values.
        names |= {p.unit_from for p in map(description.parameter, names) if p and p.unit_from}
    return ReadStateRequest(site=device.site, tag=device.tag, parameters=names)


def _cursor(last: Key) -> str:
    return base64.urlsafe_b64encode("/".join(last).encode()).decode()


def _parse_cursor(cursor: str) -> Key:
    try:
        site, tag = (base64.b64decode(cursor, b"-_", validate=True).decode() or "/").split("/")
    except ValueError:
        raise BusError(Code.INVALID, "the cursor is not one that this list gave") from None
    return site, tag
