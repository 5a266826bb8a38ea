"""Sending one command to one device, directly or through its gateway."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from fieldloom.hart import (
    Address,
    Command,
    DeviceStatus,
    Frame,
    LongAddress,
    MalformedError,
    Outcome,
    RelayReply,
    RelayRequest,
    ResponseCode,
    response_text,
)
from fieldloom_rtu_edge._failures import (
    BusyError,
    GarbledError,
    NoReplyError,
    TimedOutError,
    WireError,
)
from fieldloom_rtu_edge._schedule import busy_pause

Exchange: TypeAlias = Callable[[Frame], Awaitable[Frame]]
Heard: TypeAlias = Callable[[Frame], None]
Parsed = TypeVar("Parsed")


_LASTING_REFUSALS = frozenset({2, 3, 4, 5, 17, 18, 19, 20, ResponseCode.NOT_IMPLEMENTED})
"""The same request would get these again. Others, such as "access restricted", may pass."""


class Gateway:
    """Some take command 77, and some a sub-device's own address. It learns which works."""

    def __init__(self, address: LongAddress, *, direct: bool = False) -> None:
        self.address = address
        self.is_known = direct
        """Whether a sub-device has answered in the present style."""
        self._fixed = direct
        self._relays = not direct
        self._failures: Counter[Address] = Counter()
        """Of each sub-device, since any last answered."""

    def relays_to(self, address: Address) -> bool:
        failures = 0 if self._fixed else self._failures[address]
        other_style = failures % 4 == 3 if self.is_known else failures % 2 == 1
        return self._relays != other_style

    def is_trying(self, relayed: bool) -> bool:
        return not self.is_known or relayed != self._relays

    def worked(self, relayed: bool) -> None:
        self._relays, self.is_known = relayed, True
        self._failures.clear()

    def failed(self, address: Address) -> None:
        self._failures[address] += 1


@dataclass(frozen=True)
class Route:
    address: Address
    gateway: Gateway | None = None
    card: int = 0
    channel: int = 0

    @property
    def loop(self) -> tuple[int, int]:
        return self.card, self.channel


async def send(
    exchange: Exchange, route: Route, command: int, data: bytes = b"", *, heard: Heard
) -> Frame:
    """One exchange. Returns the device's own reply, which may be a refusal.

    `heard` gets every reply that holds a device's status, a gateway's and a busy one too: a bit
    such as cold start may show in no other.
    """

    def delivered(reply: Frame) -> Frame:
        if reply.outcome is Outcome.COMMUNICATION_ERROR:
            raise NoReplyError(response_text(reply.response_code))
        # A gateway may send these in a sub-device's name, with a status byte of its own making.
        in_doubt = (
            reply.outcome is Outcome.RETRY_LATER or reply.response_code == ResponseCode.DELAYED_DEAD
        )
        if not in_doubt or reply.device_status & DeviceStatus.COLD_START:
            heard(reply)
        if reply.outcome is Outcome.RETRY_LATER:
            raise BusyError(response_text(reply.response_code))
        if in_doubt:
            raise NoReplyError(response_text(reply.response_code))
        return reply

    request = Frame.request(route.address, command, data)
    if (gateway := route.gateway) is None:
        return delivered(await exchange(request))
    relayed = gateway.relays_to(route.address)
    try:
        if relayed:
            relay = RelayRequest(route.card, route.channel, request).encode()
            outer = await exchange(Frame.request(gateway.address, Command.RELAY, relay))
            reply = delivered(_unwrapped(delivered(outer), request))
        else:
            reply = await exchange(request)
            if gateway.is_trying(relayed) and reply.outcome is Outcome.ERROR:
                # This may be the gateway's own word on a frame that it does not route.
                raise NoReplyError(
                    f"no answer at its own address: {response_text(reply.response_code)}"
                )
            delivered(reply)
    except BusyError:
        raise
    except WireError:
        gateway.failed(route.address)
        raise
    gateway.worked(relayed)
    return reply


def _unwrapped(outer: Frame, request: Frame) -> Frame:
    if not outer.succeeded:
        raise NoReplyError(f"its gateway cannot reach it: {response_text(outer.response_code)}")
    reply = parsed(RelayReply.parse, outer).frame
    if not reply.answers(request):
        raise GarbledError("the gateway relayed the reply to another request")
    return reply


def parsed(parse: Callable[[bytes], Parsed], reply: Frame) -> Parsed:
    try:
        return parse(reply.data)
    except MalformedError as error:
        raise GarbledError(f"the reply is garbled: {error}") from None


class Asker:
    """For questions outside the poll cycle. It repeats a lost request, and waits out a busy one."""

    def __init__(
        self, exchange: Exchange, retries: int, *, lossy: bool, heard: Heard = lambda reply: None
    ) -> None:
        self._exchange = exchange
        self._retries = retries
        self._lossy = lossy
        self._heard = heard
        self.unanswered = 0
        """How many questions have had no answer, or a refusal that may pass."""

    async def reply(
        self, route: Route, command: int, data: bytes = b"", *, expected: bool = True
    ) -> Frame:
        """Where no device is `expected`, silence is taken for an answer the first time."""
        failures = busy_replies = 0
        while True:
            try:
                return await send(self._exchange, route, command, data, heard=self._heard)
            except BusyError:
                busy_replies += 1
                if (pause_s := busy_pause(busy_replies)) is None:
                    self.unanswered += 1
                    raise
                await asyncio.sleep(pause_s)
            except WireError as error:
                failures += 1
                ignored = isinstance(error, TimedOutError) and not (self._lossy and expected)
                untried = route.gateway and not route.gateway.is_known and failures == 1
                if not untried and (ignored or failures > self._retries):
                    self.unanswered += 1
                    raise

    async def optional_reply(self, route: Route, command: int, data: bytes = b"") -> Frame | None:
        """`None` where the device refuses or ignores the command."""
        try:
            reply = await self.reply(route, command, data)
        except WireError:
            return None
        self.unanswered += not reply.succeeded and reply.response_code not in _LASTING_REFUSALS
        return reply if reply.succeeded else None

    async def optional(
        self, route: Route, command: int, parse: Callable[[bytes], Parsed], data: bytes = b""
    ) -> Parsed | None:
        reply = await self.optional_reply(route, command, data)
        try:
            return None if reply is None else parse(reply.data)
        except MalformedError:
            return None
