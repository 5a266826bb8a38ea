"""Devices that live in the database, as `proto/fieldloom/v1/parameters.proto` states."""

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_db_server._columns import checked_key, storable
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor
from fieldloom_db_server._database import HIERARCHY, Database
from fieldloom_db_server._listing import Where, read_page

MAX_DEVICES_A_SITE = 50_000

_PAGE = 2000
_LISTING = "offline devices"


async def serve_offline_devices(bus: Bus, database: Database) -> None:
    devices = _OfflineDevices(database)
    await bus.serve(methods.SAVE_OFFLINE_DEVICE, devices.save)
    await bus.serve(methods.LIST_OFFLINE_DEVICES, devices.page)


class _OfflineDevices:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def save(self, request: pb.SaveOfflineDeviceRequest) -> pb.SaveOfflineDeviceResponse:
        device = request.device
        key = [checked_key(device.site, "site"), checked_key(device.tag, "tag")]
        if device.ByteSize() > MAX_REPLY_BYTES:
            raise BusError(Code.INVALID, f"a device takes at most {MAX_REPLY_BYTES:,} bytes")
        async with self._database.transaction(HIERARCHY) as transaction:
            if request.remove:
                await transaction.execute(
                    "DELETE FROM offline_devices WHERE (site_key, tag_key) = (%s, %s)", key
                )
                return pb.SaveOfflineDeviceResponse()
            count = "SELECT count(*) FROM offline_devices WHERE site_key = %s"
            if await one_value(transaction, count, key[:1]) >= MAX_DEVICES_A_SITE:
                why = f"a site has at most {MAX_DEVICES_A_SITE:,} offline devices"
                raise BusError(Code.INVALID, why)
            texts = (device.site, device.tag, device.physical_tag, device.model)
            cursor = await transaction.execute(
                """
                INSERT INTO offline_devices
                    (site_key, tag_key, site, tag, physical_tag, model, description_id, message)
                VALUES (%s, %s, %s, %s, nullif(%s, ''), %s, %s, %b) ON CONFLICT DO NOTHING
                """,
                [*key, *map(storable, (*texts, device.description_id)), device.SerializeToString()],
            )
            if not cursor.rowcount:
                raise BusError(
                    Code.CONFLICT, f"there is a device {device.site}/{device.tag} already"
                )
        return pb.SaveOfflineDeviceResponse()

    async def page(self, request: pb.ListOfflineDevicesRequest) -> pb.ListOfflineDevicesResponse:
        where = Where()
        if request.cursor:
            start = decode_cursor(_LISTING, request.cursor, r"([^/\0]+)/([^/\0]+)")
            where.add("(site_key, tag_key) >= (%s, %s)", *start.groups())
        async with self._database.connection(HIERARCHY) as connection:
            page = await read_page(
                connection, "offline_devices", where, ("site_key", "tag_key"), _PAGE
            )
        return pb.ListOfflineDevicesResponse(
            devices=[Device.FromString(message) for *_, message in page.rows],
            next_cursor=encode_cursor(_LISTING, "/".join(page.following)) if page.following else "",
        )
