"""The file of transactions, piece by piece. The cursor carries the file's checksum so far."""

from fieldloom.bus import MAX_REPLY_BYTES
from fieldloom.clock import now_us
from fieldloom.v1 import logs_pb2 as pb
from fieldloom.v1.transactions_pb2 import ListTransactionsRequest
from fieldloom_db_server._cursors import decode_cursor, encode_cursor
from fieldloom_db_server._database import Database
from fieldloom_db_server._transactions._change import UUID
from fieldloom_db_server._transactions._file import FileWriter
from fieldloom_db_server._transactions._queries import Queries, cursor_time
from fieldloom_db_server._transactions._table import own_origin

_AT_ONCE = 1000
_PLACE = rf"(\d{{1,18}}) ({UUID}) (\d{{1,18}}) ([0-9a-f]{{32}})"


async def export_piece(
    database: Database, request: pb.ExportTransactionsRequest
) -> pb.ExportTransactionsResponse:
    asked = request.selection
    selection = ListTransactionsRequest(
        sites=asked.sites,
        all_sites=asked.all_sites,
        tag=asked.tag,
        from_us=asked.from_us,
        to_us=asked.to_us,
        with_initial=True,
        with_withdrawn=True,
    )
    data = bytearray()
    if request.cursor:
        time, change_id, count, check = decode_cursor("export", request.cursor, _PLACE).groups()
        start, writer = (cursor_time(time), change_id), FileWriter(int(count), check)
    else:
        start, writer = None, FileWriter()
        async with database.searching() as connection:
            data += writer.heading(await own_origin(connection), now_us())
    for done, change in enumerate(await Queries(database).select(selection, start, _AT_ONCE + 1)):
        if done == _AT_ONCE or len(data) > MAX_REPLY_BYTES:
            place = f"{change.time_us} {change.id} {writer.count} {writer.check}"
            following = encode_cursor("export", place)
            return pb.ExportTransactionsResponse(data=bytes(data), next_cursor=following)
        data += writer.entry(change)
    return pb.ExportTransactionsResponse(data=bytes(data + writer.end()))
