from typing import Annotated, Literal, Self

from fastapi import APIRouter
from pydantic import AfterValidator, BaseModel, Field

from fieldloom.durations import parse_duration
from fieldloom.v1 import schedule_pb2 as pb
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
)

_ScopeWord = Literal["rtu", "group", "device"]

_SCOPES: dict[_ScopeWord, "pb.RuleScope.ValueType"] = {
    "rtu": pb.RULE_SCOPE_RTU,
    "group": pb.RULE_SCOPE_GROUP,
    "device": pb.RULE_SCOPE_DEVICE,
}
_WORDS = {scope: word for word, scope in _SCOPES.items()}


def _check_period(text: str) -> str:
    if not 1 <= parse_duration(text) <= 24 * 3600:
        raise ValueError("expected a period from 1s to 24h")
    return text


class StatusPeriod(Body):
    period: Annotated[str, Field(max_length=40, examples=["10s"]), AfterValidator(_check_period)]


class StatusRule(BaseModel):
    site: str
    scope: _ScopeWord
    name: str
    period: str = Field(description="In seconds, such as `10s`.")

    @classmethod
    def of(cls, rule: pb.StatusRule) -> Self:
        period = f"{rule.period_ms / 1000:.8g}s"
        return cls(site=rule.site, scope=_WORDS[rule.scope], name=rule.name, period=period)


class StatusRulePage(Page[StatusRule]):
    pass


def schedule_routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/status-schedule", tags=["status schedule"])

    @router.get("")
    async def list_status_rules(
        caller: Calling, site: OnlySite = None, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> StatusRulePage:
        """How often the RTUs are asked for status.

        A device's own rule counts first, then the shortest among its groups', then its RTU's.
        Without any, the period is 30 s.
        """
        page = await fleet.rules(caller, site, cursor, limit)
        items = [StatusRule.of(rule) for rule in page.rules if rule.scope in _WORDS]
        return StatusRulePage(items=items, next=page.next_cursor or None)

    @router.put("/{site}/{scope}/{name}")
    async def set_status_rule(
        caller: Calling,
        computer: Computer,
        site: str,
        scope: _ScopeWord,
        name: str,
        given: StatusPeriod,
    ) -> StatusRule:
        """Needs the role operator. The RTU, group or device need not exist yet."""
        period_ms = round(parse_duration(given.period) * 1000)
        rule = pb.StatusRule(site=site, scope=_SCOPES[scope], name=name, period_ms=period_ms)
        await fleet.set_rule(caller, computer, rule)
        return StatusRule.of(rule)

    @router.delete("/{site}/{scope}/{name}", status_code=204)
    async def remove_status_rule(
        caller: Calling, computer: Computer, site: str, scope: _ScopeWord, name: str
    ) -> None:
        """Needs the role operator."""
        rule = pb.StatusRule(site=site, scope=_SCOPES[scope], name=name, period_ms=0)
        await fleet.set_rule(caller, computer, rule)

    return router
