"""Writes: their record before and after, and what the log says when one is cut short."""

import asyncio

import pytest

from db_server.changes import ADA, Device, in_brief, now, settings, source_of
from db_server.rig import at
from fieldloom.bus import BusError, Code
from fieldloom.bus.methods import BEGIN_WRITE, FINISH_WRITE
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import transactions_pb2 as pb
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")

REQUESTED, DONE, UNKNOWN = audit.AUDIT_OUTCOME_REQUESTED, audit.AUDIT_OUTCOME_DONE, 0


@pytest.fixture
def device(db, site):
    return Device(db, site)


async def outcomes(device, write):
    return [record.outcome for record in await device.audit(write)]


async def sources(device):
    return [(old, new, source) for _, old, new, source in await device.log()]


async def test_a_write_is_recorded_before_and_after_and_once(device):
    write = await device.begin({"Damping": (5.0, "s")})
    [line] = await device.audit(write)
    assert (line.user, line.computer, line.target, line.action) == (
        *("Ada", "10.0.0.7"),
        *("FT-1", "write"),
    )
    assert line.detail == "set Damping to 5 s; reason: too noisy"
    assert await device.log() == []

    ending = (1, {"damping": (2.0, "s")}), (2, {"damping": (4.8, "s")}), "adjusted"
    await asyncio.gather(*[device.finish(write, *ending, detail="holds 4.8") for _ in range(3)])
    assert await device.log() == [(1, None, 2.0, "initial"), (2, 2.0, 4.8, "user")]
    change = (await device.transactions())[-1]
    assert (change.actor, change.write_id, change.unit, change.inferred) == (ADA, write, "s", False)
    assert await outcomes(device, write) == [REQUESTED, DONE]
    assert (await device.audit(write))[-1].detail.endswith("; adjusted; holds 4.8")


async def test_what_else_differs_before_and_after_is_told_apart(device):
    await device.write(1, 1.0, 2.0)
    write = await device.begin({"unit": "bar", "setpoint": 7, "same": 1})
    before = {"damping": 3.0, "unit": "kPa", "upper": (100, "kPa"), "setpoint": 6, "out": 1}
    after = {"damping": 3, "unit": "bar", "upper": (100, "bar"), "setpoint": 7, "out": 2}
    same = {"same": 1}
    await device.finish(write, (5, before | same), (6, after | same), dynamic=["SetPoint", "out"])
    changes = await device.transactions(from_us=at(5), with_initial=False)
    assert sorted((t.parameter, *in_brief(t), t.old_unit) for t in changes) == [
        ("damping", 5, 2.0, 3.0, "external", ""),
        ("setpoint", 6, 6, 7, "user", ""),
        ("unit", 6, "kPa", "bar", "user", ""),
        ("upper", 6, 100, 100, "related", "kPa"),
    ]
    assert {t.actor.user for t in changes if source_of(t) == "external"} == {""}


async def test_a_device_that_lives_in_the_database_needs_no_readings_or_times(device):
    for text in ("a\0'b", "c", "c"):
        await device.finish(await device.begin({"note": text}), after=(0, {"note": text}))
    assert await sources(device) == [(None, "a\0'b", "user"), ("a\0'b", "c", "user")]


@pytest.mark.parametrize("outcome", ["rejected", "not_sent"])
async def test_a_refused_write_changes_nothing_and_explains_nothing(device, outcome):
    write = await device.begin({"damping": 5.0})
    await device.finish(write, (now(), {"damping": 2.0}), outcome=outcome)
    await device.polled((now(), 5.0))
    assert await sources(device) == [(None, 2.0, "initial"), (2.0, 5.0, "external")]
    expected = audit.AuditOutcome.Value(f"AUDIT_OUTCOME_{outcome.upper()}")
    assert await outcomes(device, write) == [REQUESTED, expected]


async def test_concurrent_writers_take_turns_across_replicas(db, device):
    held = {"value": 0, "time": 0}

    async def writer(value):
        async def begun():
            try:
                return await device.begin({"damping": value}, actor=pb.Actor(user=f"user {value}"))
            except BusError as error:
                if error.code is not Code.BUSY:
                    raise

        write = await eventually(begun, timeout=60)
        old, time = held["value"], held["time"] + 2
        assert await db.sql("SELECT id FROM writes WHERE state = 'open' AND site_key = %s", site)
        held.update(value=value, time=time)
        await device.finish(write, (time - 1, {"damping": old}), (time, {"damping": value}))

    site = device.site
    async with db.serve():
        await asyncio.gather(*map(writer, range(1, 9)))
    first, *changes = await device.transactions()
    assert [t.old for t in changes] == [t.new for t in [first, *changes[:-1]]]
    assert sorted((t.new.integer, t.actor.user) for t in changes) == [
        (value, f"user {value}") for value in range(1, 9)
    ]


async def test_an_open_write_holds_its_own_device_until_its_deadline(db, site, device):
    write = await device.begin({"damping": 5.0})
    busy = await db.refusal(BEGIN_WRITE, **device.beginning({}, tag="ft-1"))
    assert busy == f"busy: {site}/ft-1 is busy with a write by Ada"
    other = Device(db, site, "FT-2")
    assert (await db.refusal(BEGIN_WRITE, **other.beginning({}, id=write))).startswith("repeated")
    await device.finish(write)

    short = await other.begin({"damping": 5.0}, within=1.5)

    async def closed():
        return await outcomes(other, short) == [REQUESTED, UNKNOWN]

    await eventually(closed)
    await other.finish(await other.begin({}))
    assert await other.log() == []


