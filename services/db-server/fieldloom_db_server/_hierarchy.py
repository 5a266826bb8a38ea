"""RTUs and their devices with their last status, as `proto/fieldloom/v1/hierarchy.proto` states."""

from collections.abc import Sequence
from typing import Any

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.health import Health
from fieldloom.names import MAX_PART_LENGTH, fold
from fieldloom.v1 import devices_pb2
from fieldloom.v1 import hierarchy_pb2 as pb
from fieldloom.v1.devices_pb2 import Device, Rtu
from fieldloom_db_server._columns import (
    as_arrays,
    checked_key,
    key_of,
    status_byte,
    storable,
    time_or_none,
)
from fieldloom_db_server._connections import Connection
from fieldloom_db_server._cursors import decode_cursor, encode_cursor
from fieldloom_db_server._database import HIERARCHY, Database
from fieldloom_db_server._listing import Where, read_page

_PAGE = 2000
_ORDER = ("site_key", "rtu_key", "tag_key")
# No tag is empty, so an RTU comes just before its devices, however the tables change between pages.
_RTUS_AND_DEVICES = """(
    SELECT site_key, rtu_key, ''::text COLLATE "C" AS tag_key, message FROM rtus
    UNION ALL SELECT site_key, rtu_key, tag_key, message FROM devices
) AS hierarchy"""

_LINKS: dict[int, str] = {
    devices_pb2.LINK_NEVER_HEARD: "never_heard",
    devices_pb2.LINK_ANSWERING: "answering",
    devices_pb2.LINK_UNREACHABLE: "unreachable",
}

_RtuKey = tuple[str, str]


class Hierarchy:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def save(self, request: pb.SaveRtuRequest) -> pb.SaveRtuResponse:
        rtu = request.rtu
        key = _rtu_key(rtu.site, rtu.name)
        _check_size(rtu, f"the RTU {rtu.name!r}")
        for device in request.devices:
            _check_device(device, key)
        async with self._database.transaction(HIERARCHY) as transaction:
            # This locks the RTU's row, so two saves of one RTU take turns.
            await _save_rtu(transaction, key, rtu)
            if request.removed_tags:
                await transaction.execute(
                    """
                    DELETE FROM devices WHERE (site_key, rtu_key) = (%s, %s) AND tag_key = ANY(%s)
                    """,
                    [*key, [key_of(tag) for tag in request.removed_tags]],
                )
            if request.devices:
                await _save_devices(transaction, key, rtu, request.devices)
        return pb.SaveRtuResponse()

    async def delete(self, request: pb.DeleteRtuRequest) -> pb.DeleteRtuResponse:
        key = _rtu_key(request.site, request.rtu)
        async with self._database.transaction(HIERARCHY) as transaction:
            await transaction.execute("DELETE FROM rtus WHERE (site_key, rtu_key) = (%s, %s)", key)
        return pb.DeleteRtuResponse()

    async def load(self, request: pb.LoadHierarchyRequest) -> pb.LoadHierarchyResponse:
        where = Where()
        if request.cursor:
            start = decode_cursor("hierarchy", request.cursor, r"([^/\0]+)/([^/\0]+)/([^\0]*)")
            where.add("(site_key, rtu_key, tag_key) >= (%s, %s, %s)", *start.groups())
        async with self._database.connection(HIERARCHY) as connection:
            page = await read_page(connection, _RTUS_AND_DEVICES, where, _ORDER, _PAGE)
        response = pb.LoadHierarchyResponse()
        for _, _, tag_key, message in page.rows:
            (response.devices if tag_key else response.rtus).add().ParseFromString(message)
        if page.following:
            response.next_cursor = encode_cursor("hierarchy", "/".join(page.following))
        return response


def _rtu_key(site: str, rtu: str) -> _RtuKey:
    return checked_key(site, "site"), checked_key(rtu, "RTU's name")


