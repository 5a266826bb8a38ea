"""HART-IP sessions, from the initiate to the close."""

import asyncio
import time
from collections import Counter
from dataclasses import replace

import structlog

from fieldloom.hart import (
    CheckByteError,
    CommunicationError,
    Frame,
    FrameKind,
    MalformedError,
    Message,
    MessageId,
    MessageKind,
    MessageStatus,
    SessionInitiate,
)
from fieldloom_device_server._hart_ip._allowance import Allowance
from fieldloom_device_server._hart_ip._errands import Errand
from fieldloom_device_server._hart_ip._gateway import Walk
from fieldloom_device_server._hart_ip._jobs import Jobs
from fieldloom_device_server._hart_ip._links import Link
from fieldloom_device_server._hart_ip._metrics import SESSIONS, TURNED_AWAY
from fieldloom_device_server._hart_ip._repeats import Exchange, Repeats
from fieldloom_device_server._hart_ip._routing import Router
from fieldloom_device_server._hart_ip._tunnel import Tunnel

_INITIATE_WITHIN_S = 5.0
_MOST_WITHOUT_SESSION = 32
_LEAST_INACTIVITY_MS, _MOST_INACTIVITY_MS = 1_000, 600_000
_MESSAGES_PER_SECOND = 500
_MOST_PENDING = 8

_log = structlog.get_logger()


class Sessions:
    def __init__(self, router: Router, tunnel: Tunnel, errands: Jobs, most: int) -> None:
        self._router = router
        self._tunnel = tunnel
        self._errands = errands
        self._most = most
        self._open: Counter[str] = Counter()
        self._without_session: list[Link] = []
        self._log_lines = Allowance(per_second=1 / 60, burst=3)

    async def converse(self, link: Link) -> None:
        if (initiate := await self._first_message(link)) is None:
            return
        if self._is_full(link.client):
            link.send(initiate.response(initiate.body[:5], MessageStatus.NO_FREE_SESSION))
            return
        self._open[link.client] += 1
        try:
            with SESSIONS.track_inprogress():
                await _Session(link, self._router, self._tunnel, self._errands).run(initiate)
        finally:
            self._open -= Counter([link.client])

    async def _first_message(self, link: Link) -> Message | None:
        self._without_session.append(link)
        if len(self._without_session) > _MOST_WITHOUT_SESSION:
            # The oldest goes, so that idle connections cannot keep a tool out.
            self._without_session[-_MOST_WITHOUT_SESSION - 1].close()
        try:
            async with asyncio.timeout(_INITIATE_WITHIN_S):
                message = await link.receive()
        except TimeoutError:
            return None
        finally:
            self._without_session.remove(link)
        if message is None or message.kind is not MessageKind.REQUEST:
            return None
        if message.message_id != MessageId.SESSION_INITIATE:
            TURNED_AWAY.labels("no_session").inc()
            return None
        return message

    def _is_full(self, client: str) -> bool:
        if self._open.total() < self._most and 2 * self._open[client] < self._most:
            return False
        TURNED_AWAY.labels("no_free_session").inc()
        if self._log_lines.take(time.monotonic()):
            _log.warning("no HART-IP session is free", client=client, sessions=dict(self._open))
        return True


