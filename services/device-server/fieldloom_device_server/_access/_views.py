"""A device's parameters at a view time, with what may be written."""

from collections.abc import Sequence
from dataclasses import replace

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.names import check_part, fold
from fieldloom.readings import GOOD, NOT_READ, Quality, Reading, Status
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.history_pb2 import ReadAsOfRequest
from fieldloom.values import value_from_proto
from fieldloom_device_server._access._hooks import Planned
from fieldloom_device_server._access._logged import Logged, offline_settings, read_log
from fieldloom_device_server._access._past import setting_then, undescribed_then
from fieldloom_device_server._access._present import Present
from fieldloom_device_server._access._targets import Target, Targets

MAX_NAMES = 10_000

_PAGE = 500
_SEARCH_TIMEOUT_S = 30.0
_PLANNED = Status(Quality.UNCERTAIN)
_PAST = "the past cannot be changed"


class Views:
    def __init__(self, bus: Bus, targets: Targets, present: Present) -> None:
        self._bus = bus
        self._targets = targets
        self._present = present

    async def read(
        self, request: pb.ReadParametersRequest, planned: Planned
    ) -> pb.ReadParametersResponse:
        _check(request)
        if request.at_us and request.at_us <= now_us():
            return await self._past(request)
        target = await self._targets.find(request.site, request.tag)
        names, unknown = _leaves(target, request.names)
        page = names[_start(request) :][:_PAGE]
        needs = target.description.needs(page)
        readings = await self._present.read(target, page, aside=needs, fresh=request.fresh)
        plans: dict[str, Reading] = {}
        if request.at_us:
            plans = await _plans(target, request.at_us, planned)
            readings = {n: r if target.is_setting(n) else r.expired() for n, r in readings.items()}
            readings = {n: replace(r, valid_until_us=0) for n, r in (readings | plans).items()}
        values = {name: reading.value for name, reading in readings.items()}
        entries = []
        for name in page:
            parameter, reading = target.parameter(name), readings[name]
            access = parameter.access(values)
            why_not = target.why_not(parameter) or access.why_not
            if name in plans and not reading.unit:
                reading = replace(reading, unit=parameter.unit_in(values))
            entries.append(
                pb.ParameterValue(
                    parameter=name,
                    reading=reading.to_proto(),
                    config=parameter.info.config,
                    writable=not why_not,
                    why_not=why_not,
                    min=access.min,
                    max=access.max,
                    planned=name in plans,
                )
            )
        return _paged(request, entries, len(page), len(names), unknown)

    async def _past(self, request: pb.ReadParametersRequest) -> pb.ReadParametersResponse:
        """It also gives what a device that has gone, or an earlier description, had by then."""
        site, tag, at_us = request.site, request.tag, request.at_us
        target, missing = None, None
        try:
            target = await self._targets.find(site, tag)
            site, tag = target.device.site, target.device.tag
        except BusError as error:
            missing = error
        log = await read_log(self._bus, site, tag, (), at_us=at_us, timeout=_SEARCH_TIMEOUT_S)
        names, others = _leaves(target, request.names) if target else ([], list(request.names))
        if not request.names:
            described = set(map(fold, names))
            others = [logged.name for key, logged in log.items() if key not in described]
            if missing is not None and not others:
                raise missing
        every = [*names, *others]
        page = every[_start(request) :][:_PAGE]
        sampled = await self._sampled(f"{site}/{tag}", page, at_us)
        offline = target is not None and target.rtu is None
        kept = offline_settings(target.description, log) if target and offline else {}
        entries, unknown = [], []
        for name in page:
            logged, sample = log.get(fold(name)), sampled.get(name)
            parameter = target.description.parameter(name) if target else None
            full_name = f"{site}/{tag}/{logged.name if logged and not parameter else name}"
            config = logged is not None if parameter is None else parameter.info.config
            if parameter is None:
                reading = undescribed_then(full_name, logged, sample)
            elif name in kept:
                value, unit, *_ = kept[name]
                reading = Reading(full_name, value, unit, GOOD, _since(logged, at_us))
            else:
                reading = setting_then(full_name, logged, sample) if config else sample
                reading = reading or Reading(full_name, None, parameter.info.unit, NOT_READ, at_us)
            if reading is None:
                unknown.append(name)
            else:
                message = reading.to_proto()
                entries.append(
                    pb.ParameterValue(parameter=name, reading=message, config=config, why_not=_PAST)
                )
        return _paged(request, entries, len(page), len(every), unknown)

    async def _sampled(self, device: str, names: Sequence[str], at_us: int) -> dict[str, Reading]:
        request = ReadAsOfRequest(names=[f"{device}/{name}" for name in names], at_us=at_us)
        response = await self._bus.request(methods.READ_AS_OF, request, timeout=_SEARCH_TIMEOUT_S)
        return {
            name: Reading.from_proto(result.reading)
            for name, result in zip(names, response.results, strict=True)
            if result.HasField("reading")
        }


def _since(logged: Logged | None, at_us: int) -> int:
    return at_us if logged is None else logged.time_us


async def _plans(target: Target, at_us: int, planned: Planned) -> dict[str, Reading]:
    return {
        parameter.name: Reading(
            f"{target}/{parameter.name}", value_from_proto(each.value), each.unit, _PLANNED, at_us
        )
        for each in await planned(target.device.site, target.device.tag, at_us)
        if (parameter := target.description.parameter(each.parameter))
    }


def _check(request: pb.ReadParametersRequest) -> None:
    try:
        check_part(request.site, "site")
        check_part(request.tag, "tag")
        for name in request.names[:MAX_NAMES]:
            check_part(name, "parameter")
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
    if len(request.names) > MAX_NAMES:
        raise BusError(Code.INVALID, f"one read takes at most {MAX_NAMES:,} names")
    if request.fresh and request.at_us:
        raise BusError(Code.INVALID, "a fresh read is of the present, so it takes no view time")


def _leaves(target: Target, asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """The parameters that the names stand for, and the names that stand for none."""
    description = target.description
    leaves = {name: description.expand(name) for name in asked}
    wanted = {leaf for each in leaves.values() for leaf in each}
    names = [each.name for each in description.parameters if not asked or each.name in wanted]
    return names, [name for name, each in leaves.items() if not each]


def _start(request: pb.ReadParametersRequest) -> int:
    cursor = request.cursor or "0"
    if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 9):
        raise BusError(Code.INVALID, "the cursor is not one that this list gave")
    return int(cursor)


def _paged(
    request: pb.ReadParametersRequest,
    entries: Sequence[pb.ParameterValue],
    taken: int,
    total: int,
    unknown: Sequence[str],
) -> pb.ReadParametersResponse:
    response = pb.ReadParametersResponse(unknown_names=unknown[:_PAGE])
    size = response.ByteSize()
    for entry in entries:
        if (size := size + entry.ByteSize() + 4) > MAX_REPLY_BYTES and response.values:
            taken = len(response.values)
            break
        response.values.append(entry)
    if (end := _start(request) + taken) < total:
        response.next_cursor = str(end)
    return response
