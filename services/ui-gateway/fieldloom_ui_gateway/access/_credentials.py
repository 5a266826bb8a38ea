"""From the secret of a session or an API token to its caller."""

import asyncio
import contextlib
import hashlib
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.names import fold
from fieldloom.v1.users_pb2 import AuthenticateRequest
from fieldloom_ui_gateway._spawn import Spawn
from fieldloom_ui_gateway.access._roles import Caller

_FRESH_S = 2.0
_FOLLOW_S = 1.0
_PATIENCE_S = 1.0
_MAX_SECRET_LENGTH = 512
_MAX_REMEMBERED = 10_000
_ENDED = "the session or token is unknown, has expired or was revoked"


class _Verified(NamedTuple):
    caller: Caller
    asked_at: float


@dataclass
class _Question:
    """One request to db-server, shared by all who come with the same secret meanwhile."""

    asked_at: float
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    answer: Caller | BusError | None = None
    changed_users: set[str] = field(default_factory=set)


class Credentials:
    """Asks db-server, and remembers its answer briefly, for reading only."""

    def __init__(
        self, bus: Bus, spawn: Spawn, *, grace_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._bus = bus
        self._spawn = spawn
        self._grace_s = grace_s
        self._clock = clock
        self._verified: OrderedDict[bytes, _Verified] = OrderedDict()
        self._questions: dict[bytes, _Question] = {}
        self._changed = asyncio.Event()

    async def verify(self, secret: str, *, reading: bool) -> Caller:
        """Fails as unauthenticated only on db-server's word, and otherwise as unavailable."""
        if not (0 < len(secret) <= _MAX_SECRET_LENGTH and secret.isascii()):
            raise BusError(Code.UNAUTHENTICATED, _ENDED)
        key = hashlib.sha256(secret.encode()).digest()
        if reading and (caller := self._recall(key, _FRESH_S)):
            return caller
        question = self._questions.get(key) or self._ask(key, secret)
        if reading and self._recall(key, self._grace_s):
            # A db-server that hangs must not hold up each read until the request times out.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(question.asked_at + _PATIENCE_S - self._clock()):
                    await question.answered.wait()
            if caller := self._recall(key, self._grace_s):
                return caller
        await question.answered.wait()
        answer = question.answer
        if isinstance(answer, Caller):
            return answer
        if answer is not None and answer.code is Code.UNAUTHENTICATED:
            raise BusError(Code.UNAUTHENTICATED, _ENDED)
        cause = answer or "the check failed"
        raise BusError(Code.UNAVAILABLE, f"credentials cannot be checked just now: {cause}")

    async def follow(self, secret: str, tell: Callable[[Caller], None]) -> NoReturn:
        """For an open stream: keep telling who the caller is now, until `verify` fails."""
        while True:
            changed = self._changed
            tell(await self.verify(secret, reading=True))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_FOLLOW_S):
                    await changed.wait()

    def forget(self, user: str) -> None:
        """Make a change to this user's roles or tokens count from now on, in open streams too."""
        user = fold(user)
        for key in [k for k, v in self._verified.items() if fold(v.caller.user.name) == user]:
            del self._verified[key]
        for question in self._questions.values():
            question.changed_users.add(user)
        self._changed.set()
        self._changed = asyncio.Event()

    def _recall(self, key: bytes, within_s: float) -> Caller | None:
        verified = self._verified.get(key)
        if verified is None or self._clock() - verified.asked_at >= within_s:
            return None
        return None if 0 < verified.caller.token.expires_us <= now_us() else verified.caller

    def _ask(self, key: bytes, secret: str) -> _Question:
        question = self._questions[key] = _Question(self._clock())

        async def ask() -> None:
            try:
                question.answer = await self._authenticate(key, secret, question)
            except BusError as error:
                question.answer = error
                if error.code is Code.UNAUTHENTICATED:
                    self._verified.pop(key, None)
            finally:
                if self._questions.get(key) is question:
                    del self._questions[key]
                question.answered.set()

        self._spawn("verify credentials", ask)
        return question

    async def _authenticate(self, key: bytes, secret: str, question: _Question) -> Caller:
        request = AuthenticateRequest(secret=secret)
        while True:
            question.changed_users.clear()
            response = await self._bus.request(methods.AUTHENTICATE, request)
            # An answer that crossed a change on its way may be from before the change.
            if fold(response.user.name) not in question.changed_users:
                break
        caller = Caller(response.user, response.token)
        self._verified[key] = _Verified(caller, question.asked_at)
        self._verified.move_to_end(key)
        if len(self._verified) > _MAX_REMEMBERED:
            self._verified.popitem(last=False)
        return caller