class _Session:
    def __init__(self, link: Link, router: Router, tunnel: Tunnel, errands: Jobs) -> None:
        self._link = link
        self._router = router
        self._tunnel = tunnel
        self._errands = errands
        self._walk = Walk()
        self._repeats = Repeats()
        self._pending = 0
        self._inactivity_s = 0.0
        self._active_at = 0.0

    async def run(self, initiate: Message) -> None:
        if not self._initiate(initiate):
            return
        pace = Allowance(_MESSAGES_PER_SECOND, burst=50)
        while (message := await self._next_message()) is not None:
            if message.kind is not MessageKind.REQUEST:
                TURNED_AWAY.labels("malformed").inc()
            elif message.message_id == MessageId.SESSION_CLOSE:
                self._send(message.response())
                return
            else:
                self._serve(message)
            while not pace.take(time.monotonic()):  # noqa: ASYNC110
                await asyncio.sleep(1 / _MESSAGES_PER_SECOND)

    async def _next_message(self) -> Message | None:
        """A client that waits for a device is not inactive."""
        while True:
            now = time.monotonic()
            ends_at = (now if self._pending else self._active_at) + self._inactivity_s
            if ends_at <= now:
                return None
            try:
                async with asyncio.timeout(ends_at - now):
                    return await self._link.receive()
            except TimeoutError:
                continue

    def _serve(self, message: Message) -> None:
        match message.message_id:
            case MessageId.SESSION_INITIATE:
                self._initiate(message)  # Its response may have been lost.
            case MessageId.KEEP_ALIVE:
                self._send(message.response())
            case MessageId.PASS_THROUGH:
                self._pass_through(message, time.monotonic())
            case _:
                self._send(replace(message.response(), kind=MessageKind.NAK))

    def _initiate(self, message: Message) -> bool:
        try:
            wanted = SessionInitiate.parse(message.body)
        except MalformedError:
            self._send(message.response(status=MessageStatus.TOO_FEW_BYTES))
            return False
        if message.version != 1:
            self._send(message.response(wanted.encode(), MessageStatus.VERSION_NOT_SUPPORTED))
            return False
        if wanted.master_type > 1:
            self._send(message.response(wanted.encode(), MessageStatus.INVALID_MASTER_TYPE))
            return False
        inactivity_ms = min(wanted.inactivity_ms or _MOST_INACTIVITY_MS, _MOST_INACTIVITY_MS)
        granted = replace(wanted, inactivity_ms=max(inactivity_ms, _LEAST_INACTIVITY_MS))
        self._inactivity_s = granted.inactivity_ms / 1000
        status = MessageStatus.SUCCESS if granted == wanted else MessageStatus.NEAREST_VALUE_USED
        self._send(message.response(granted.encode(), status))
        return True

    def _pass_through(self, message: Message, now: float) -> None:
        if self._link.may_repeat and (earlier := self._repeats.earlier(message, now)):
            if earlier.response is not None:
                self._send(earlier.response)
            return
        try:
            request = Frame.decode(message.body)
            if request.kind is not FrameKind.REQUEST:
                raise MalformedError("only a request can be passed through")
        except MalformedError as error:
            TURNED_AWAY.labels("malformed").inc()
            self._send(_complaint(message, error))
            return
        answer = self._router.route(request, self._walk, now)
        if isinstance(answer, Frame):
            self._send(message.response(answer.encode()))
            return
        exchange = self._repeats.begin(message, now) if self._link.may_repeat else Exchange(message)
        if self._pending >= _MOST_PENDING:
            self._finish(exchange, answer, self._tunnel.turn_away(answer, self._link.client))
        else:
            self._pending += 1
            self._errands.start(self._run_errand(exchange, answer))

    async def _run_errand(self, exchange: Exchange, errand: Errand) -> None:
        """It outlives the session, since what came of a change must be recorded."""
        try:
            self._finish(exchange, errand, await self._tunnel.carry(errand, self._link.client))
        finally:
            self._pending -= 1

    def _finish(self, exchange: Exchange, errand: Errand, reply: Frame) -> None:
        response = exchange.request.response(reply.encode())
        # A read that comes again is asked again: the old reply would pass for a fresh value.
        exchange.finish(response, time.monotonic(), remember=errand.changes)
        self._send(response)

    def _send(self, message: Message) -> None:
        self._active_at = time.monotonic()
        self._link.send(message)


def _complaint(message: Message, error: MalformedError) -> Message:
    if isinstance(error, CheckByteError):
        code = CommunicationError.PRESENT | CommunicationError.CHECK_BYTE
        return message.response(error.frame.reply(response_code=code).encode())
    return message.response(status=MessageStatus.TOO_FEW_BYTES)
