"""db-server between a real broker and a real database, with the test playing the plant."""

import contextlib
import uuid

import nats
import psycopg
import pytest
from prometheus_client import REGISTRY

from fieldloom.bus import SAMPLES, BusError, StreamWriter, methods, subjects
from fieldloom.clock import SECOND_US, now_us
from fieldloom.readings import PointInfo, Reading
from fieldloom.samples import Batch, Group, Layout, encode_batch
from fieldloom.v1 import history_pb2, users_pb2
from fieldloom_db_server import SERVICE
from support.waiting import eventually

S = SECOND_US
DAY = 86400 * S
START = (now_us() - 3600 * S) // S * S
"""An hour ago. Tests count their seconds from here."""

PASSWORD = "correct horse"
FLOW = Layout([PointInfo("flow", "m3/h")])


def at(seconds):
    return START + round(seconds * S)


def poll(time, *values, since=0, valid=3, layout=FLOW, statuses=None, recorded=None, tag="FT-1"):
    """One group. Its times are seconds from `START`."""
    marks = bytes([1] * len(layout) if recorded is None else recorded)
    columns = layout.pack(values, statuses)
    return Group(tag, layout, columns, at(time), at(time + valid), at(since), marks)


def batch(site, *groups):
    return encode_batch(Batch(uuid.uuid4().hex, site, "rtu-1", groups))


def brief(message):
    """A reading as (seconds from `START`, value, status)."""
    reading = Reading.from_proto(message)
    return (reading.time_us - START) / S, reading.value, reading.status


def metric(name, **labels):
    return REGISTRY.get_sample_value(f"fieldloom_{name}", labels)


async def failure_of(awaitable):
    with pytest.raises(BusError) as caught:
        await awaitable
    return caught.value


class Rig:
    def __init__(self, broker, bus, url, folder):
        self.broker = broker
        self.bus = bus
        self.url = url
        self.password_file = folder / "admin-password"
        self.password_file.write_text(PASSWORD)

    def serve(self, **settings):
        settings = {"database_url": self.url, "admin_password_file": self.password_file, **settings}
        return self.broker.run(SERVICE, **settings)

    async def ask(self, method, **fields):
        return await self.bus.request(method, method.request(**fields), timeout=30)

    async def sql(self, query, *parameters):
        async with self.connect() as connection:
            cursor = await connection.execute(query, parameters or None)
            return await cursor.fetchall() if cursor.description else None

    @contextlib.asynccontextmanager
    async def connect(self):
        async with await psycopg.AsyncConnection.connect(
            self.url, autocommit=True, options="-c search_path=fieldloom,public"
        ) as connection:
            yield connection

    @contextlib.asynccontextmanager
    async def holding(self, statement):
        """Keep the locks of a statement for the length of the block."""
        async with self.connect() as connection, connection.transaction(force_rollback=True):
            await connection.execute(statement)
            yield

    async def blocked(self, count=1):
        """Wait until so many of db-server's connections wait for a lock."""
        query = """
            SELECT count(*) >= %s FROM pg_stat_activity WHERE datname = current_database()
            AND application_name = 'fieldloom db-server' AND wait_event_type = 'Lock'
        """

        async def reached():
            return await self.sql(query, count) == [(True,)]

        await eventually(reached, what=f"{count} blocked connections")

    async def publish(self, site, *messages):
        writer = StreamWriter(self.bus, SAMPLES)
        for data in messages:
            await writer.append(subjects.samples(site, "rtu-1"), data, uuid.uuid4().hex)

    async def drained(self):
        """Wait until every message is acknowledged, which takes it out of the stream."""
        client = await nats.connect(self.broker.url, token=self.broker.token)

        async def empty():
            return (await client.jetstream().stream_info(SAMPLES.name)).state.messages == 0

        try:
            await eventually(empty, timeout=40, what="the stream to drain")
        finally:
            await client.close()

    async def record(self, site, *groups):
        await self.publish(site, batch(site, *groups))
        await self.drained()

    async def settle(self):
        """As if nothing had come for a while. On TimescaleDB, that means compressed chunks."""
        await self.sql("UPDATE spans SET extended = extended - interval '1 minute'")
        if await self.has_timescale():
            await self.sql("SELECT compress_chunk(chunk) FROM show_chunks('samples') AS chunk")
            compressed = await self.sql(
                "SELECT DISTINCT is_compressed FROM timescaledb_information.chunks"
            )
            assert compressed == [(True,)]

    async def has_timescale(self):
        [(libraries,)] = await self.sql("SHOW shared_preload_libraries")
        return "timescaledb" in libraries

    async def history(self, name, start=-10, end=1000, **fields) -> history_pb2.ReadHistoryResponse:
        return await self.ask(
            methods.READ_HISTORY, name=name, from_us=at(start), to_us=at(end), **fields
        )

    async def items(self, name, start=-10, end=1000, **fields):
        """Every page of a history, in brief."""
        found, cursor = [], ""
        while True:
            page = await self.history(name, start, end, cursor=cursor, **fields)
            found += map(brief, page.items)
            if not (cursor := page.next_cursor):
                return found

    async def as_of(self, name, seconds):
        response = await self.ask(methods.READ_AS_OF, names=[name], at_us=at(seconds))
        return brief(response.results[0].reading)

    async def sign_in(self, name="admin", password=PASSWORD, computer=""):
        return await self.ask(methods.SIGN_IN, name=name, password=password, computer=computer)

    async def add_user(self, name, *grants, password=PASSWORD):
        user = users_pb2.User(name=name, grants=grants)
        return (await self.ask(methods.CREATE_USER, user=user, password=password)).user

    async def every(self, method, field, **fields):
        """The items of every page of a list."""
        found, cursor = [], ""
        while True:
            page = await self.ask(method, cursor=cursor, **fields)
            found += getattr(page, field)
            if not (cursor := page.next_cursor):
                return found

    async def refusal(self, method, **fields):
        error = await failure_of(self.ask(method, **fields))
        return f"{error.code.word}: {error}"
