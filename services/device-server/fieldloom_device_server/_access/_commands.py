"""A method's HART command, which is recorded as a write is unless it only reads."""

import contextlib
import uuid
from dataclasses import dataclass, field

from fieldloom.bus import Bus, BusError
from fieldloom.clock import now_us
from fieldloom.descriptions import CommandRequest, ReplyError
from fieldloom.readings import Value
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_NOT_SENT, TunnelResponse
from fieldloom_device_server._access._effects import Effect
from fieldloom_device_server._access._journal import READ_BACK_US, Journal, RefusedError
from fieldloom_device_server._access._news import News
from fieldloom_device_server._access._order import in_words
from fieldloom_device_server._access._targets import Target
from fieldloom_device_server._access._wire import LONGEST_LIFE_US, Wire

_OUTCOMES = {
    True: log.WRITE_OUTCOME_ACCEPTED,
    False: log.WRITE_OUTCOME_REJECTED,
    None: log.WRITE_OUTCOME_UNSPECIFIED,
}


@dataclass(frozen=True, slots=True)
class CommandResult:
    outcome: "log.WriteOutcome.ValueType"
    """Accepted, rejected, not sent, or unspecified where it is unknown."""
    words: str = ""
    """The device's reason or warning, or why it was not sent or not answered."""
    variables: dict[str, Value] = field(default_factory=dict)
    """The decoded reply, as `CommandRequest.variables` gives it."""
    refusal: "pb.Refusal.ValueType" = pb.REFUSAL_UNSPECIFIED
    """Why it was not sent."""


async def send_command(
    bus: Bus,
    journal: Journal,
    news: News,
    target: Target,
    actor: log.Actor,
    block: str,
    request: CommandRequest,
    deadline_us: int,
) -> CommandResult:
    wire, device = Wire(bus, target, actor.user), target.device
    deadline_us = min(deadline_us, now_us() + LONGEST_LIFE_US)
    record = log.BeginWriteRequest(
        id=uuid.uuid4().hex,
        site=device.site,
        tag=device.tag,
        actor=actor,
        blocks=[block],
        detail=_in_words(request),
    )
    try:
        if target.rtu is None:
            raise RefusedError(pb.REFUSAL_UNAVAILABLE, f"{target} is an offline device")
        if request.command.reads:
            return _result(request, await wire.send(request.request(), deadline_us), deadline_us)
        if target.why_read_only:
            raise RefusedError(pb.REFUSAL_READ_ONLY, target.why_read_only)
        async with journal.opened(record, deadline_us):
            result, effect = await _change(wire, target, request, record.id, deadline_us)
            await news.tell(effect.written(target))
            await journal.finish(effect.ending(record.id, target, result.outcome, result.words))
            return result
    except (RefusedError, BusError) as error:
        if not request.command.reads:
            await journal.refuse(record, str(error))
        refusal = error.refusal if isinstance(error, RefusedError) else pb.REFUSAL_UNAVAILABLE
        variables = request.variables(TunnelResponse(outcome=TUNNEL_OUTCOME_NOT_SENT))
        return CommandResult(log.WRITE_OUTCOME_NOT_SENT, str(error), variables, refusal)


async def _change(
    wire: Wire, target: Target, request: CommandRequest, id_: str, deadline_us: int
) -> tuple[CommandResult, Effect]:
    """It is sent even if nothing could be read first: it may be a method's clean-up."""
    described = [name for name in request.read_back if target.description.parameter(name)]
    settings = [name for name in described if target.is_setting(name)]
    before = await wire.fetch(settings, deadline_us)
    effect = Effect(before.sound, before.time_us)
    response = await wire.send(request.request(), deadline_us, id_)
    result = _result(request, response, deadline_us)
    if request.verdict(response).taken is not False:
        after = await wire.fetch(settings, deadline_us + READ_BACK_US)
        effect.after = {name: held for name, held in after.sound.items() if name in settings}
        effect.changed_us = response.sent_us or after.time_us
        effect.touched, effect.settled_us = set(described), effect.changed_us or now_us()
    return result, effect


def _result(request: CommandRequest, response: TunnelResponse, deadline_us: int) -> CommandResult:
    verdict = request.verdict(response)
    try:
        variables = request.variables(response)
    except ReplyError as error:
        unanswered = request.variables(TunnelResponse())
        return CommandResult(log.WRITE_OUTCOME_UNSPECIFIED, str(error), unanswered)
    if response.outcome != TUNNEL_OUTCOME_NOT_SENT:
        return CommandResult(_OUTCOMES[verdict.taken], verdict.words, variables)
    refusal = pb.REFUSAL_EXPIRED if now_us() >= deadline_us else pb.REFUSAL_UNAVAILABLE
    return CommandResult(log.WRITE_OUTCOME_NOT_SENT, verdict.words, variables, refusal)


def _in_words(request: CommandRequest) -> str:
    command, start, arguments = request.command, 0, []
    for item in command.request:
        raw, start = request.data[start : start + item.size], start + item.size
        for argument in (each for each in command.arguments if each is item):
            with contextlib.suppress(ValueError):
                arguments.append(f"{argument.name} {in_words(argument.coding.decode(raw))}")
    given = f" with {', '.join(arguments)}" if arguments else ""
    return f"send {command.name} (HART command {command.number}){given}"