async def test_case_17_an_expired_write_is_refused_and_audited(db, device):
    late = device.beginning({"valve": "open"}, within=-55)
    assert "expired" in await db.refusal(BEGIN_WRITE, **late)
    assert await outcomes(device, late["id"]) == [audit.AUDIT_OUTCOME_NOT_SENT]
    await device.finish(await device.begin({}))


async def test_polls_around_a_write_never_look_like_an_outside_change(device):
    await device.polled((0, 1.0))
    write = await device.begin({"damping": 2.0})
    # From before the write, from amid it, the old value once more, and the new one.
    await device.polled((5, 1.5), (10.2, 7.0), (11.1, 1.5), (11.5, 2.0))
    assert len(await device.log()) == 1
    await device.finish(write, (10, {"damping": 1.5}), (11, {"damping": 2.0}))
    await device.polled((6, 1.5), (10.3, 1.5), (11.1, 1.5), (20, 2.0))
    assert await device.log(with_withdrawn=True) == [
        (0, None, 1.0, "initial"),
        (5, 1.0, 1.5, "external"),
        (11, 1.5, 2.0, "user"),
    ]


async def test_a_real_change_back_is_recorded_however_soon(device):
    await device.write(10, 1.0, 2.0)
    await device.polled((10.3, 2.0), (10.6, 1.0))
    assert (await device.log())[-1] == (10.6, 2.0, 1.0, "external")


async def test_a_change_back_that_the_rtu_takes_for_no_change_is_recorded(device):
    await device.polled((0, 1.0))
    await device.write(10, 1.0, 2.0)
    await device.polled((9, 1.0), (60, 1.0), (120, 1.0), recorded=[0])
    assert (await device.log())[1:] == [(10, 1.0, 2.0, "user"), (60, 2.0, 1.0, "external")]


@pytest.mark.parametrize("ending", ["killed", "reply lost"])
@pytest.mark.parametrize("seen_in_time", [True, False])
async def test_after_an_unknown_outcome_the_requested_value_names_its_user(
    device, ending, seen_in_time
):
    await device.polled((0, 1.0))
    write = await device.begin({"damping": 0.123456789})
    if seen_in_time:
        await device.polled((now(), 0.123456789))
    if ending == "killed":
        await device.abandon(write)
    else:
        await device.finish(write, outcome="unspecified")
    if not seen_in_time:
        assert await sources(device) == [(None, 1.0, "initial")]
        await device.polled((now() + 100, 0.123456789))
    await device.polled((now() + 101, 3.0), (now() + 102, 0.123456789))
    assert (await sources(device))[1:] == [
        (1.0, 0.12345679, "user"),
        (0.12345679, 3.0, "external"),
        (3.0, 0.12345679, "external"),
    ]
    change = (await device.transactions())[1]
    assert (change.actor, change.write_id, change.inferred) == (ADA, write, True)
    assert await outcomes(device, write) == [REQUESTED, UNKNOWN]


@pytest.mark.parametrize(
    ("polls", "why"),
    [
        ([(1, 4.9)], "another value"),
        ([(-60, 5.0)], "before the write"),
        ([(1000, 5.0)], "long after it"),
        ([(10, 1.0), (20, 5.0)], "after the device was seen without it"),
    ],
)
async def test_an_unknown_write_is_not_blamed_for_what_it_did_not_do(device, polls, why):
    await device.polled((0, 1.0))
    await device.abandon(await device.begin({"damping": 5.0}))
    for time, value in polls:
        await device.polled((now() + time, value), recorded=[value != 1.0])
    assert (await sources(device))[1:] == [(1.0, polls[-1][1], "external")], why


@pytest.mark.parametrize(
    ("held", "outcome", "source"),
    [(5.0, "accepted", "user"), (4.5, "adjusted", "user"), (5.0, "not_sent", "external")],
)
async def test_an_outcome_after_the_deadline_still_counts(device, held, outcome, source):
    await device.polled((0, 1.0))
    write = await device.begin({"damping": 5.0})
    sent = now()
    await device.abandon(write)
    await device.polled((sent + 1, held))
    after = {} if outcome == "not_sent" else {"damping": held}
    await device.finish(write, (sent - 0.1, {"damping": 1.0}), (sent, after), outcome)
    assert await sources(device) == [(None, 1.0, "initial"), (1.0, held, source)]
    assert not any(t.inferred for t in await device.transactions())
    assert (await outcomes(device, write))[:2] == [REQUESTED, UNKNOWN]
    assert len(await outcomes(device, write)) == 3


async def test_what_is_no_write_is_refused_with_its_cause(db, device):
    for wrong, cause in [
        ({"id": ""}, "an id"),
        ({"actor": pb.Actor()}, "a user"),
        ({"actor": pb.Actor(user="a", reason="x" * 4097)}, "4,096"),
        ({"tag": "a/b"}, "'/'"),
        ({"within": 200}, "3 minutes"),
        ({"deadline_us": 0}, "a deadline"),
        ({"requested": {"a": 1, "A": 2}}, "twice"),
        ({"requested": {"a": "x" * 4097}}, "4,096"),
    ]:
        why = await db.refusal(BEGIN_WRITE, **device.beginning(**{"requested": {}} | wrong))
        assert (why.startswith("invalid"), cause in why) == (True, True), why
    assert (await db.refusal(FINISH_WRITE, id="never")).startswith("not_found")
    write = await device.begin({}, detail="x" * 100_000)
    assert "1970" in await db.refusal(FINISH_WRITE, id=write, changed_us=-1)
    assert "empty" in await db.refusal(FINISH_WRITE, id=write, after=settings({"": 1}))
    await device.finish(write, detail="\U0001f600" * 100_000)
    assert await outcomes(device, write) == [REQUESTED, DONE]
