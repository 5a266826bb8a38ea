"""Comparisons, named configurations, drift and plans, as far as a caller may use them."""

import uuid
from collections.abc import Sequence

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1 import plans_pb2 as plans
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.devices_pb2 import ListDevicesRequest
from fieldloom_ui_gateway._audit import AuditLog, Change
from fieldloom_ui_gateway._searches import SEARCH_TIMEOUT_S
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.access import Caller, Role, checked_part

_READ_TIMEOUT_S = 58.0
"""For two devices to be read, one after the other."""
_AFTER_DEADLINE_S = 30.0
_TAKEN = (log.WRITE_OUTCOME_ACCEPTED, log.WRITE_OUTCOME_ADJUSTED)
_MAY_HAVE_PASSED = (Code.TIMEOUT, Code.INTERNAL)
_FAILURES_SHOWN = 3


class IncompleteError(BusError):
    """Not all that should have been written was. The response has a result for each setting."""

    def __init__(self, code: Code, message: str, response: pb.ApplySettingsResponse) -> None:
        super().__init__(code, message)
        self.response = response


class Configurations:
    def __init__(self, bus: Bus, audit: AuditLog) -> None:
        self._bus = bus
        self._audit = audit

    async def compare(self, caller: Caller, request: pb.CompareRequest) -> pb.CompareResponse:
        _require(caller, Role.VIEWER, request.left.site, request.right.site)
        return await self._bus.request(methods.COMPARE, request, timeout=_READ_TIMEOUT_S)

    async def page(
        self, caller: Caller, site: str | None, request: pb.ListConfigurationsRequest
    ) -> pb.ListConfigurationsResponse:
        request.sites[:], request.all_sites = caller.sites(Role.VIEWER, site)
        method = methods.LIST_CONFIGURATIONS
        return await self._bus.request(method, request, timeout=SEARCH_TIMEOUT_S)

    async def read(self, caller: Caller, request: pb.ReadConfigurationRequest) -> pb.Configuration:
        _require(caller, Role.VIEWER, request.site)
        return (await self._bus.request(methods.READ_CONFIGURATION, request)).configuration

    async def save(
        self,
        caller: Caller,
        request: pb.SaveConfigurationRequest,
        capture: pb.CaptureSettingsRequest | None,
    ) -> tuple[pb.Configuration, Sequence[str]]:
        """With the settings that were left out, since the device's value is not known."""
        new, left_out = request.configuration, list[str]()
        _require(caller, Role.ENGINEER, new.site)
        checked_part(new.name, "name")
        if capture is not None:
            _require(caller, Role.VIEWER, capture.source.site)
            read = await self._bus.request(
                methods.CAPTURE_SETTINGS, capture, timeout=_READ_TIMEOUT_S
            )
            new.settings.extend(read.settings)
            new.origin.CopyFrom(read.origin)
            left_out += read.left_out
        saved = await self._bus.request(methods.SAVE_CONFIGURATION, request)
        return saved.configuration, left_out

    async def retire(self, caller: Caller, request: pb.RetireConfigurationRequest) -> None:
        _require(caller, Role.ENGINEER, request.site)
        await self._bus.request(methods.RETIRE_CONFIGURATION, request)

    async def preview(
        self, caller: Caller, request: pb.ApplySettingsRequest
    ) -> pb.ApplySettingsResponse:
        _require(caller, Role.VIEWER, request.site, request.source.site)
        request.ClearField("order")
        return await self._bus.request(methods.APPLY_SETTINGS, request, timeout=_READ_TIMEOUT_S)

    async def apply(
        self, caller: Caller, request: pb.ApplySettingsRequest, within_s: float
    ) -> pb.ApplySettingsResponse:
        """Raises `IncompleteError` if a setting was refused, or the device did not take it."""
        _require(caller, Role.ENGINEER, request.site)
        _require(caller, Role.VIEWER, request.source.site)
        order = request.order
        order.id, order.deadline_us = uuid.uuid4().hex, _deadline_us(within_s)
        reason = order.actor.reason and f"; reason: {order.actor.reason}"
        change = Change(
            *(order.actor.user, order.actor.computer, request.site, request.tag),
            *("apply_settings", f"from {_in_words(request.source)}{reason}"),
        )
        async with self._audit.recording(change):
            try:
                response = await self._bus.request(
                    methods.APPLY_SETTINGS, request, timeout=within_s + _AFTER_DEADLINE_S
                )
            except BusError as error:
                raise _in_doubt(error) from None
            _check_complete(response)
        return response

    async def set_golden(self, caller: Caller, golden: pb.Golden) -> pb.Golden:
        _require(caller, Role.ENGINEER, golden.site)
        if golden.configuration:
            request = ListDevicesRequest(
                sites=[golden.site], tag=golden.tag, group=golden.group, limit=1
            )
            if not (await self._bus.request(methods.LIST_DEVICES, request)).devices:
                which = golden.tag or f"in a group {golden.group}"
                raise BusError(Code.NOT_FOUND, f"site {golden.site} has no device {which}")
        answer = await self._bus.request(methods.SET_GOLDEN, pb.SetGoldenRequest(golden=golden))
        return answer.golden

    async def golden(
        self, caller: Caller, site: str | None, request: pb.ListGoldenRequest
    ) -> pb.ListGoldenResponse:
        request.sites[:], request.all_sites = caller.sites(Role.VIEWER, site)
        return await self._bus.request(methods.LIST_GOLDEN, request, timeout=SEARCH_TIMEOUT_S)

    async def drift(
        self, caller: Caller, site: str | None, request: pb.ReportDriftRequest
    ) -> pb.ReportDriftResponse:
        request.sites[:], request.all_sites = caller.sites(Role.VIEWER, site)
        return await self._bus.request(methods.REPORT_DRIFT, request, timeout=_READ_TIMEOUT_S)


