"""Polled settings become transactions, and transactions become events."""

import random

import pytest

from db_server.changes import DAMPING, Device
from db_server.rig import FLOW, at, batch
from fieldloom.bus import methods
from fieldloom.readings import Kind, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom.v1.events_pb2 import EVENT_KIND_CHANGED
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest.fixture
def device(db, site):
    return Device(db, site)


def setting(kind, unit="", name="damping"):
    return Layout([PointInfo(name, unit, kind, config=True)])


async def test_the_first_value_is_initial_and_each_other_one_external(device):
    await device.polled((0, 0.1), (1, 0.1), (2, 77.5146), (3, 77.5146))
    assert await device.log() == [(0, None, 0.1, "initial"), (2, 0.1, 77.5146, "external")]
    assert await device.log(with_initial=False) == [(2, 0.1, 77.5146, "external")]


async def test_only_recorded_settings_that_are_not_bad_count(device):
    mixed = Layout([*FLOW.points, *DAMPING.points])
    bad, uncertain = Status(Quality.BAD, Reason.NO_REPLY), Status(Quality.UNCERTAIN)
    await device.db.record(
        device.site,
        device.group(0, 1.0, 1.0, layout=mixed),
        device.group(1, 2.0, 2.0, layout=mixed, recorded=[1, 0]),
        device.group(2, 3.0, 3.0, layout=mixed, statuses=[bad, bad]),
        device.group(3, 4.0, None, layout=mixed),
        device.group(4, 5.0, 5.0, layout=mixed, statuses=[uncertain, uncertain]),
    )
    await device.reconciled()
    assert await device.log() == [(0, None, 1.0, "initial"), (4, 1.0, 5.0, "external")]


async def test_types_are_no_change_but_units_and_last_digits_are(device):
    polls = [
        (5, setting(Kind.INTEGER, "kPa")),
        (5.0, setting(Kind.FLOAT64, "kPa", "DAMPING")),
        (5.0, setting(Kind.FLOAT32, "bar")),
        (5.000000001, setting(Kind.FLOAT64, "bar")),
        (5.0, setting(Kind.FLOAT32, "bar")),
        (2**64 - 1, setting(Kind.INTEGER, "bar")),
        (2**64 - 2, setting(Kind.INTEGER, "bar")),
        ("5", setting(Kind.TEXT)),
        (True, setting(Kind.BOOLEAN)),
    ]
    groups = [device.group(n, value, layout=layout) for n, (value, layout) in enumerate(polls)]
    await device.db.record(device.site, *groups)
    await device.reconciled()
    assert [(time, repr(new)) for time, _, new, _ in await device.log()] == [
        (time, repr(polls[time][0])) for time in (0, 2, 3, 5, 6, 7, 8)
    ]
    [unit_change] = await device.transactions(from_us=at(2), to_us=at(2))
    assert (unit_change.old_unit, unit_change.unit) == ("kPa", "bar")


async def test_a_late_batch_withdraws_what_was_concluded_without_it(device):
    await device.polled((0, 1.0), (3, 3.0))
    await device.polled((2, 2.0))
    assert (await device.log())[1:] == [(2, 1.0, 2.0, "external"), (3, 2.0, 3.0, "external")]
    everything = await device.transactions(with_withdrawn=True, from_us=at(3))
    first, withdrawal, second = sorted(everything, key=lambda one: one.number)
    assert (first.old.number, withdrawal.withdraws, second.old.number) == (1.0, first.id, 2.0)


async def test_any_order_repeats_and_replicas_give_the_log_of_a_plain_replay(db, site):
    dice = random.Random(4)
    devices = [Device(db, site, f"FT-{n}") for n in range(60)]
    values = {device: [dice.choice([1.0, 2.0, 3.0]) for _ in range(10)] for device in devices}
    rounds = [[] for _ in range(6)]
    for device in devices:
        for time, value in enumerate(values[device]):
            for _ in range(dice.choice([1, 1, 2])):
                dice.choice(rounds).append(device.group(time, value))
    async with db.serve():
        for groups in rounds:
            dice.shuffle(groups)
            await db.publish(site, *(batch(site, *groups[n::8]) for n in range(8)))
            await db.drained()
            await devices[0].reconciled()
            await db.settle()
    for device in devices:
        pairs = enumerate(zip([None, *values[device]], values[device], strict=False))
        assert await device.log() == [
            (time, old, new, "external" if time else "initial")
            for time, (old, new) in pairs
            if old != new
        ]
    query = "SELECT count(*) FROM transactions WHERE site = %s AND source = 'withdrawal'"
    assert (await db.sql(query, site))[0][0] > 20


async def test_an_observation_shares_the_commit_of_its_sample(db, site, device):
    async with db.holding("LOCK TABLE observations IN SHARE MODE"):
        await db.record(site, device.group(0, 1.0, layout=FLOW))
        await db.publish(site, batch(site, device.group(1, 2.0)))
        await db.blocked()
        assert (
            await db.sql(
                "SELECT time FROM samples JOIN points ON id = point_id WHERE key = %s",
                f"{site}/ft-1/damping",
            )
            == []
        )
    await db.drained()
    await device.reconciled()
    assert await device.log() == [(1, None, 2.0, "initial")]


async def test_each_change_is_one_event_in_plain_words_also_across_an_outage(db, site, device):
    async def told(count):
        events = await db.every(methods.LIST_EVENTS, "events", sites=[site])
        assert len(events) == count
        assert {(event.kind, event.tag) for event in events} == {(EVENT_KIND_CHANGED, "FT-1")}
        return [(event.time_us, event.text) for event in events]

    await device.polled((0, 1.0), (1, 2.5))
    await eventually(lambda: told(1))
    # The write is committed, and the broker is gone before it can be announced.
    async with db.holding("LOCK TABLE devices"):
        await db.blocked()
        write = await device.begin({"unit": "bar"})
        before, after = {"unit": "kPa", "upper": (100.0, "kPa")}, {"upper": (1.0, "bar")}
        await device.finish(write, (4, before), (5, after | {"unit": "bar"}))
        db.broker.kill()
    db.broker.start()

    async def back():
        assert db.bus.connected
        return await db.sql("SELECT id FROM events WHERE site = %s OFFSET 2", site)

    await eventually(back)
    assert sorted(await eventually(lambda: told(3))) == [
        (at(1), "damping was changed from 1 s to 2.5 s outside Fieldloom"),
        (at(5), 'Ada changed unit from "kPa" to "bar": too noisy'),
        (at(5), "upper changed from 100 kPa to 1 bar along with a write by Ada: too noisy"),
    ]
