"""A guesser is slowed, and the user is not."""

import asyncio

import pytest

from db_server.rig import PASSWORD, failure_of
from fieldloom.bus import Code
from fieldloom.bus.methods import UPDATE_USER
from fieldloom_db_server._accounts import _throttle
from fieldloom_db_server._accounts._throttle import BUDGET, source_of

shared = pytest.mark.asyncio(loop_scope="module")

HOME, AWAY, GUESSER = "192.0.2.1", "192.0.2.2", "198.51.100.7"


@pytest.fixture(autouse=True)
def _time_stands_still(monkeypatch):
    """So that no wait runs out, however slow the machine is."""
    wait_after = _throttle.wait_after
    monkeypatch.setattr(_throttle, "wait_after", lambda attempts: 100 * wait_after(attempts))
    monkeypatch.setattr(_throttle, "_REFILL_S", 100 * _throttle._REFILL_S)


async def heard(db, name, computers):
    """How many of these guesses are checked. The others must be throttled."""
    errors = await asyncio.gather(*[failure_of(db.sign_in(name, "guess", c)) for c in computers])
    checked = [error for error in errors if error.code is Code.UNAUTHENTICATED]
    assert len(checked) + sum("try again in" in str(error) for error in errors) == len(errors)
    return len(checked)


async def let_pass(db, seconds):
    for table in ("sign_in_attempts", "sign_in_budgets"):
        await db.sql(f"UPDATE {table} SET latest = latest - make_interval(secs => %s)", seconds)


def crowd(count, network=0):
    return [f"2001:db8:{network}:{n}::1" for n in range(count)]


@shared
async def test_a_guesser_delays_no_other_address_and_gains_nothing_from_a_success(db, name):
    await db.add_user(name)
    assert await heard(db, name, [GUESSER] * 40) == 5
    await db.sign_in(name, computer=AWAY)
    await db.ask(UPDATE_USER, name=name, current_password=PASSWORD)
    assert (await failure_of(db.sign_in(name, computer=GUESSER))).code is Code.BUSY


@shared
async def test_many_addresses_share_a_budget_which_the_users_own_do_not_need(db, name):
    await db.add_user(name)
    await db.sign_in(name, computer=HOME)
    async with db.serve():
        for who in (f"not {name}", name):
            assert await heard(db, who, crowd(BUDGET + 10)) == BUDGET
    assert await heard(db, name, [HOME]) == 1
    await db.sign_in(name, computer=HOME)
    assert (await failure_of(db.sign_in(name, computer=AWAY))).code is Code.BUSY

    await let_pass(db, 2 * _throttle._REFILL_S)
    assert await heard(db, name, crowd(10, network=1)) == 2
    await db.ask(UPDATE_USER, name=name, password="battery staple")
    await db.sign_in(name, "battery staple", AWAY)


@shared
async def test_only_the_latest_addresses_of_a_user_are_kept(db, name, monkeypatch):
    monkeypatch.setattr(_throttle, "KNOWN_SOURCES", 2)
    await db.add_user(name)
    for computer in (HOME, AWAY, HOME, "2001:db8::1"):
        await db.sign_in(name, computer=computer)
    assert await db.sql(
        "SELECT source FROM sign_in_sources JOIN users ON id = user_id WHERE name = %s ORDER BY 1",
        name,
    ) == [(HOME,), ("2001:db8::/64",)]


def test_one_holder_of_addresses_is_one_source():
    assert source_of("2001:db8::1") == source_of("2001:DB8::ffff%eth0") != source_of("2001:db8:1::")
    assert source_of(f"::ffff:{HOME}") == source_of(HOME) != source_of(AWAY)
    assert source_of("\0") == source_of("x" * 9999) == source_of("") == ""
