"""Planned changes. A row's lock decides which of two engineers gets to act on one."""

import json
from datetime import timedelta

from fieldloom.bus import BusError, Code
from fieldloom.clock import from_us, to_us
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import plans_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_db_server._columns import checked_key, time_or_none
from fieldloom_db_server._configurations._records import (
    audit_line,
    check_settings,
    cursor_keys,
    keys_cursor,
)
from fieldloom_db_server._connections import Connection, Lock, database_now_us, one_value
from fieldloom_db_server._cursors import page_size
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._listing import Where, read_page

MAX_SETTINGS = 100
MAX_BYTES = 10_000
MAX_PENDING = 200
"""For one device, whose future view reads them all."""

_CLAIM = timedelta(minutes=3)
"""Longer than any write lives."""
_WORDS: dict[int, str] = {
    pb.PLAN_STATE_UNSPECIFIED: "unknown",
    pb.PLAN_STATE_PENDING: "pending",
    pb.PLAN_STATE_APPLYING: "applying",
    pb.PLAN_STATE_APPLIED: "applied",
    pb.PLAN_STATE_FAILED: "failed",
    pb.PLAN_STATE_CANCELLED: "cancelled",
}
_STATES = {word: pb.PlanState.ValueType(state) for state, word in _WORDS.items()}
_AUDITED = {
    pb.PLAN_STATE_UNSPECIFIED: audit.AUDIT_OUTCOME_UNSPECIFIED,
    pb.PLAN_STATE_PENDING: audit.AUDIT_OUTCOME_NOT_SENT,
    pb.PLAN_STATE_APPLYING: audit.AUDIT_OUTCOME_REQUESTED,
    pb.PLAN_STATE_APPLIED: audit.AUDIT_OUTCOME_DONE,
    pb.PLAN_STATE_FAILED: audit.AUDIT_OUTCOME_REJECTED,
    pb.PLAN_STATE_CANCELLED: audit.AUDIT_OUTCOME_DONE,
}
_STANDING = """(
    SELECT *, CASE WHEN lapses < now() THEN 'unknown' ELSE state END AS standing FROM plans
) AS plans"""


