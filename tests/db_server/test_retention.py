from db_server.rig import DAY, S, poll
from fieldloom.readings import GOOD, STALE
from fieldloom_db_server._retention import Clocks, Retention
from support.waiting import eventually

NAME = "north/FT-1/flow"
DAY_S = DAY // S


def days_ago(days):
    return poll(-days * DAY_S, float(days), since=-days * DAY_S)


async def ages(rig):
    return [value for (value,) in await rig.sql("SELECT value FROM samples ORDER BY value")]


async def wait_for_ages(rig, expected):
    async def reached():
        assert await ages(rig) == expected
        return True

    await eventually(reached)


async def test_the_table_is_of_the_kind_that_the_server_offers(rig):
    async with rig.serve():
        await rig.record("north", *map(days_ago, (0, 5, 10)))
    assert await rig.sql("SELECT count(DISTINCT tableoid) FROM samples") == [(3,)]
    [(kind,)] = await rig.sql("SELECT relkind FROM pg_class WHERE oid = 'samples'::regclass")
    if await rig.has_timescale():
        hypertables = await rig.sql(
            "SELECT hypertable_name, compression_enabled FROM timescaledb_information.hypertables"
        )
        assert (kind, hypertables) == ("r", [("samples", True)])
        [(job,)] = await rig.sql(
            """
            SELECT job_id FROM timescaledb_information.jobs
            WHERE hypertable_name = 'samples' AND proc_name = 'policy_compression'
            """
        )
        await rig.sql(f"CALL run_job({job})")
        chunks = "SELECT is_compressed FROM timescaledb_information.chunks ORDER BY range_start"
        assert await rig.sql(chunks) == [(True,), (True,), (False,)]
    else:
        assert kind == "p"


async def test_a_database_keeps_the_kind_that_it_was_made_with(rig, monkeypatch):
    async def not_there(_):
        return False

    with monkeypatch.context() as patch:
        patch.setattr("fieldloom_db_server._partitions._enable_timescale", not_there)
        async with rig.serve():
            await rig.record("north", days_ago(3))
    if await rig.has_timescale():
        await rig.sql("CREATE EXTENSION IF NOT EXISTS timescaledb SCHEMA public")
    async with rig.serve():
        await rig.record("north", days_ago(0))
    assert await rig.sql("SELECT relkind FROM pg_class WHERE oid = 'samples'::regclass") == [("p",)]
    assert await ages(rig) == [0, 3]


async def test_old_history_goes_and_what_comes_too_late_is_set_aside(rig):
    async with rig.serve(retention="forever"):
        await rig.record("north", *map(days_ago, (300, 40, 9, 0)))
        await rig.settle()
    assert await ages(rig) == [0, 9, 40, 300]

    async with rig.serve(retention="30d"):
        await wait_for_ages(rig, [0, 9])
        await eventually(lambda: rig.sql("SELECT true FROM spans HAVING count(*) = 2"))
        await rig.record("north", *map(days_ago, range(10, 30)), days_ago(31))
        assert await ages(rig) == [0, *range(9, 30)]
        assert await rig.sql("SELECT cause FROM set_aside_batches") == [("too_old",)]
        assert await rig.items(NAME, -400 * DAY_S, -28.5 * DAY_S) == [
            (-29 * DAY_S, 29, GOOD),
            (-29 * DAY_S + 3, None, STALE),
        ]

    # Wide partitions again, between and beside the narrow ones.
    async with rig.serve(retention="365d"):
        await rig.record("north", *map(days_ago, range(1, 45)))
    assert await ages(rig) == list(range(45))


async def test_ingest_goes_on_while_retention_waits_for_a_reader_and_is_cut_short(rig):
    async with rig.serve():
        await rig.record("north", *map(days_ago, (20, 10, 0)))
    async with rig.holding("SELECT count(*) FROM samples"), rig.serve(retention="5d"):
        await rig.blocked()
        await rig.record("north", days_ago(2))
        await rig.sql(
            """
            SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
            WHERE application_name = 'fieldloom db-server' AND datname = current_database()
              AND wait_event_type = 'Lock'
            """
        )
    async with rig.serve(retention="5d"):
        await wait_for_ages(rig, [0, 2])
        await eventually(
            lambda: rig.sql(
                "SELECT true FROM pg_tables WHERE tablename ~ '^(samples|_hyper)_\\d' "
                "HAVING count(*) = 2"
            )
        )


async def test_a_replica_makes_a_partition_again_that_another_has_dropped(rig):
    async with rig.serve(retention="30d"):
        await rig.record("north", days_ago(20))
        async with rig.serve(retention="5d"):
            await wait_for_ages(rig, [])
        await rig.record("north", days_ago(20))
    assert await ages(rig) == [20]


def test_one_clock_that_jumps_costs_no_history():
    now = 20_000 * DAY
    retention = Retention(30 * DAY_S)
    for wrong in (now + 900 * DAY, now - 900 * DAY):
        for clocks in (Clocks(now, wrong), Clocks(wrong, now)):
            assert now in retention.accepted_us(clocks)
            assert retention.drop_samples_before_us(clocks) < now - 30 * DAY


def test_keeping_for_ever_still_bounds_the_times_that_are_accepted():
    now = 20_000 * DAY
    accepted = Retention(None).accepted_us(Clocks(now, now))
    assert (accepted.start, accepted.stop) == (now - 366 * DAY, now + DAY)
