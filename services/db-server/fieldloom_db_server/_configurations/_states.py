"""The present state of many devices, in one query of the log."""

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import to_us
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.transactions_pb2 import ReadStateResponse, Setting
from fieldloom.values import value_to_proto
from fieldloom_db_server._columns import as_arrays, key_of
from fieldloom_db_server._database import Database
from fieldloom_db_server._transactions._change import value_of
from fieldloom_db_server._transactions._table import BACKWARDS, POINT

MAX_POINTS = 10_000

# Asking for "at or before" leaves the planner only the index of points, one step for each.
_LATEST = f"""
    SELECT place, parameter, new, unit, time
    FROM unnest(%s::int[], %s::text[], %s::text[], %s::text[]) AS wanted (place, s, t, p), LATERAL (
        SELECT {POINT}, parameter, new, unit, time FROM standing_transactions
        WHERE ({POINT}) <= (s, t, p) ORDER BY {BACKWARDS} LIMIT 1
    ) AS latest
    WHERE ({POINT}) = (s, t, p)
"""


async def read_states(database: Database, request: pb.ReadStatesRequest) -> pb.ReadStatesResponse:
    points = [
        (place, key_of(device.site), key_of(device.tag), key_of(parameter))
        for place, device in enumerate(request.devices)
        for parameter in device.parameters
    ]
    if len(points) > MAX_POINTS:
        raise BusError(Code.INVALID, f"one read takes at most {MAX_POINTS:,} parameters")
    states = [ReadStateResponse() for _ in request.devices]
    if points:
        async with database.searching() as connection:
            cursor = await connection.execute(_LATEST, as_arrays(points), binary=True)
            rows = await cursor.fetchall()
        for place, name, value, unit, time in rows:
            setting = Setting(parameter=name, value=value_to_proto(value_of(value)), unit=unit)
            states[place].entries.add(setting=setting, time_us=to_us(time))
    response, size = pb.ReadStatesResponse(), 0
    for state in states:
        if (size := size + state.ByteSize() + 4) > MAX_REPLY_BYTES and response.states:
            break
        response.states.append(state)
    return response
