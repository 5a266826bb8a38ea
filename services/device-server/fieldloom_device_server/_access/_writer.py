"""A write from its request to its answer."""

import asyncio
import hashlib
from collections.abc import Mapping

import structlog
from prometheus_client import Counter

from fieldloom.bus import Bus, BusError, Code
from fieldloom.clock import now_us
from fieldloom.descriptions import values_of
from fieldloom.names import MAX_PART_LENGTH, check_part, fold
from fieldloom.readings import Value
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.values import value_from_proto
from fieldloom_device_server._access._effects import Effect
from fieldloom_device_server._access._hooks import EditAction, RunEditAction
from fieldloom_device_server._access._jobs import Jobs
from fieldloom_device_server._access._journal import (
    READ_BACK_US,
    Journal,
    RefusedError,
    RepeatedError,
    expired,
    settings_of,
)
from fieldloom_device_server._access._keeping import keep_offline
from fieldloom_device_server._access._news import News
from fieldloom_device_server._access._order import TAKEN, Order, in_words
from fieldloom_device_server._access._present import Present
from fieldloom_device_server._access._sending import Sending
from fieldloom_device_server._access._targets import Target, Targets
from fieldloom_device_server._access._turns import seconds_until
from fieldloom_device_server._access._wire import LONGEST_LIFE_US, Wire

MAX_SETTINGS = 1000

_MAX_ID_LENGTH = 100
_MAX_REASON_LENGTH = 4096
_UNRECORDED = "the database did not confirm it in time"

_SETTINGS = Counter("fieldloom_settings_written", "Settings, by their outcome", ["outcome"])

_log = structlog.get_logger()


class Writer:
    def __init__(
        self, bus: Bus, targets: Targets, journal: Journal, news: News, present: Present, jobs: Jobs
    ) -> None:
        self._bus = bus
        self._targets = targets
        self._journal = journal
        self._news = news
        self._present = present
        self._jobs = jobs
        self._under_way: dict[str, tuple[bytes, asyncio.Task[pb.WriteParametersResponse]]] = {}

    async def write(
        self, request: pb.WriteParametersRequest, actions: RunEditAction | None
    ) -> pb.WriteParametersResponse:
        _check(request)
        id_, digest = request.id, _digest(request)
        if (answer := self._news.answer_to(id_)) is not None:
            _check_repeat(answer.digest, digest)
            return answer.response
        if id_ not in self._under_way:
            task = self._jobs.admit(self._carry_out(request, actions))
            self._under_way[id_] = digest, task
            task.add_done_callback(lambda _: self._under_way.pop(id_))
        _check_repeat(self._under_way[id_][0], digest)
        return await asyncio.shield(self._under_way[id_][1])

    async def _carry_out(
        self, request: pb.WriteParametersRequest, actions: RunEditAction | None
    ) -> pb.WriteParametersResponse:
        deadline_us = min(request.deadline_us, now_us() + LONGEST_LIFE_US)
        record = _record(request)
        try:
            target = await self._targets.find(request.site, request.tag)
            if request.description_id not in ("", target.description.id):
                raise BusError(Code.CONFLICT, f"the description of {target} has just changed")
            order = Order(target, request)
            record.site, record.tag = target.device.site, target.device.tag
            order.check_alone()
            if target.rtu is None and target.description.protocol != "none":
                actions = None  # They are procedures for the device, which is not there.
            try:
                await self._prepare(order, request.actor, deadline_us, actions)
                effect = await self._open(order, record, deadline_us) if order.waiting else None
            except RefusedError as error:
                order.refuse(order.waiting, error.refusal, str(error))
                effect = None
        except RepeatedError:
            # Another replica may still be at it. One that has stopped will never say.
            if (answer := await self._news.wait_for_answer(request.id, deadline_us)) is None:
                raise
            _check_repeat(answer.digest, _digest(request))
            return answer.response
        except BusError as error:
            await self._journal.refuse(record, str(error))
            raise
        if effect is None:
            await self._journal.refuse(record, order.summary()[1])
        else:
            written = pb.Written(site=record.site, tag=record.tag)
            if actions and await self._follow_up(order, effect, record, deadline_us, actions):
                _log.warning("a post-edit action failed", device=str(target), write=request.id)
            written.id, written.digest = request.id, _digest(request)
            written.response.CopyFrom(order.response())
            await self._news.tell(written)
        for result in order.results.values():
            _SETTINGS.labels(log.WriteOutcome.Name(result.outcome)[14:].lower()).inc()
        return order.response()

    async def _prepare(
        self, order: Order, actor: log.Actor, deadline_us: int, actions: RunEditAction | None
    ) -> None:
        target = order.target
        if order.waiting and now_us() >= deadline_us:
            raise expired("before it could be sent")
        if order.waiting and target.rtu is not None and not target.rtu_answers:
            why = f"{target} cannot be reached: its RTU, {target.rtu.name}, does not answer"
            raise RefusedError(pb.REFUSAL_UNAVAILABLE, why)
        guarded = [name for name in order.waiting if target.parameter(name).pre_edit]
        if actions is None or not guarded:
            return
        old = await self._present.read(target, guarded)
        for parameter in map(target.parameter, guarded):
            name, method = parameter.name, parameter.pre_edit
            if method is not None and name in order.waiting:
                values = old[name].value, order.waiting[name]
                action = EditAction(
                    target.device,
                    target.description,
                    parameter,
                    method,
                    *values,
                    actor,
                    deadline_us,
                )
                if (veto := await _run(actions, action)) is not None:
                    order.refuse([name], pb.REFUSAL_VETOED, f"{name}: {veto}")
                    order.withhold()

    async def _open(self, order: Order, record: log.BeginWriteRequest, deadline_us: int) -> Effect:
        target = order.target
        record.requested.extend(settings_of(order.requested()))
        record.blocks.extend(_blocks(target, order.waiting))
        async with self._journal.opened(record, deadline_us):
            effect = Effect()
            if not self._targets.still_stands(target):
                why = f"{target} has gone, or was replaced, while the write waited"
                order.refuse(order.waiting, pb.REFUSAL_UNAVAILABLE, why)
            elif target.rtu is None:
                effect = await keep_offline(self._bus, order)
            else:
                wire = Wire(self._bus, target, record.actor.user)
                sending = Sending(wire, order, record.id, deadline_us)
                await sending.run()
                effect = sending.effect
            await self._news.tell(effect.written(target))
            recorded = await self._journal.finish(
                effect.ending(record.id, target, *order.summary())
            )
        if target.rtu is None and not recorded:
            for result in (r for r in order.results.values() if r.outcome in TAKEN):
                result.outcome, result.detail = log.WRITE_OUTCOME_UNSPECIFIED, _UNRECORDED
                result.ClearField("value")
        return effect

    async def _follow_up(
        self,
        order: Order,
        effect: Effect,
        record: log.BeginWriteRequest,
        deadline_us: int,
        actions: RunEditAction,
    ) -> bool:
        """Whether an action failed. The value stays written, and its result says so."""
        target, old, failed = order.target, values_of(effect.before), False
        for name, result in order.results.items():
            if result.outcome not in TAKEN or (method := target.parameter(name).post_edit) is None:
                continue
            action = EditAction(
                target.device,
                target.description,
                target.parameter(name),
                method,
                old.get(name),
                value_from_proto(result.value),
                record.actor,
                deadline_us + READ_BACK_US,
            )
            if (why := await _run(actions, action)) is not None:
                failure = f"the action that follows the write failed: {why}"
                result.detail, failed = "; ".join(filter(None, (result.detail, failure))), True
        return failed


