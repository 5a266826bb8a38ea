"""Exactly once, whatever dies and however many replicas there are."""

import asyncio
import contextlib
import os
import random
import signal
import subprocess
from urllib.parse import urlsplit

import psutil
import pytest

from db_server.rig import Rig, batch, failure_of, metric, poll
from fieldloom.bus import Code
from fieldloom.bus.methods import AUTHENTICATE, LIST_USERS
from fieldloom.readings import PointInfo
from fieldloom.samples import Layout
from fieldloom.tasks import stop_tasks
from fieldloom_db_server._connections import one_value
from fieldloom_db_server._database import ACCOUNTS, HISTORY, INGEST, UPKEEP, Database
from support.commands import SCRIPTS
from support.waiting import eventually

COUNT = "SELECT count(*) FROM samples"
WIDE = Layout(PointInfo(f"p{n}") for n in range(40))


@pytest.fixture
def own_rig(broker, bus, own_postgres, tmp_path):
    return Rig(broker, bus, own_postgres.url, tmp_path)


async def test_two_replicas_that_start_together_store_overlapping_batches_once(rig):
    dice = random.Random(1)
    polls = [
        poll(t, *[float(t)] * 40, layout=WIDE, tag=f"FT-{n}") for t in range(60) for n in range(10)
    ]
    batches = [batch("north", *dice.sample(polls, 4)) for _ in range(200)]
    batches += [batch("north", *polls[n : n + 4]) for n in range(0, len(polls), 4)]
    dice.shuffle(batches)
    await rig.publish("north", *batches)
    stored = metric("samples_stored_total")
    async with rig.serve(wait=False) as one, rig.serve(wait=False) as other:
        await rig.drained()
        await eventually(lambda: one.unready() == other.unready() == {})
    assert await rig.sql(COUNT) == [(len(polls) * 40,)]
    assert metric("samples_stored_total") - stored == len(polls) * 40
    assert await rig.sql("SELECT DISTINCT last_poll - since FROM spans") == await rig.sql(
        "SELECT interval '59 seconds'"
    )
    assert await rig.sql("SELECT count(*), max(version) FROM point_versions") == [(400, 1)]
    assert await rig.sql("SELECT name FROM users") == [("admin",)]
    assert await rig.sql("SELECT * FROM set_aside_batches") == []