class Plans:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def add(self, request: pb.AddPlanRequest) -> pb.AddPlanResponse:
        plan = request.plan
        key = checked_key(plan.site, "site"), checked_key(plan.tag, "tag")
        check_settings(plan.settings, MAX_SETTINGS, MAX_BYTES)
        if (time := time_or_none(plan.time_us)) is None:
            raise BusError(Code.INVALID, "a time must be within the years 1970 to 9999")
        async with self._database.transaction(RECORDS) as transaction:
            await Lock.CONFIGURATIONS.take(transaction)
            query = (
                "SELECT count(*) FROM plans WHERE (site_key, tag_key, state) = (%s, %s, 'pending')"
            )
            if await one_value(transaction, query, key) >= MAX_PENDING:
                raise BusError(Code.CONFLICT, f"a device has at most {MAX_PENDING} pending plans")
            plan.state, plan.planned_us = pb.PLAN_STATE_PENDING, await database_now_us(transaction)
            plan.number = await one_value(
                transaction,
                "INSERT INTO plans (site_key, tag_key, time, state, message) "
                "VALUES (%s, %s, %s, 'pending', %b) RETURNING number",
                [*key, time, plan.SerializeToString()],
            )
            await audit_line(
                transaction, plan.actor, plan.site, plan.tag, "add_plan", _in_words(plan)
            )
        return pb.AddPlanResponse(plan=plan)

    async def page(self, request: pb.ListPlansRequest) -> pb.ListPlansResponse:
        limit = page_size(request.limit, usual=100, most=1000)
        where = Where()
        where.sites(request.sites, request.all_sites)
        where.times(0, request.to_us)
        if request.tag:
            where.add("tag_key = %s", checked_key(request.tag, "tag"))
        if request.number:
            where.add("number = %s", request.number)
        if words := [_WORDS.get(state, "") for state in request.states]:
            where.one_of("state", words + ["applying"] * ("unknown" in words))
            where.one_of("standing", words)
        if request.cursor:
            time_us, number = map(int, cursor_keys("plans", request.cursor, *[r"\d{1,18}"] * 2))
            where.add("(time, number) >= (%s, %s)", time_or_none(time_us), number)
        async with self._database.searching() as connection:
            order = ["time", "number", "standing"]
            page = await read_page(connection, _STANDING, where, order, limit)
        following = page.following and (to_us(page.following[0]), page.following[1])
        return pb.ListPlansResponse(
            plans=[_plan(*row[1:]) for row in page.rows],
            next_cursor=keys_cursor("plans", following),
        )

    async def decide(self, request: pb.DecidePlanRequest) -> pb.DecidePlanResponse:
        state, decision = request.state, request.decision
        async with self._database.transaction(RECORDS) as transaction:
            plan, claimed = await _locked(transaction, request.site, request.number)
            decision.time_us = await database_now_us(transaction)
            if state in (pb.PLAN_STATE_APPLYING, pb.PLAN_STATE_CANCELLED):
                _check_open(plan, request, decision.time_us)
            elif plan.decision.id != decision.id:
                raise BusError(Code.CONFLICT, f"plan {plan.number} is not this request's to end")
            elif not claimed:
                return pb.DecidePlanResponse(plan=plan)  # A repeat.
            plan.state = state
            plan.decision.CopyFrom(decision)
            lapses = from_us(decision.time_us) + _CLAIM if state == pb.PLAN_STATE_APPLYING else None
            await transaction.execute(
                "UPDATE plans SET (state, lapses, message) = (%s, %s, %b) WHERE number = %s",
                [_WORDS[state], lapses, plan.SerializeToString(), plan.number],
            )
            await audit_line(
                transaction,
                decision.actor,
                plan.site,
                plan.tag,
                "cancel_plan" if state == pb.PLAN_STATE_CANCELLED else "apply_plan",
                "; ".join(filter(None, (_in_words(plan), decision.detail))),
                _AUDITED[state],
                f"plan.{decision.id}",
            )
        return pb.DecidePlanResponse(plan=plan)


async def _locked(transaction: Connection, site: str, number: int) -> tuple[pb.Plan, bool]:
    """With whether it has a claim that no outcome has ended, however long ago that lapsed."""
    cursor = await transaction.execute(
        f"SELECT standing, message, state FROM {_STANDING} "
        "WHERE site_key = %s AND number = %s FOR UPDATE",
        [checked_key(site, "site"), number],
    )
    if (row := await cursor.fetchone()) is None:
        raise BusError(Code.NOT_FOUND, f"site {site} has no plan {number}")
    return _plan(number, row[0], row[1]), row[2] == "applying"


def _plan(number: int, standing: str, message: bytes) -> pb.Plan:
    plan = pb.Plan.FromString(message)
    plan.number, plan.state = number, _STATES[standing]
    return plan


def _check_open(plan: pb.Plan, request: pb.DecidePlanRequest, now_us: int) -> None:
    if plan.state != pb.PLAN_STATE_PENDING:
        stands = f"{_WORDS[plan.state]}, by {plan.decision.actor.user}"
        raise BusError(Code.CONFLICT, f"plan {plan.number} is no longer pending: {stands}")
    if request.state == pb.PLAN_STATE_APPLYING and plan.time_us > now_us and not request.early:
        why = f"plan {plan.number} is not due until {_when(plan)}: say 'early' to apply it now"
        raise BusError(Code.CONFLICT, why)


def _when(plan: pb.Plan) -> str:
    return from_us(plan.time_us).isoformat(timespec="seconds")


def _in_words(plan: pb.Plan) -> str:
    settings = ", ".join(
        f"{each.parameter} to {json.dumps(value_from_proto(each.value), ensure_ascii=False)} "
        f"{each.unit}".rstrip()
        for each in plan.settings
    )
    return f"plan {plan.number}, for {_when(plan)}: set {settings}"
