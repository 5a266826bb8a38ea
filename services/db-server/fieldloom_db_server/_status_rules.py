"""The status schedule, as `proto/fieldloom/v1/schedule.proto` states it."""

import contextlib
import uuid

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, subjects
from fieldloom.clock import now_us
from fieldloom.v1 import schedule_pb2 as pb
from fieldloom.v1.audit_pb2 import AUDIT_OUTCOME_DONE, AuditRecord
from fieldloom_db_server._audit import append_record
from fieldloom_db_server._columns import checked_key
from fieldloom_db_server._connections import Connection, Lock, one_value
from fieldloom_db_server._cursors import decode_cursor, encode_cursor, page_size
from fieldloom_db_server._database import RECORDS, Database
from fieldloom_db_server._listing import Where

MAX_RULES_PER_SITE = 10_000
MAX_RULES = 100_000

_PERIODS_MS = range(1000, 24 * 3600 * 1000 + 1)
_WORDS = {pb.RULE_SCOPE_RTU: "rtu", pb.RULE_SCOPE_GROUP: "group", pb.RULE_SCOPE_DEVICE: "device"}
_SCOPES = {word: scope for scope, word in _WORDS.items()}
_KEY = "(site_key, scope, name_key)"

_RuleKey = tuple[str, str, str]


class StatusRules:
    def __init__(self, bus: Bus, database: Database) -> None:
        self._bus = bus
        self._database = database

    async def set(self, request: pb.SetStatusRuleRequest) -> pb.SetStatusRuleResponse:
        rule = request.rule
        key = _checked(rule)
        async with self._database.transaction(RECORDS) as transaction:
            await Lock.STATUS_RULES.take(transaction)
            was_ms: int | None = await one_value(
                transaction,
                f"DELETE FROM status_rules WHERE {_KEY} = (%s, %s, %s) RETURNING period_ms",
                key,
            )
            if rule.period_ms:
                await _insert(transaction, key, rule)
            elif was_ms is None:
                raise BusError(Code.NOT_FOUND, f"there is no rule for {_subject_of(rule)}")
            await append_record(transaction, _record(request, was_ms))
        # The rule is stored, so the request has not failed.
        with contextlib.suppress(BusError):
            await self._bus.publish(subjects.status_rules_changed(), pb.StatusRulesChanged())
        return pb.SetStatusRuleResponse()

    async def page(self, request: pb.ListStatusRulesRequest) -> pb.ListStatusRulesResponse:
        limit = page_size(request.limit, usual=1000, most=1000)
        where = Where()
        where.sites(request.sites, request.all_sites)
        if request.cursor:
            start = decode_cursor("rules", request.cursor, r"([^/\0]+)/(\w+)/([^/\0]+)")
            where.add(f"{_KEY} >= (%s, %s, %s)", *start.groups())
        async with self._database.connection(RECORDS) as connection:
            cursor = await connection.execute(
                f"""
                SELECT site_key, scope, name_key, site, name, period_ms FROM status_rules
                WHERE {where} ORDER BY site_key, scope, name_key LIMIT %s
                """,
                [*where.parameters, limit + 1],
            )
            rows = await cursor.fetchall()
        response = pb.ListStatusRulesResponse()
        size = 0
        for site_key, scope, name_key, site, name, period_ms in rows:
            rule = pb.StatusRule(site=site, scope=_SCOPES[scope], name=name, period_ms=period_ms)
            size += rule.ByteSize()
            if len(response.rules) == limit or size > MAX_REPLY_BYTES:
                response.next_cursor = encode_cursor("rules", f"{site_key}/{scope}/{name_key}")
                break
            response.rules.append(rule)
        return response


def _checked(rule: pb.StatusRule) -> _RuleKey:
    if rule.scope not in _WORDS:
        raise BusError(Code.INVALID, "a rule is for an RTU, a group or a device")
    if rule.period_ms and rule.period_ms not in _PERIODS_MS:
        raise BusError(Code.INVALID, "the period must be from 1 s to 24 h")
    return checked_key(rule.site, "site"), _WORDS[rule.scope], checked_key(rule.name, "name")


async def _insert(transaction: Connection, key: _RuleKey, rule: pb.StatusRule) -> None:
    cursor = await transaction.execute(
        "SELECT count(*) FILTER (WHERE site_key = %s), count(*) FROM status_rules", [key[0]]
    )
    [(of_site, of_all)] = await cursor.fetchall()
    if of_site >= MAX_RULES_PER_SITE or of_all >= MAX_RULES:
        raise BusError(
            Code.CONFLICT,
            f"a site has at most {MAX_RULES_PER_SITE:,} status rules, and all sites "
            f"{MAX_RULES:,}; remove some, or use a group",
        )
    await transaction.execute(
        """
        INSERT INTO status_rules (site_key, scope, name_key, site, name, period_ms)
        VALUES (%s, %s, %s, %s, %s, %s)
        """,
        [*key, rule.site, rule.name, rule.period_ms],
    )


def _record(request: pb.SetStatusRuleRequest, was_ms: int | None) -> AuditRecord:
    rule = request.rule
    change = f"from {_period(was_ms)} to {_period(rule.period_ms)}"
    return AuditRecord(
        id=uuid.uuid4().hex,
        time_us=now_us(),
        user=request.user,
        computer=request.computer,
        site=rule.site,
        target=rule.name,
        action="set_status_rule" if rule.period_ms else "remove_status_rule",
        detail=f"status period of {_subject_of(rule)}: {change}",
        outcome=AUDIT_OUTCOME_DONE,
    )


def _subject_of(rule: pb.StatusRule) -> str:
    scope = "RTU" if rule.scope == pb.RULE_SCOPE_RTU else _WORDS[rule.scope]
    return f"the {scope} {rule.site}/{rule.name}"


def _period(period_ms: int | None) -> str:
    return f"{period_ms / 1000:.8g} s" if period_ms else "no rule"