async def _run(actions: RunEditAction, action: EditAction) -> str | None:
    try:
        async with asyncio.timeout(seconds_until(action.deadline_us)):
            return await actions(action)
    except TimeoutError:
        return "its action did not end in time"
    except BusError as error:
        return str(error)


def _blocks(target: Target, settings: Mapping[str, Value]) -> list[str]:
    own = list(map(target.parameter, settings))
    related = (target.parameter(name) for each in own for name in each.refreshes)
    return sorted({each.block for each in [*own, *(p for p in related if p.info.config)]})


def _record(request: pb.WriteParametersRequest) -> log.BeginWriteRequest:
    detail = ", ".join(
        f"set {each.parameter} to {in_words(value_from_proto(each.value), each.unit)}"
        for each in request.settings
    )
    return log.BeginWriteRequest(
        id=request.id, site=request.site, tag=request.tag, actor=request.actor, detail=detail
    )


def _digest(request: pb.WriteParametersRequest) -> bytes:
    content = pb.WriteParametersRequest(
        actor=log.Actor(user=request.actor.user),
        site=fold(request.site),
        tag=fold(request.tag),
        settings=request.settings,
    )
    return hashlib.sha256(content.SerializeToString(deterministic=True)).digest()


def _check_repeat(first: bytes, digest: bytes) -> None:
    if first != digest:
        raise BusError(Code.CONFLICT, "this id or key was used before, for another write")


def _check(request: pb.WriteParametersRequest) -> None:
    actor = request.actor
    try:
        check_part(request.site, "site")
        check_part(request.tag, "tag")
        check_part(actor.user.replace("/", "-"), "user")
        for setting in request.settings:
            check_part(setting.parameter, "parameter")
        if not (0 < len(request.id) <= _MAX_ID_LENGTH and request.id.isprintable()):
            raise ValueError(f"a write needs an id of 1 to {_MAX_ID_LENGTH} visible characters")
        if not 0 < len(request.settings) <= MAX_SETTINGS:
            raise ValueError(f"a write holds 1 to {MAX_SETTINGS:,} settings")
        if len(actor.reason) > _MAX_REASON_LENGTH or len(actor.computer) > MAX_PART_LENGTH:
            raise ValueError("the reason, or the computer's name, is too long")
        if request.deadline_us <= 0:
            raise ValueError("a write needs a deadline")
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None
