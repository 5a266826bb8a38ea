"""The two tables: every version, and each record as it stands."""

from typing import NamedTuple, Self

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._connections import Connection, one_value
from fieldloom_db_server._maintenance._due import LastWork, standing, start_us
from fieldloom_db_server._maintenance._judging import has_passed

KINDS = {
    "note": pb.MAINTENANCE_KIND_NOTE,
    "due_date": pb.MAINTENANCE_KIND_DUE_DATE,
    "calibration": pb.MAINTENANCE_KIND_CALIBRATION,
}
IS_KEY = "(site_key, tag_key, kind, number) = (%s, %s, %s, %s)"


class Key(NamedTuple):
    site: str
    tag: str
    kind: str
    number: int

    @classmethod
    def checked(cls, site: str, tag: str, kind: str, number: int) -> Self:
        return cls(checked_key(site, "site"), checked_key(tag, "tag"), kind, number)


def kind_word(kind: int) -> str:
    for word, known in KINDS.items():
        if kind == known:
            return word
    raise BusError(Code.INVALID, "a record is a note, a due date or a calibration")


def not_found(key: Key, site: str, tag: str) -> BusError:
    kind = key.kind.replace("_", " ")
    return BusError(Code.NOT_FOUND, f"{site}/{tag} has no {kind} {key.number}")


def work_of(record: pb.MaintenanceRecord) -> pb.ServiceWork:
    """Empty for a due date."""
    return record.note.work if record.HasField("note") else record.calibration.work


async def latest(connection: Connection, key: Key) -> pb.MaintenanceRecord | None:
    message = await one_value(connection, f"SELECT message FROM maintenance WHERE {IS_KEY}", key)
    return None if message is None else pb.MaintenanceRecord.FromString(message)


async def next_number(transaction: Connection, key: Key) -> int:
    query = """
        SELECT coalesce(max(number), 0) + 1 FROM maintenance
        WHERE (site_key, tag_key, kind) = (%s, %s, %s)
    """
    return int(await one_value(transaction, query, key[:3]))


async def last_work(transaction: Connection, due: Key) -> LastWork | None:
    cursor = await transaction.execute(
        """
        SELECT kind, number, time FROM maintenance
        WHERE (site_key, tag_key, satisfies) = (%s, %s, %s) ORDER BY time DESC, id DESC LIMIT 1
        """,
        [due.site, due.tag, due.number],
    )
    if (row := await cursor.fetchone()) is None:
        return None
    return LastWork(pb.WorkReference(kind=KINDS[row[0]], number=row[1]), to_us(row[2]))


async def append_version(transaction: Connection, key: Key, record: pb.MaintenanceRecord) -> None:
    await transaction.execute(
        """
        INSERT INTO maintenance_versions
            (site_key, tag_key, kind, number, version, recorded, user_name, reason, message)
        VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %b)
        """,
        [
            *key,
            record.version,
            from_us(record.recorded_us),
            record.user,
            record.reason,
            record.SerializeToString(),
        ],
    )


async def set_latest(transaction: Connection, key: Key, record: pb.MaintenanceRecord) -> None:
    """A due date gets its `standing` here."""
    work = work_of(record)
    time_us, closed = work.time_us, record.withdrawn
    if record.HasField("due_date"):
        due = record.due_date
        due.standing.CopyFrom(standing(due, await last_work(transaction, key)))
        time_us, closed = start_us(due), closed or not due.standing.next_date
    failed = record.HasField("calibration") and not has_passed(record.calibration)
    satisfies = None if closed or failed else work.satisfies or None
    await transaction.execute(
        """
        INSERT INTO maintenance
            (site_key, tag_key, kind, number, site, tag, time, closed, satisfies, message)
        VALUES (%s, %s, %s, %s, %s, %s, %s, %s, %s, %b)
        ON CONFLICT (site_key, tag_key, kind, number) DO UPDATE
        SET (time, closed, satisfies, message)
            = (excluded.time, excluded.closed, excluded.satisfies, excluded.message)
        """,
        [
            *key,
            record.site,
            record.tag,
            from_us(time_us),
            closed,
            satisfies,
            record.SerializeToString(),
        ],
    )
