"""The settings of a device at a time, of its predecessor, or of a named configuration."""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.descriptions import AnyDescription, Library
from fieldloom.names import fold
from fieldloom.readings import Quality, Reading
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.events_pb2 import EVENT_KIND_REPLACED, ListEventsRequest
from fieldloom.v1.parameters_pb2 import ParameterValue, ReadParametersRequest
from fieldloom_device_server._access import Parameters, is_away
from fieldloom_device_server._configurations._settings import (
    Entry,
    Settings,
    check_names,
    compare,
    entries_of,
    is_named,
    is_saved_only_by_name,
)

MAX_NAMES = 1000

_SEARCH_TIMEOUT_S = 20.0


class Snapshot(NamedTuple):
    source: pb.SettingsSource
    """With the version or the time that it stood for."""
    origin: pb.SettingsSource
    """The device whose settings these are, if any."""
    settings: Settings


class Sources:
    def __init__(self, bus: Bus, parameters: Parameters) -> None:
        self._bus = bus
        self._parameters = parameters

    async def read(
        self, source: pb.SettingsSource, names: Sequence[str], *, fresh: bool
    ) -> Snapshot:
        if len(names) > MAX_NAMES:
            raise BusError(Code.INVALID, f"expected at most {MAX_NAMES:,} names")
        site = source.site
        if source.HasField("configuration"):
            request = pb.ReadConfigurationRequest(
                site=site, name=source.configuration, version=source.version
            )
            found = (await self._bus.request(methods.READ_CONFIGURATION, request)).configuration
            source = pb.SettingsSource(site=site, configuration=found.name, version=found.version)
            origin, settings = found.origin, entries_of(found.settings, given=not found.origin.tag)
        else:
            if source.HasField("predecessor"):
                at_us = await self._last_swap_us(site, source.predecessor) - 1
                source = pb.SettingsSource(site=site, tag=source.predecessor, at_us=at_us)
            origin, settings = source, await self._of_device(source, names, fresh)
        return Snapshot(source, origin, {k: e for k, e in settings.items() if is_named(k, names)})

    async def values(
        self, request: ReadParametersRequest, description: AnyDescription | None
    ) -> list[tuple[Entry, ParameterValue]]:
        """Every page."""
        found = []
        while True:
            page = await self._parameters.read(request)
            found += [(_entry(each, description), each) for each in page.values]
            if not page.next_cursor:
                return found
            request.cursor = page.next_cursor

    async def compare(self, request: pb.CompareRequest) -> pb.CompareResponse:
        cursor = request.cursor or "0"
        if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 9):
            raise BusError(Code.INVALID, "the cursor is not one that this list gave")
        left, right = await asyncio.gather(
            self.read(request.left, request.names, fresh=request.fresh),
            self.read(request.right, request.names, fresh=request.fresh),
        )
        check_names(request.names, left.settings, right.settings)
        response, size = pb.CompareResponse(), 0
        unsaved = set() if request.names else _unsaved(left, right) | _unsaved(right, left)
        for place, row in enumerate(compare(left.settings, right.settings)):
            expected = row.likeness == pb.LIKENESS_EQUAL or fold(row.parameter) in unsaved
            if place < int(cursor) or (request.without_equal and expected):
                continue
            if (size := size + row.ByteSize() + 4) > MAX_REPLY_BYTES and response.settings:
                response.next_cursor = str(place)
                break
            response.settings.append(row)
        return response

    async def capture(self, request: pb.CaptureSettingsRequest) -> pb.CaptureSettingsResponse:
        started_us, named = now_us(), set(map(fold, request.names))
        source, _, settings = await self.read(request.source, request.names, fresh=True)
        check_names(request.names, settings)
        response = pb.CaptureSettingsResponse(origin=source)
        response.origin.at_us = source.at_us or started_us
        for key, entry in settings.items():
            if not named and is_saved_only_by_name(entry):
                continue
            if is_usable(entry, source):
                response.settings.append(entry.to_setting())
            elif key in named or (entry.away and not is_past(source)):
                why = f"nothing was saved, since {entry.name} is not known: {entry.unknown}"
                raise BusError(Code.UNAVAILABLE, why)
            else:
                response.left_out.append(entry.name)
        if not response.settings:
            raise BusError(Code.CONFLICT, f"no setting of {source.site}/{source.tag} is known")
        if response.ByteSize() > MAX_REPLY_BYTES:
            raise BusError(Code.INVALID, "the settings are too large: name some of them")
        return response

    async def _of_device(
        self, source: pb.SettingsSource, names: Sequence[str], fresh: bool
    ) -> Settings:
        request = ReadParametersRequest(
            site=source.site, tag=source.tag, at_us=source.at_us, fresh=fresh and not source.at_us
        )
        try:
            _, description = await self._parameters.describe(source.site, source.tag)
        except BusError:
            if not is_past(source):
                raise
            description = None  # The log still has a device that is gone.
        if description is not None and not is_past(source):
            settings = (each.name for each in description.parameters if each.info.config)
            request.names.extend(name for name in settings if is_named(fold(name), names))
            if not request.names:
                return {}
        values = await self.values(request, description)
        return {fold(entry.name): entry for entry, value in values if value.config}

    async def _last_swap_us(self, site: str, tag: str) -> int:
        request = ListEventsRequest(
            sites=[site], tag=tag, kinds=[EVENT_KIND_REPLACED], newest_first=True, limit=1
        )
        page = await self._bus.request(methods.LIST_EVENTS, request, timeout=_SEARCH_TIMEOUT_S)
        if not page.events:
            why = f"no replacement of {site}/{tag} is on record: restore it to a time instead"
            raise BusError(Code.NOT_FOUND, why)
        return page.events[0].time_us


async def with_identity_marked(
    parameters: Parameters, origin: pb.SettingsSource, settings: Settings
) -> Settings:
    """By their device's description. It may be gone or replaced, and then HART's names count."""
    descriptions = [await asyncio.to_thread(Library().get, "hart-7")]
    if origin.tag:
        with contextlib.suppress(BusError):
            descriptions.insert(0, (await parameters.describe(origin.site, origin.tag))[1])

    def is_individual(key: str) -> bool:
        known = filter(None, (each.parameter(key) for each in descriptions if each))
        return next((each.individual for each in known), False)

    return {key: replace(each, individual=is_individual(key)) for key, each in settings.items()}


def is_past(source: pb.SettingsSource) -> bool:
    return 0 < source.at_us <= now_us()


def is_usable(entry: Entry, source: pb.SettingsSource) -> bool:
    """For copying. A device that had died by then, as before a swap, has what the log last had."""
    return not entry.unknown or (is_past(source) and entry.value is not None)


def _unsaved(device: Snapshot, other: Snapshot) -> set[str]:
    """What a named configuration lacks only because saving leaves it out."""
    if not other.source.configuration:
        return set()
    return {
        key
        for key, entry in device.settings.items()
        if key not in other.settings
        and (is_saved_only_by_name(entry) or (entry.value is None and not entry.away))
    }


def _entry(value: ParameterValue, description: AnyDescription | None) -> Entry:
    reading = Reading.from_proto(value.reading)
    status, unknown = reading.status, ""
    if not value.planned and (status.quality is not Quality.GOOD or reading.value is None):
        unknown = status.reason.word.replace("_", " ") if status.reason else "no good value"
    return Entry(
        value.parameter,
        reading.value,
        reading.unit,
        unknown,
        away=is_away(status),
        planned=value.planned,
        parameter=description.parameter(value.parameter) if description else None,
    )
