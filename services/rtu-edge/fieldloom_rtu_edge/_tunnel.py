"""Requests from the host for one device. Each ends by its deadline, and a change acts once."""

import asyncio
import time
from collections.abc import Callable

import structlog
from prometheus_client import Counter

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, now_us
from fieldloom.site import Channel
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._deadline import SEND_BY_US, check_deadline
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._driver import Driver, Passage, Reply
from fieldloom_rtu_edge._failures import BusyError, NoReplyError, WireError
from fieldloom_rtu_edge._schedule import busy_pause

_LONGEST_LIFE_US = 120 * SECOND_US
_CLOCK_TOLERANCE_US = 5 * SECOND_US
_REMEMBER_S = 300.0
_MOST_REMEMBERED = 50_000

_TUNNELLED = Counter("fieldloom_tunnelled", "Tunnelled requests", ["kind", "outcome"])

_log = structlog.get_logger()


class Tunnel:
    def __init__(self, cache: Cache, owner: Callable[[Device], tuple[Channel, Driver]]) -> None:
        self._cache = cache
        self._owner = owner
        self._started_us = now_us()
        self._changes: dict[str, tuple[float, asyncio.Future[pb.TunnelResponse]]] = {}
        """The latest requests that change a device, by id, oldest first."""

    async def carry(self, request: pb.TunnelRequest) -> pb.TunnelResponse:
        if request.id in self._changes:
            return await asyncio.shield(self._changes[request.id][1])
        _check(request)
        if (device := self._cache.find(request.tag)) is None:
            raise BusError(Code.NOT_FOUND, f"RTU {self._cache.rtu} has no device {request.tag}")
        channel, driver = self._owner(device)
        passage = driver.passage(device, request)
        if not passage.changes:
            return _counted("read", await _deliver(passage, request, channel.retries))
        if not channel.writable:
            why = f"channel {channel.name} is read-only: its site file does not say writable: true"
            raise BusError(Code.FORBIDDEN, why)
        if request.issued_us < self._started_us and now_us() < request.deadline_us:
            # An earlier run may have carried it out, and this one cannot know.
            return pb.TunnelResponse(cause="the RTU has restarted since the command was issued")
        return await self._change(passage, request)

    async def _change(self, passage: Passage, request: pb.TunnelRequest) -> pb.TunnelResponse:
        now = time.monotonic()
        while self._changes and next(iter(self._changes.values()))[0] < now - _REMEMBER_S:
            del self._changes[next(iter(self._changes))]
        if len(self._changes) >= _MOST_REMEMBERED:
            raise BusError(Code.BUSY, "too many changes in the last minutes")
        outcome: asyncio.Future[pb.TunnelResponse] = asyncio.get_running_loop().create_future()
        self._changes[request.id] = (now, outcome)
        response = pb.TunnelResponse(cause="the RTU failed, or stopped, while it was sending")
        try:
            response = await _deliver(passage, request, retries=0)
        finally:
            outcome.set_result(response)
        _log.info(
            "a change was tunnelled",
            tag=request.tag,
            user=request.user,
            command_id=request.id,
            outcome=_word(response),
        )
        return _counted("change", response)


def _check(request: pb.TunnelRequest) -> None:
    if not 0 < len(request.id) <= 128 or not request.user:
        raise BusError(Code.INVALID, "a command needs an id and a user")
    if not 0 < request.deadline_us - request.issued_us <= _LONGEST_LIFE_US:
        raise BusError(Code.INVALID, "a command needs a deadline within 2 minutes of its issue")
    if request.issued_us > now_us() + _CLOCK_TOLERANCE_US:
        # By this clock it would not expire when its sender thinks that it does.
        raise BusError(Code.INVALID, "the command is from the future: the clocks are out of step")


async def _deliver(passage: Passage, request: pb.TunnelRequest, retries: int) -> pb.TunnelResponse:
    sent_us = 0

    async def exchange() -> Reply:
        nonlocal sent_us
        if not passage.is_in_place():
            raise NoReplyError("the device has left, or has been replaced")
        before = SEND_BY_US.set(request.deadline_us)
        try:
            check_deadline()
            sent_us = now_us()
            return await passage.exchange()
        finally:
            SEND_BY_US.reset(before)

    failures = busy_replies = 0
    cause = ""
    try:
        async with asyncio.timeout((request.deadline_us - now_us()) / SECOND_US):
            while True:
                try:
                    reply = await passage.in_turn(exchange)
                except BusyError as error:
                    busy_replies, cause = busy_replies + 1, str(error)
                    await asyncio.sleep(busy_pause(busy_replies) or 2.0)
                except (WireError, BusError) as error:
                    failures, cause = failures + 1, str(error)
                    if failures > retries:
                        break
                else:
                    return pb.TunnelResponse(
                        outcome=pb.TUNNEL_OUTCOME_ANSWERED,
                        sent_us=sent_us,
                        hart=reply if isinstance(reply, pb.HartReply) else None,
                        modbus=reply if isinstance(reply, pb.ModbusReply) else None,
                        nodes=reply if isinstance(reply, pb.NodeReply) else None,
                    )
    except TimeoutError:
        cause = cause or ("no reply by the deadline" if sent_us else "the command has expired")
    outcome = pb.TUNNEL_OUTCOME_UNSPECIFIED if sent_us else pb.TUNNEL_OUTCOME_NOT_SENT
    return pb.TunnelResponse(outcome=outcome, cause=cause, sent_us=sent_us)


def _counted(kind: str, response: pb.TunnelResponse) -> pb.TunnelResponse:
    _TUNNELLED.labels(kind, _word(response)).inc()
    return response


def _word(response: pb.TunnelResponse) -> str:
    words = {pb.TUNNEL_OUTCOME_ANSWERED: "answered", pb.TUNNEL_OUTCOME_NOT_SENT: "not_sent"}
    return words.get(response.outcome, "unknown")
