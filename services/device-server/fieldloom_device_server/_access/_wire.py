"""Requests for one device, through its RTU's tunnel."""

import uuid
from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import Held, ReplyError
from fieldloom.hart import Identity
from fieldloom.readings import Kind, Quality, Reason, shortest_float32
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom_device_server._access._targets import Target

LONGEST_LIFE_US = 120 * SECOND_US
"""Of a request in the tunnel."""

_REPLY_TRAVEL_S = 1.0
_MAY_HAVE_PASSED = (Code.TIMEOUT, Code.INTERNAL)
_MOST_SILENCES = 2
"""In a row. One alone may be a command that the device ignores."""
_GATEWAY_FAILED = (10, 11)
_TOO_LONG = 3
"""The Modbus exception with which some devices answer a read over a hole."""


@dataclass
class Fetched:
    """A name that is in neither mapping, the device does not have."""

    held: dict[str, Held] = field(default_factory=dict)
    failures: dict[str, ReplyError] = field(default_factory=dict)
    answered: bool = False
    time_us: int = 0
    """Of the last request that was answered, by the RTU's clock."""

    @property
    def silence(self) -> str:
        """Why the device gave no answer at all. Empty if it did, or was not asked."""
        return "" if self.answered else next(map(str, self.failures.values()), "")

    @property
    def sound(self) -> dict[str, Held]:
        """Those that can be relied on."""
        return {
            name: each
            for name, each in self.held.items()
            if each.value is not None and each.status.quality is not Quality.BAD
        }


class Wire:
    def __init__(self, bus: Bus, target: Target, user: str) -> None:
        self._bus = bus
        self._target = target
        self._user = user

    async def send(
        self, request: pb.TunnelRequest, deadline_us: int, id_: str = ""
    ) -> pb.TunnelResponse:
        """Once. The outcome is `NOT_SENT` only where that is certain."""
        device, issued_us = self._target.device, now_us()
        if issued_us >= deadline_us:
            return _not_sent("its time ran out")
        if not self._target.rtu_answers:
            return _not_sent(f"its RTU, {device.rtu}, does not answer")
        if request.HasField("hart"):
            if not device.hart.reply:
                return _not_sent("the device has not been identified")
            request.hart.unique_id = bytes(Identity.parse(device.hart.reply).address)
        request.id, request.user, request.tag = id_ or uuid.uuid4().hex, self._user, device.tag
        request.issued_us = issued_us
        request.deadline_us = min(deadline_us, issued_us + LONGEST_LIFE_US)
        wait_s = (request.deadline_us - issued_us) / SECOND_US + _REPLY_TRAVEL_S
        method = methods.RTU_TUNNEL.at(device.site, device.rtu)
        try:
            return await self._bus.request(method, request, timeout=wait_s)
        except BusError as error:
            if error.code in _MAY_HAVE_PASSED:
                return pb.TunnelResponse(cause=str(error))
            return _not_sent(str(error))

    async def fetch(
        self, names: Iterable[str], deadline_us: int, *, last: Collection[str] = ()
    ) -> Fetched:
        """In the fewest requests, of which those for `last` go last."""
        description, fetched = self._target.description, Fetched()
        plan = description.plan_reads(names)
        reads = deque(sorted(plan, key=lambda read: any(name in last for name in read.names)))
        silences: list[ReplyError] = []
        while reads:
            read = reads.popleft()
            if len(silences) == _MOST_SILENCES:
                fetched.failures |= dict.fromkeys(read.names, silences[-1])
                continue
            response = await self.send(read.request(), deadline_us)
            if response.modbus.exception in _GATEWAY_FAILED:
                response = pb.TunnelResponse(cause="the device does not answer its gateway")
            if response.outcome == pb.TUNNEL_OUTCOME_ANSWERED:
                fetched.answered, fetched.time_us = True, response.sent_us or now_us()
                silences.clear()
            try:
                fetched.held |= read.decode(response)
            except ReplyError as error:
                divisible = error.unsupported or response.modbus.exception == _TOO_LONG
                if divisible and (smaller := read.smaller()):
                    reads.extendleft(reversed(smaller))
                    continue
                fetched.failures |= dict.fromkeys(read.names, error)
                if error.reason is Reason.NO_REPLY:
                    silences.append(error)
        fetched.held = {
            n: self._as_meant(n, h) for n, h in description.with_units(fetched.held).items()
        }
        return fetched

    def _as_meant(self, name: str, held: Held) -> Held:
        if isinstance(held.value, float) and self._target.parameter(name).info.kind is Kind.FLOAT32:
            return held._replace(value=shortest_float32(held.value))
        return held


def _not_sent(cause: str) -> pb.TunnelResponse:
    return pb.TunnelResponse(outcome=pb.TUNNEL_OUTCOME_NOT_SENT, cause=cause)
