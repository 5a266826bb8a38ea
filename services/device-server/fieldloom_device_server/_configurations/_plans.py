"""Planned changes: checking a new one, showing them, and applying one when an engineer says so."""

import asyncio
import contextlib
import uuid
from collections import defaultdict
from collections.abc import Sequence

from fieldloom.bus import MAX_REPLY_BYTES, Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.descriptions import AnyDescription, AnyParameter, SettingError
from fieldloom.names import fold
from fieldloom.v1 import configurations_pb2 as configurations
from fieldloom.v1 import plans_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.parameters_pb2 import ReadParametersRequest
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._access._order import as_held
from fieldloom_device_server._configurations._applying import Applier
from fieldloom_device_server._configurations._preview import Wish
from fieldloom_device_server._configurations._settings import Entry, Settings, entries_of
from fieldloom_device_server._configurations._sources import Sources

_MOST_REVIEWED = 100
_SEARCH_TIMEOUT_S = 20.0
_TRIES, _PAUSE_S = 5, 1.0
_TAKEN = {log.WRITE_OUTCOME_ACCEPTED, log.WRITE_OUTCOME_ADJUSTED}


class Plans:
    def __init__(
        self, bus: Bus, parameters: Parameters, sources: Sources, applier: Applier
    ) -> None:
        self._bus = bus
        self._parameters = parameters
        self._sources = sources
        self._applier = applier

    async def until(self, site: str, tag: str, until_us: int) -> Sequence[log.Setting]:
        request = pb.ListPlansRequest(
            sites=[site], tag=tag, to_us=until_us, states=[pb.PLAN_STATE_PENDING], limit=1000
        )
        settings: list[log.Setting] = []
        while True:
            page = await self._bus.request(methods.LIST_PLANS, request, timeout=_SEARCH_TIMEOUT_S)
            settings += (each for plan in page.plans for each in plan.settings)
            if not page.next_cursor:
                return settings
            request.cursor = page.next_cursor

    async def add(self, request: pb.AddPlanRequest) -> pb.AddPlanResponse:
        """Ranges and units are those of the plan's own time. A mode may change until then."""
        plan = request.plan
        if plan.time_us <= now_us():
            raise BusError(Code.INVALID, "time: a change is planned for the future")
        device, description = await self._parameters.describe(plan.site, plan.tag)
        plan.site, plan.tag = device.site, device.tag
        planned = [(_settable(description, each.parameter), each) for each in plan.settings]
        values = {}
        if needs := description.needs(parameter.name for parameter, _ in planned):
            view = ReadParametersRequest(
                site=plan.site, tag=plan.tag, names=needs, at_us=plan.time_us
            )
            values = {e.name: e.value for e, _ in await self._sources.values(view, description)}
        for parameter, setting in planned:
            with contextlib.suppress(ValueError):
                asked = value_from_proto(setting.value)
                asked = parameter.shape.coerce(asked, values.get(parameter.name))
                values[parameter.name] = as_held(parameter, asked)
        for parameter, setting in planned:
            try:
                value = parameter.check(value_from_proto(setting.value), values)
            except SettingError as error:
                raise BusError(Code.INVALID, str(error)) from None
            setting.parameter, setting.unit = parameter.name, parameter.unit_in(values)
            setting.value.CopyFrom(value_to_proto(value))
        return await self._bus.request(methods.STORE_PLAN, request)

    async def review(self, request: pb.ListPlansRequest) -> pb.ListPlansResponse:
        request.limit = min(request.limit or _MOST_REVIEWED, _MOST_REVIEWED)
        while True:
            page = await self._bus.request(methods.LIST_PLANS, request, timeout=_SEARCH_TIMEOUT_S)
            of_devices = defaultdict(list)
            for plan in page.plans:
                if plan.state == pb.PLAN_STATE_PENDING:
                    of_devices[fold(plan.site), fold(plan.tag)].append(plan)
            await asyncio.gather(*map(self._add_present, of_devices.values()))
            if page.ByteSize() <= MAX_REPLY_BYTES or len(page.plans) == 1:
                return page
            request.limit = len(page.plans) // 2

    async def apply(self, request: pb.ApplyPlanRequest) -> pb.ApplyPlanResponse:
        """The claim is stored first, so a second request, or a restart, cannot send it again."""
        decide = pb.DecidePlanRequest(
            site=request.site,
            number=request.number,
            state=pb.PLAN_STATE_APPLYING,
            decision=pb.PlanDecision(id=uuid.uuid4().hex, actor=request.actor),
            early=request.early,
        )
        plan = (await self._bus.request(methods.DECIDE_PLAN, decide)).plan
        decision, settings = decide.decision, entries_of(plan.settings, given=True)
        order = configurations.ApplyOrder(
            id=decision.id, actor=request.actor, deadline_us=request.deadline_us
        )
        order.actor.reason = request.actor.reason or plan.actor.reason
        try:
            wish = Wish(settings, with_identity=True, named=settings.keys())
            standing, steps = await self._applier.look(plan.site, plan.tag, wish)
            await self._applier.write(standing, steps, order, f"plan {plan.number}")
        except BusError as error:
            decide.state, decision.detail = pb.PLAN_STATE_PENDING, str(error)
        else:
            decision.steps.extend(steps)
            decide.state, decision.detail = _outcome(steps)
        for _ in range(_TRIES):
            with contextlib.suppress(BusError):
                ended = await self._bus.request(methods.DECIDE_PLAN, decide)
                return pb.ApplyPlanResponse(plan=ended.plan)
            await asyncio.sleep(_PAUSE_S)
        raise BusError(Code.TIMEOUT, "the outcome could not be stored: see the transactions")

    async def _add_present(self, plans: Sequence[pb.Plan]) -> None:
        names = {each.parameter for plan in plans for each in plan.settings}
        view = ReadParametersRequest(site=plans[0].site, tag=plans[0].tag, names=names)
        present: Settings = {}
        why = "the device has no such parameter"
        try:
            present = {fold(e.name): e for e, _ in await self._sources.values(view, None)}
        except BusError as error:
            why = str(error)
        for plan in plans:
            for name in (each.parameter for each in plan.settings):
                entry = present.get(fold(name)) or Entry(name, None, unknown=why)
                plan.present.append(entry.to_proto())