def _check_size(message: Rtu | Device, what: str) -> None:
    if message.ByteSize() > MAX_REPLY_BYTES:
        raise BusError(Code.INVALID, f"{what} takes more than {MAX_REPLY_BYTES:,} bytes")


def _check_device(device: Device, key: _RtuKey) -> None:
    if not 0 < len(device.tag) <= MAX_PART_LENGTH:
        raise BusError(Code.INVALID, f"a device's tag has 1 to {MAX_PART_LENGTH} characters")
    if (fold(device.site), fold(device.rtu)) != key:
        raise BusError(Code.INVALID, f"the device {device.tag!r} names another site or RTU")
    _check_size(device, f"the device {device.tag!r}")


async def _save_rtu(transaction: Connection, key: _RtuKey, rtu: Rtu) -> None:
    await transaction.execute(
        """
        INSERT INTO rtus (site_key, rtu_key, site, rtu, answering, heard, problem, message, saved)
        VALUES (%s, %s, %s, %s, %s, %s, %s, %b, now())
        ON CONFLICT (site_key, rtu_key) DO UPDATE
        SET (site, rtu, answering, heard, problem, message, saved) = (
            excluded.site, excluded.rtu, excluded.answering, excluded.heard, excluded.problem,
            excluded.message, excluded.saved
        )
        """,
        [
            *key,
            rtu.site,
            rtu.name,
            rtu.answering,
            time_or_none(rtu.heard_us),
            storable(rtu.problem) or None,
            rtu.SerializeToString(),
        ],
    )
    await transaction.execute("DELETE FROM channels WHERE (site_key, rtu_key) = (%s, %s)", key)
    if channels := [
        (storable(channel.name), storable(channel.url), channel.writable, storable(channel.problem))
        for channel in rtu.channels
    ]:
        await transaction.execute(
            """
            INSERT INTO channels (site_key, rtu_key, channel, url, writable, problem)
            SELECT %s, %s, channel, url, writable, nullif(problem, '')
            FROM unnest(%s::text[], %s::text[], %s::boolean[], %s::text[])
                AS given (channel, url, writable, problem)
            """,
            [*key, *as_arrays(channels)],
        )


async def _save_devices(
    transaction: Connection, key: _RtuKey, rtu: Rtu, devices: Sequence[Device]
) -> None:
    latest = {key_of(device.tag): device for device in devices}
    rows = [(tag_key, *_device_columns(device)) for tag_key, device in latest.items()]
    await transaction.execute(
        """
        INSERT INTO devices AS known (
            site_key, rtu_key, site, rtu, tag_key, channel, gateway, tag, protocol, model,
            health, link, status_byte, heard, old, message
        )
        SELECT %s, %s, %s, %s, * FROM unnest(
            %b::text[], %b::text[], %b::text[], %b::text[], %b::text[], %b::text[],
            %b::text[], %b::text[], %s::smallint[], %s::timestamptz[], %b::boolean[], %b::bytea[]
        )
        ON CONFLICT (site_key, rtu_key, tag_key) DO UPDATE
        SET (
            site, rtu, channel, gateway, tag, protocol, model,
            health, link, status_byte, heard, old, message
        ) = (
            excluded.site, excluded.rtu, excluded.channel, excluded.gateway, excluded.tag,
            excluded.protocol, excluded.model, excluded.health, excluded.link,
            excluded.status_byte, excluded.heard, excluded.old, excluded.message
        )
        WHERE known.message <> excluded.message
        """,
        [*key, rtu.site, rtu.name, *as_arrays(rows)],
    )


def _device_columns(device: Device) -> tuple[Any, ...]:
    status = device.status
    return (
        storable(device.channel),
        storable(device.gateway) or None,
        storable(device.tag),
        storable(device.protocol),
        storable(device.model),
        Health(status.health).word,
        _LINKS.get(status.link, "unknown"),
        status_byte(status),
        time_or_none(status.heard_us),
        status.old,
        device.SerializeToString(),
    )