async def test_a_kill_between_commit_and_acknowledgement_stores_nothing_twice(rig, tmp_path):
    rig.password_file.unlink()
    settings = {
        "FIELDLOOM_NATS_URL": rig.broker.url,
        "FIELDLOOM_NATS_TOKEN": rig.broker.token,
        "FIELDLOOM_DATABASE_URL": rig.url,
        "FIELDLOOM_ADMIN_PASSWORD_FILE": str(rig.password_file),
        "FIELDLOOM_LOG_LEVEL": "debug",
    }
    with (tmp_path / "log").open("w") as log:
        process = await asyncio.create_subprocess_exec(
            *(SCRIPTS / "fieldloom", "serve", "db-server"),
            env=os.environ | settings,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
    try:
        await rig.record("north", poll(0, 1.0))
        await eventually(lambda: rig.sql("SELECT true FROM users"))
        password = rig.password_file.read_text().strip()
        secret = (await rig.sign_in(password=password)).secret
        async with rig.holding("LOCK spans IN SHARE MODE"):
            await rig.publish("north", batch("north", poll(1, 2.0)))
            await rig.blocked()
            rig.broker.kill()
        await eventually(lambda: rig.sql("SELECT true FROM samples WHERE value = 2"))
    finally:
        process.kill()
        await process.wait()

    rig.broker.start()
    repeated = metric("samples_repeated_total")
    async with rig.serve():
        await eventually(lambda: metric("samples_repeated_total") > repeated)
        await rig.drained()
    assert await rig.sql(COUNT) == [(2,)]

    [(stored,)] = await rig.sql("SELECT password_hash FROM users")
    assert stored.startswith("$argon2id$v=19$m=65536,")
    text = (tmp_path / "log").read_text()
    assert "created the user admin" in text
    for private in (password, secret, urlsplit(rig.url).password or rig.url):
        assert private not in text


async def test_it_starts_without_database_or_broker_and_outlives_a_killed_database(
    own_rig, own_postgres
):
    rig = own_rig
    own_postgres.stop()
    rig.broker.kill()
    async with rig.serve(wait=False) as runtime:
        assert set(runtime.unready()) == {"bus", "database"}
        rig.broker.start()
        await eventually(lambda: rig.bus.connected and runtime.bus.connected)
        assert (await failure_of(rig.sign_in())).code is Code.UNAVAILABLE
        await rig.publish("north", batch("north", poll(0, 1.0)))
        await eventually(lambda: metric("ingest_backlog_batches") == 1)

        await asyncio.to_thread(own_postgres.start)
        await rig.drained()
        await eventually(lambda: not runtime.unready())
        secret = (await rig.sign_in()).secret

        await asyncio.to_thread(own_postgres.kill)
        await rig.publish("north", batch("north", poll(1, 2.0)))
        for request in (rig.ask(AUTHENTICATE, secret=secret), rig.history("north/FT-1/flow")):
            assert (await failure_of(request)).code is Code.UNAVAILABLE
        await eventually(lambda: "database" in runtime.unready())
        assert metric("database_connected") == 0

        await asyncio.to_thread(own_postgres.start)
        await rig.drained()
        await eventually(lambda: not runtime.unready())
        assert (await rig.ask(AUTHENTICATE, secret=secret)).user.name == "admin"
        assert await rig.sql(COUNT) == [(2,)]


@contextlib.contextmanager
def paused(postgres):
    server = psutil.Process(postgres.process.pid)
    server.suspend()
    everyone = [server, *server.children()]

    def tell(number):
        for process in everyone:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    tell(signal.SIGSTOP)
    try:
        yield
    finally:
        tell(signal.SIGCONT)


async def test_a_frozen_database_is_noticed_and_nothing_is_lost(own_rig, own_postgres):
    rig = own_rig
    async with rig.serve() as runtime:
        await rig.record("north", poll(0, 1.0))
        await rig.history("north/FT-1/flow")
        with paused(own_postgres):
            await rig.publish("north", batch("north", poll(1, 2.0)))
            requests = [rig.sign_in(), rig.ask(LIST_USERS), rig.history("north/FT-1/flow")] + [
                rig.ask(AUTHENTICATE, secret="x") for _ in range(10)
            ]
            errors = await asyncio.gather(*map(failure_of, requests))
            assert {error.code for error in errors} == {Code.UNAVAILABLE}
            await eventually(lambda: "database" in runtime.unready())
        await rig.drained()
        await eventually(lambda: not runtime.unready())
        assert await rig.sql(COUNT) == [(2,)]


async def test_samples_wait_while_the_database_refuses_them_for_another_cause(rig):
    async with rig.serve():
        await rig.record("north", poll(0, 1.0))
        await rig.sql("ALTER TABLE spans RENAME TO mislaid")
        failures = metric("ingest_failures_total")
        await rig.publish("north", batch("north", poll(1, 2.0)))
        await eventually(lambda: metric("ingest_failures_total") > failures)
        await rig.sql("ALTER TABLE mislaid RENAME TO spans")
        await rig.drained()
    assert await rig.sql(COUNT) == [(2,)]
    assert await rig.sql("SELECT * FROM set_aside_batches") == []


async def test_stuck_history_queries_starve_neither_sign_in_nor_ingest(rig):
    async with rig.serve():
        await rig.record("north", poll(0, 1.0))
        async with rig.holding("LOCK point_versions"):
            queries = [asyncio.create_task(rig.history("north/FT-1/flow")) for _ in range(20)]
            await rig.blocked(HISTORY.connections)
            await rig.sign_in()
            await rig.record("north", poll(1, 2.0))
            await rig.sql(
                """
                SELECT pg_cancel_backend(pid) FROM pg_stat_activity
                WHERE datname = current_database() AND wait_event_type = 'Lock' LIMIT 1
                """
            )
        outcomes = await asyncio.gather(*queries, return_exceptions=True)
        codes = [outcome.code for outcome in outcomes if isinstance(outcome, Exception)]
        assert [code for code in codes if code is not Code.BUSY] == [Code.TIMEOUT]
        assert await rig.sql(COUNT) == [(2,)]


async def test_every_statement_has_a_time_limit_whatever_the_database_says(rig):
    [(name,)] = await rig.sql("SELECT current_database()")
    await rig.sql(f"ALTER DATABASE {name} SET statement_timeout = '1d'")
    database = Database(rig.url)
    keeper = asyncio.create_task(database.keep())
    try:
        await database.wait_up()
        for lane, limit in {ACCOUNTS: "3s", HISTORY: "15s", INGEST: "30s", UPKEEP: "1min"}.items():
            async with database.connection(lane) as connection:
                assert await one_value(connection, "SHOW statement_timeout") == limit
    finally:
        await stop_tasks([keeper])
