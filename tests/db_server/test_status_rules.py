import asyncio

import pytest

from fieldloom.bus import BusError, Code, subjects
from fieldloom.bus.methods import LIST_AUDIT, LIST_STATUS_RULES, SET_STATUS_RULE
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_DONE
from fieldloom.v1.schedule_pb2 import RULE_SCOPE_DEVICE as DEVICE
from fieldloom.v1.schedule_pb2 import RULE_SCOPE_GROUP as GROUP
from fieldloom.v1.schedule_pb2 import RULE_SCOPE_RTU as RTU
from fieldloom.v1.schedule_pb2 import StatusRule
from fieldloom_db_server import _status_rules
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")


def change(site, scope=GROUP, name="flows", period_ms=10_000, user="ada"):
    rule = StatusRule(site=site, scope=scope, name=name, period_ms=period_ms)
    return {"rule": rule, "user": user, "computer": "192.0.2.7"}


async def rules(db, *sites, **fields):
    found = await db.every(LIST_STATUS_RULES, "rules", sites=sites, **fields)
    return [(rule.scope, rule.name, rule.period_ms) for rule in found]


async def test_rules_are_set_replaced_and_removed_and_each_change_is_audited(db, site):
    for scope, name, period_ms in [
        (GROUP, "Flüsse", 10_000),
        (RTU, "Flüsse", 86_400_000),
        (DEVICE, "FT 1", 1000),
        (GROUP, "FLÜSSE", 2500),
    ]:
        await db.ask(SET_STATUS_RULE, **change(site, scope, name, period_ms))
    await db.ask(SET_STATUS_RULE, **change(f"{site} 2"))
    expected = [(DEVICE, "FT 1", 1000), (GROUP, "FLÜSSE", 2500), (RTU, "Flüsse", 86_400_000)]
    assert await rules(db, site.upper(), limit=1) == expected
    assert await rules(db, all_sites=True) == [*expected, (GROUP, "flows", 10_000)]
    assert await rules(db) == []

    removal = change(site, RTU, "flüsse", 0)
    await db.ask(SET_STATUS_RULE, **removal)
    assert (await db.refusal(SET_STATUS_RULE, **removal)).startswith("not_found")
    assert await rules(db, site) == expected[:2]
    records = await db.every(LIST_AUDIT, "records", sites=[site], target="flüsse")
    assert [(r.action, r.detail.removeprefix("status period of the ")) for r in records] == [
        ("set_status_rule", f"group {site}/Flüsse: from no rule to 10 s"),
        ("set_status_rule", f"RTU {site}/Flüsse: from no rule to 86400 s"),
        ("set_status_rule", f"group {site}/FLÜSSE: from 10 s to 2.5 s"),
        ("remove_status_rule", f"RTU {site}/flüsse: from 86400 s to no rule"),
    ]
    by = {(r.user, r.computer, r.outcome) for r in records}
    assert by == {("ada", "192.0.2.7", AUDIT_OUTCOME_DONE)}


async def test_a_change_is_announced_after_its_commit_and_needs_its_audit_record(db, site):
    heard = []
    listening = await db.bus.subscribe(subjects.status_rules_changed(), lambda *m: heard.append(m))
    async with db.holding("LOCK audit"):
        failing = asyncio.create_task(db.refusal(SET_STATUS_RULE, **change(site)))
        await db.blocked()
        await db.sql(
            """
            SELECT pg_cancel_backend(pid) FROM pg_stat_activity
            WHERE datname = current_database() AND wait_event_type = 'Lock'
            """
        )
        assert (await failing).startswith("unavailable")
    assert (await rules(db, site), heard) == ([], [])
    await db.ask(SET_STATUS_RULE, **change(site))
    await eventually(lambda: len(heard) == 1)
    await listening.close()


async def test_the_number_of_rules_is_bounded_even_for_requests_that_race(db, site, monkeypatch):
    await db.sql("DELETE FROM status_rules")
    monkeypatch.setattr(_status_rules, "MAX_RULES_PER_SITE", 2)
    monkeypatch.setattr(_status_rules, "MAX_RULES", 3)
    for where, refused in ((site, 4), (f"{site} 2", 5)):
        requests = [db.ask(SET_STATUS_RULE, **change(where, name=f"g{n}")) for n in range(6)]
        outcomes = await asyncio.gather(*requests, return_exceptions=True)
        assert [o.code for o in outcomes if isinstance(o, BusError)] == [Code.CONFLICT] * refused
    [(_, name, _), _] = await rules(db, site)
    await db.ask(SET_STATUS_RULE, **change(site, name=name, period_ms=5000))
    assert (await rules(db, site))[0] == (GROUP, name, 5000)


async def test_a_wrong_rule_is_refused_with_its_cause(db, site):
    for wrong, cause in [
        (change(site, period_ms=999), "1 s to 24 h"),
        (change(site, period_ms=86_400_001), "1 s to 24 h"),
        (change(site, scope=0), "an RTU, a group or a device"),
        (change(site, name="a\0"), "control character"),
        (change(""), "site is empty"),
        (change(site, user=""), "a user"),
    ]:
        why = await db.refusal(SET_STATUS_RULE, **wrong)
        assert (why.startswith("invalid"), cause in why) == (True, True), why
    assert "cursor" in await db.refusal(LIST_STATUS_RULES, cursor="x")
    assert await rules(db, site) == await db.every(LIST_AUDIT, "records", sites=[site]) == []
