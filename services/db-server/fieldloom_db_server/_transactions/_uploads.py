"""Files that come in parts, since neither a request nor a message holds a large one."""

from fieldloom.bus import BusError, Code
from fieldloom.v1 import logs_pb2 as pb
from fieldloom_db_server._columns import key_of
from fieldloom_db_server._connections import Connection, Lock
from fieldloom_db_server._database import MERGES, Database
from fieldloom_db_server._transactions._write_checks import check_id

MAX_PART_BYTES = 2**18
MAX_PARTS = 256
MAX_PARTS_PER_USER = 2 * MAX_PARTS
MAX_PARTS_IN_ALL = 8 * MAX_PARTS


async def keep_part(database: Database, request: pb.UploadPartRequest) -> pb.UploadPartResponse:
    check_id(request.upload, "an upload")
    if not 1 <= request.part <= MAX_PARTS or len(request.data) > MAX_PART_BYTES:
        raise BusError(
            Code.INVALID,
            f"an upload has parts 1 to {MAX_PARTS}, of at most {MAX_PART_BYTES:,} bytes each",
        )
    user = key_of(request.user)
    async with database.transaction(MERGES) as transaction:
        await Lock.UPLOADS.take(transaction)
        await transaction.execute(
            "DELETE FROM upload_parts WHERE received < now() - interval '1 hour'"
        )
        await transaction.execute(
            """
            INSERT INTO upload_parts (user_key, upload, part, data) VALUES (%s, %s, %s, %b)
            ON CONFLICT (user_key, upload, part) DO UPDATE SET data = excluded.data
            """,
            [user, request.upload, request.part, request.data],
        )
        cursor = await transaction.execute(
            "SELECT count(*) FILTER (WHERE user_key = %s), count(*) FROM upload_parts", [user]
        )
        [(of_user, of_all)] = await cursor.fetchall()
        if of_user > MAX_PARTS_PER_USER or of_all > MAX_PARTS_IN_ALL:
            raise BusError(Code.BUSY, "too many uploads are unfinished; each expires in an hour")
    return pb.UploadPartResponse()


async def take_upload(connection: Connection, user: str, upload: str) -> bytes:
    check_id(upload, "an upload")
    cursor = await connection.execute(
        "DELETE FROM upload_parts WHERE (user_key, upload) = (%s, %s) RETURNING part, data",
        [key_of(user), upload],
        binary=True,
    )
    parts = {row[0]: row[1] for row in await cursor.fetchall()}
    if not parts:
        raise BusError(Code.NOT_FOUND, f"there is no upload {upload!r}, or it has been used")
    numbers = range(1, max(parts) + 1)
    if missing := [part for part in numbers if part not in parts]:
        raise BusError(Code.INVALID, f"the upload lacks its part {missing[0]}")
    return b"".join(parts[part] for part in numbers)