def _settable(description: AnyDescription, name: str) -> AnyParameter:
    if (parameter := description.parameter(name)) is None:
        raise BusError(Code.NOT_FOUND, f"the device has no parameter {name[:128]!r}")
    if not parameter.writable:
        raise BusError(Code.INVALID, f"{parameter.name}: the parameter is read-only")
    if not parameter.info.config:
        raise BusError(Code.INVALID, f"{parameter.name}: only a setting can be planned")
    return parameter


def _outcome(steps: Sequence[configurations.ApplyStep]) -> tuple["pb.PlanState.ValueType", str]:
    """A plan of which nothing reached the device is still to be done."""
    refused = [step for step in steps if step.action == configurations.APPLY_ACTION_REFUSE]
    results = [step.result for step in steps if step.HasField("result")]
    details = [f"{step.parameter}: {step.why}" for step in refused] or [
        each.detail
        if each.detail.startswith(each.parameter)
        else f"{each.parameter}: {each.detail}"
        for each in results
        if each.detail
    ]
    outcomes, detail = {each.outcome for each in results}, "; ".join(details)
    if refused or outcomes == {log.WRITE_OUTCOME_NOT_SENT}:
        return pb.PLAN_STATE_PENDING, detail
    if log.WRITE_OUTCOME_UNSPECIFIED in outcomes:
        return pb.PLAN_STATE_UNSPECIFIED, detail
    if outcomes <= _TAKEN:
        return pb.PLAN_STATE_APPLIED, detail if results else "the device held it already"
    return pb.PLAN_STATE_FAILED, detail
