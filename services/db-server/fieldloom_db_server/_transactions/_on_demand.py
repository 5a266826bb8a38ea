"""Settings that were read outside an RTU's polls, turned into observations."""

from fieldloom.bus import BusError, Code
from fieldloom.names import PointName
from fieldloom.readings import Quality, Reading
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom_db_server._columns import time_or_none
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._transactions._change import MAX_UNIT_LENGTH, Held, Observation
from fieldloom_db_server._transactions._observations import AT_ONCE, enqueue


async def observe_settings(
    database: Database, request: pb.ObserveSettingsRequest
) -> pb.ObserveSettingsResponse:
    if len(request.readings) > AT_ONCE:
        raise BusError(Code.INVALID, f"at most {AT_ONCE:,} readings can be sent at once")
    readings = map(Reading.from_proto, request.readings)
    usable = (r for r in readings if r.value is not None and r.status.quality is not Quality.BAD)
    observations = list(map(_observation, usable))
    async with database.transaction(RECORDS) as transaction:
        await enqueue(transaction, observations)
    return pb.ObserveSettingsResponse()


def _observation(reading: Reading) -> Observation:
    try:
        point = PointName.parse(reading.name)
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
    if time_or_none(reading.time_us) is None:
        raise BusError(Code.INVALID, "a time must be within the years 1970 to 9999")
    held = Held(reading.value, reading.unit.replace("\0", "")[:MAX_UNIT_LENGTH])
    # Like a poll, it may have caught a device that is slow to show a write.
    return Observation.direct(point, reading.time_us, held)._replace(current=False)