class Plans:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def add(self, caller: Caller, plan: plans.Plan) -> plans.Plan:
        _require(caller, Role.ENGINEER, plan.site)
        request = plans.AddPlanRequest(plan=plan)
        return (await self._bus.request(methods.ADD_PLAN, request, timeout=_READ_TIMEOUT_S)).plan

    async def review(
        self, caller: Caller, site: str | None, request: plans.ListPlansRequest
    ) -> plans.ListPlansResponse:
        request.sites[:], request.all_sites = caller.sites(Role.VIEWER, site)
        return await self._bus.request(methods.REVIEW_PLANS, request, timeout=_READ_TIMEOUT_S)

    async def apply(
        self, caller: Caller, request: plans.ApplyPlanRequest, within_s: float
    ) -> plans.Plan:
        _require(caller, Role.ENGINEER, request.site)
        request.deadline_us, wait_s = _deadline_us(within_s), within_s + _AFTER_DEADLINE_S
        try:
            return (await self._bus.request(methods.APPLY_PLAN, request, timeout=wait_s)).plan
        except BusError as error:
            raise _in_doubt(error) from None

    async def cancel(self, caller: Caller, site: str, number: int, actor: log.Actor) -> plans.Plan:
        _require(caller, Role.ENGINEER, site)
        request = plans.DecidePlanRequest(
            site=site,
            number=number,
            state=plans.PLAN_STATE_CANCELLED,
            decision=plans.PlanDecision(id=uuid.uuid4().hex, actor=actor),
        )
        return (await self._bus.request(methods.DECIDE_PLAN, request)).plan


def _require(caller: Caller, role: Role, *sites: str) -> None:
    for site in sites:
        caller.require(role, checked_part(site, "site"))


def _deadline_us(within_s: float) -> int:
    return now_us() + int(within_s * SECOND_US)


def _in_doubt(error: BusError) -> BusError:
    if error.code not in _MAY_HAVE_PASSED:
        return error
    why = f"the outcome is unknown, and the device may or may not have been changed: {error}"
    return BusError(Code.TIMEOUT, why)


def _in_words(source: pb.SettingsSource) -> str:
    if source.predecessor:
        return "the device that it replaced"
    if source.configuration:
        version = f", version {source.version}" if source.version else ""
        return f"configuration {source.site}/{source.configuration}{version}"
    then = f" as of {format_time(source.at_us)}" if source.at_us else ""
    return f"{source.site}/{source.tag}{then}"


def _check_complete(response: pb.ApplySettingsResponse) -> None:
    results = [step.result for step in response.steps if step.HasField("result")]
    failed = [each for each in results if each.outcome not in _TAKEN]
    causes = [(s.parameter, s.why) for s in response.steps if s.action == pb.APPLY_ACTION_REFUSE]
    causes += ((each.parameter, each.detail) for each in failed)
    if not causes:
        return
    words = (why if why.startswith(name) else f"{name}: {why}" for name, why in causes)
    detail = "; ".join(list(words)[:_FAILURES_SHOWN])
    if any(each.outcome == log.WRITE_OUTCOME_UNSPECIFIED for each in failed):
        raise IncompleteError(Code.TIMEOUT, f"an outcome is unknown; {detail}", response)
    taken = len(results) - len(failed)
    done = f"the device took {taken} of {taken + len(causes)}" if taken else "nothing was changed"
    raise IncompleteError(Code.CONFLICT, f"{done}; {detail}", response)
