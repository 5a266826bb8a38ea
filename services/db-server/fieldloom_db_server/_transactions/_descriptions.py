"""The descriptions that devices have had, kept so that their past can still be read."""

from fieldloom.bus import BusError, Code
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._database import HIERARCHY, Database
from fieldloom_db_server._transactions._write_checks import check_id

_READ = "SELECT packed FROM descriptions WHERE id = %s"


class Descriptions:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def save(self, request: pb.SaveDescriptionRequest) -> pb.SaveDescriptionResponse:
        check_id(request.id, "a description")
        if not request.packed:
            raise BusError(Code.INVALID, "the description is empty")
        async with self._database.connection(HIERARCHY) as connection:
            cursor = await connection.execute(
                "INSERT INTO descriptions (id, packed) VALUES (%s, %b) ON CONFLICT DO NOTHING",
                [request.id, request.packed],
            )
            if not cursor.rowcount and request.packed != await one_value(
                connection, _READ, [request.id]
            ):
                raise BusError(Code.CONFLICT, f"another description has the id {request.id!r}")
        return pb.SaveDescriptionResponse()

    async def read(self, request: pb.ReadDescriptionRequest) -> pb.ReadDescriptionResponse:
        check_id(request.id, "a description")
        async with self._database.connection(HIERARCHY) as connection:
            packed = await one_value(connection, _READ, [request.id])
        if packed is None:
            raise BusError(Code.NOT_FOUND, f"no description with the id {request.id!r} is kept")
        return pb.ReadDescriptionResponse(packed=packed)
