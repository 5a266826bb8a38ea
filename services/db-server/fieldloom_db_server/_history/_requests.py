"""Checks a request for history, and turns the rows into readings."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.names import PointName
from fieldloom.readings import NOT_READ, STALE, Kind, Quality, Reading, Status, typed_value
from fieldloom.v1 import history_pb2 as pb
from fieldloom.v1.readings_pb2 import PointResult
from fieldloom_db_server._connections import FIRST_TIME_US, LAST_TIME_US, Connection
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import Database
from fieldloom_db_server._history import _queries as queries

MAX_BUCKETS = 2000
MAX_NAMES = 1000
MAX_STEPS = 1000

_INGEST_ALLOWANCE = timedelta(seconds=2)
_ITEM_OVERHEAD_BYTES = 4


class _Version(NamedTuple):
    name: str
    unit: str
    kind: str

    def reading(
        self, name: str, time: datetime, status: int, number: float | None, text: str | None
    ) -> Reading:
        value = typed_value(Kind[self.kind.upper()], number, text)
        return Reading(name, value, self.unit, Status.from_code(status & 0xFFFF), to_us(time))


class _Place(NamedTuple):
    """Where a page starts. A marker comes after a sample of the same time."""

    time_us: int
    marker: bool


class History:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def read(self, request: pb.ReadHistoryRequest) -> pb.ReadHistoryResponse:
        key = _key(request.name)
        limit = page_size(request.limit, usual=1000, most=10_000)
        _check_range(request)
        async with self._database.searching() as connection:
            described = await (await connection.execute(queries.VERSIONS, [key])).fetchall()
            if not described:
                raise BusError(Code.NOT_FOUND, f"there is no history of a point {request.name!r}")
            point_id = described[0][0]
            rows = await _items(connection, request, point_id, limit + 1)
            versions = {row[1]: _Version(*row[2:]) for row in described}
            if any(row[2] not in versions for row in rows):
                # Its description changed between the two queries.
                described = await (await connection.execute(queries.VERSIONS, [key])).fetchall()
                versions = {row[1]: _Version(*row[2:]) for row in described}
            latest = _Version(*described[0][2:])
            response = pb.ReadHistoryResponse(name=latest.name, unit=latest.unit)
            if not request.cursor and request.from_us > FIRST_TIME_US:
                last = await _last_samples(connection, [key], request.from_us - 1, request.from_us)
                if (before := last[key]).time_us:
                    response.before.CopyFrom(before.to_proto())
                    response.before.ClearField("name")

        size = response.ByteSize()
        for time, marker, version, status, number, text in rows:
            item = versions[version].reading("", time, status, number, text).to_proto()
            size += item.ByteSize() + _ITEM_OVERHEAD_BYTES
            full = len(response.items) == limit or size > MAX_REPLY_BYTES
            if full and response.items and not request.buckets:
                place = f"{item.time_us} {marker:d}"
                response.next_cursor = encode_cursor(f"history {point_id}", place)
                break
            response.items.append(item)
        return response

    async def read_as_of(self, request: pb.ReadAsOfRequest) -> pb.ReadAsOfResponse:
        if len(request.names) > MAX_NAMES:
            raise BusError(Code.INVALID, f"at most {MAX_NAMES} points can be read at once")
        _check_time(request.at_us)
        keys: dict[str, str] = {}
        for name in request.names:
            with contextlib.suppress(BusError):  # One bad name does not fail the rest.
                keys[name] = _key(name)
        async with self._database.searching() as connection:
            at_us = request.at_us
            found = await _last_samples(connection, list(keys.values()), at_us, at_us)
        response = pb.ReadAsOfResponse()
        for name in request.names:
            reading = found.get(keys.get(name, ""))
            message = reading.to_proto() if reading else None
            if message is not None and not message.time_us:
                message.time_us = request.at_us
            response.results.append(PointResult(name=name, reading=message))
        return response

    async def read_steps(self, request: pb.ReadStepsRequest) -> pb.ReadStepsResponse:
        key = _key(request.name)
        if len(request.times_us) > MAX_STEPS:
            raise BusError(Code.INVALID, f"at most {MAX_STEPS} moments can be read at once")
        for time_us in request.times_us:
            _check_time(time_us)
        times = list(map(from_us, request.times_us))
        async with self._database.searching() as connection:
            latest = await (await connection.execute(queries.VERSIONS, [key])).fetchone()
            if latest is None:
                raise BusError(Code.NOT_FOUND, f"there is no history of a point {request.name!r}")
            parameters = {"point": latest[0], "times": times, "latest": max(times, default=None)}
            cursor = await connection.execute(queries.STEPS, parameters, binary=True)
            rows = await cursor.fetchall()

        response = pb.ReadStepsResponse(name=latest[2], unit=latest[3])
        size = response.ByteSize()
        for time, name, unit, kind, status, number, text, vouched in rows:
            reading = Reading("", None, response.unit, NOT_READ, to_us(time))
            if status is not None:
                reading = _Version(name, unit, kind).reading("", time, status, number, text)
                reading = reading if vouched else reading.expired()
            if reading.status.quality is Quality.BAD:
                reading = replace(reading, value=None)
            item = reading.to_proto()
            size += item.ByteSize() + _ITEM_OVERHEAD_BYTES
            if size > MAX_REPLY_BYTES and response.items:
                break
            response.items.append(item)
        return response


async def _items(
    connection: Connection, request: pb.ReadHistoryRequest, point_id: int, limit: int
) -> Sequence[tuple[Any, ...]]:
    start = _Place(request.from_us, marker=False)
    if request.cursor:
        match = decode_cursor(f"history {point_id}", request.cursor, r"(\d{1,17}) ([01])")
        start = max(start, _Place(int(match[1]), match[2] == "1"))
    parameters = {
        "point": point_id,
        "from": from_us(start.time_us),
        "samples_from": from_us(start.time_us + start.marker),
        "to": from_us(request.to_us),
        "limit": limit,
        "stale": STALE.code,
        "allowance": _INGEST_ALLOWANCE,
    }
    if request.buckets:
        width_us = (request.to_us - request.from_us) // request.buckets + 1
        parameters["width"] = timedelta(microseconds=width_us)
    query = queries.REDUCED if request.buckets else queries.PAGE
    return await (await connection.execute(query, parameters, binary=True)).fetchall()


async def _last_samples(
    connection: Connection, keys: list[str], latest_us: int, at_us: int
) -> dict[str, Reading]:
    """Each known point's last sample up to `latest_us`, as it stands at `at_us`.

    A point without one is "not read", at time 0.
    """
    parameters = {"keys": keys, "latest": from_us(latest_us), "at": from_us(at_us)}
    cursor = await connection.execute(queries.LAST_SAMPLES, parameters, binary=True)
    readings = {}
    for key, name, unit, kind, time, status, number, text, vouched in await cursor.fetchall():
        if time is None:
            readings[key] = Reading(name, None, unit, NOT_READ, 0)
        else:
            reading = _Version(name, unit, kind).reading(name, time, status, number, text)
            readings[key] = reading if vouched else reading.expired()
    return readings


def _key(name: str) -> str:
    try:
        return str(PointName.parse(name).folded())
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None


def _check_range(request: pb.ReadHistoryRequest) -> None:
    _check_time(request.from_us)
    _check_time(request.to_us)
    if request.from_us > request.to_us:
        raise BusError(Code.INVALID, "the range ends before it starts")
    if request.buckets > MAX_BUCKETS:
        raise BusError(Code.INVALID, f"a range can be cut into at most {MAX_BUCKETS} parts")
    if request.buckets and request.cursor:
        raise BusError(Code.INVALID, "a reduced history has no pages, so it takes no cursor")


def _check_time(time_us: int) -> None:
    if not FIRST_TIME_US <= time_us <= LAST_TIME_US:
        raise BusError(Code.INVALID, "a time must be within the years 1 to 9999")
