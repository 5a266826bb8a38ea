from itertools import zip_longest
from typing import Annotated, Literal, Self

from fastapi import APIRouter, Path, Query, Response
from pydantic import BaseModel, Field, JsonValue

from fieldloom.bus import BusError, Code
from fieldloom.clock import now_us
from fieldloom.readings import Value
from fieldloom.v1 import plans_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._configurations import Plans
from fieldloom_ui_gateway._times import bounded_us, format_time
from fieldloom_ui_gateway.rest._configurations._shapes import (
    USUAL_WITHIN_S,
    Holding,
    Part,
    Step,
    actor_of,
    problem_with,
    settings_of,
)
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    GivenTime,
    Limit,
    OnlySite,
    Page,
    Time,
)
from fieldloom_ui_gateway.rest._writing import Reason, Within

_State = Literal["pending", "applying", "applied", "failed", "cancelled", "unknown"]
_Number = Annotated[int, Path(ge=1, lt=2**63)]

_STATES: dict[_State, "pb.PlanState.ValueType"] = {
    "pending": pb.PLAN_STATE_PENDING,
    "applying": pb.PLAN_STATE_APPLYING,
    "applied": pb.PLAN_STATE_APPLIED,
    "failed": pb.PLAN_STATE_FAILED,
    "cancelled": pb.PLAN_STATE_CANCELLED,
    "unknown": pb.PLAN_STATE_UNSPECIFIED,
}
_WORDS = {state: word for word, state in _STATES.items()}
_FAILURES = {
    "pending": (409, "nothing was sent, and the plan is still pending"),
    "failed": (422, "the device did not take all of it"),
}


class PlannedSetting(BaseModel):
    parameter: str
    value: Value
    unit: str
    present: Holding | None = Field(description="In a GET of a pending plan: what the device has.")


class Decision(BaseModel):
    time: Time
    user: str
    reason: str | None
    detail: str | None
    steps: list[Step]

    @classmethod
    def of(cls, decision: pb.PlanDecision) -> Self:
        return cls(
            time=format_time(decision.time_us),
            user=decision.actor.user,
            reason=decision.actor.reason or None,
            detail=decision.detail or None,
            steps=list(map(Step.of, decision.steps)),
        )


class Plan(BaseModel):
    number: int
    site: str
    tag: str
    time: Time
    state: _State
    due: bool = Field(description="It is pending, and its time has come.")
    settings: list[PlannedSetting]
    planned: Time
    user: str
    reason: str | None
    decision: Decision | None = Field(description="The latest try to apply it, or its cancelling.")

    @classmethod
    def of(cls, plan: pb.Plan) -> Self:
        return cls(
            number=plan.number,
            site=plan.site,
            tag=plan.tag,
            time=format_time(plan.time_us),
            state=_WORDS.get(plan.state, "unknown"),
            due=plan.state == pb.PLAN_STATE_PENDING and plan.time_us <= now_us(),
            settings=[
                PlannedSetting(
                    parameter=each.parameter,
                    value=value_from_proto(each.value),
                    unit=each.unit,
                    present=None if present is None else Holding.of(present),
                )
                for each, present in zip_longest(plan.settings, plan.present)
            ],
            planned=format_time(plan.planned_us),
            user=plan.actor.user,
            reason=plan.actor.reason or None,
            decision=Decision.of(plan.decision) if plan.HasField("decision") else None,
        )


class PlanPage(Page[Plan]):
    pass


class NewPlan(Body):
    tag: Part
    time: GivenTime
    values: dict[Part, JsonValue] = Field(min_length=1, max_length=100)
    reason: Reason = None


class Cancelling(Body):
    reason: Reason = None


class Approval(Cancelling):
    early: bool = Field(False, description="Apply it though its time has not come.")


def plan_routes(plans: Plans) -> APIRouter:
    router = APIRouter(prefix="/plans")

    @router.get("")
    async def list_plans(
        caller: Calling,
        site: OnlySite = None,
        tag: Part | None = None,
        state: Annotated[list[_State] | None, Query(max_length=len(_STATES))] = None,
        to: Annotated[GivenTime | None, Query(description="Only those due by then.")] = None,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> PlanPage:
        """Planned changes by their time. A pending one has the present value beside each."""
        request = pb.ListPlansRequest(
            tag=tag or "",
            states=[_STATES[word] for word in state or ()],
            to_us=0 if to is None else bounded_us(to),
            cursor=cursor,
            limit=limit,
        )
        page = await plans.review(caller, site, request)
        return PlanPage(items=list(map(Plan.of, page.plans)), next=page.next_cursor or None)

    @router.post("/{site}", status_code=201)
    async def add_plan(caller: Calling, computer: Computer, site: Part, body: NewPlan) -> Plan:
        """Needs the role engineer. A plan is never applied by itself."""
        plan = pb.Plan(
            site=site,
            tag=body.tag,
            time_us=bounded_us(body.time),
            settings=settings_of(body.values, {}),
            actor=actor_of(caller, computer, body.reason),
        )
        return Plan.of(await plans.add(caller, plan))

    @router.get("/{site}/{number}")
    async def get_plan(caller: Calling, site: Part, number: _Number) -> Plan:
        page = await plans.review(caller, site, pb.ListPlansRequest(number=number))
        if not page.plans:
            raise BusError(Code.NOT_FOUND, f"site {site} has no plan {number}")
        return Plan.of(page.plans[0])

    @router.post("/{site}/{number}/apply", response_model=Plan)
    async def apply_plan(
        caller: Calling,
        computer: Computer,
        site: Part,
        number: _Number,
        body: Approval | None = None,
        within: Within = USUAL_WITHIN_S,
    ) -> Plan | Response:
        """Needs the role engineer. After a try that failed, the error has the plan's fields too."""
        request = pb.ApplyPlanRequest(
            site=site,
            number=number,
            actor=actor_of(caller, computer, body.reason if body else None),
            early=body is not None and body.early,
        )
        applied = await plans.apply(caller, request, within)
        if (plan := Plan.of(applied)).state == "applied":
            return plan
        status, words = _FAILURES.get(plan.state, (504, "the outcome is unknown"))
        return problem_with(status, f"{words}: {applied.decision.detail}", plan)

    @router.post("/{site}/{number}/cancel")
    async def cancel_plan(
        caller: Calling,
        computer: Computer,
        site: Part,
        number: _Number,
        body: Cancelling | None = None,
    ) -> Plan:
        """Needs the role engineer."""
        actor = actor_of(caller, computer, body.reason if body else None)
        return Plan.of(await plans.cancel(caller, site, number, actor))

    return router
