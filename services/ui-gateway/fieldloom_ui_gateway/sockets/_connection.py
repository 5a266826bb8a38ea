"""One open WebSocket: its commands, its updates, and its end."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Iterable
from typing import Protocol

from starlette.websockets import WebSocket, WebSocketDisconnect

from fieldloom.bus import BusError, Code
from fieldloom.tasks import stop_tasks
from fieldloom_ui_gateway.live import Change, LockNews, Watcher

NORMAL = 1000
TOO_SLOW = 1008
TRY_AGAIN_LATER = 1013
CREDENTIALS_ENDED = 4401

SEND_TIMEOUT_S = 30.0

_HEARTBEAT_S = 0.75
_CLOSE_TIMEOUT_S = 2.0
_COMMANDS_PER_S = 200
_BURST_S = 10.0


class HangUp(Exception):  # noqa: N818 - not an error
    def __init__(self, code: int, reason: str = "") -> None:
        self.code = code
        self.reason = reason


class Dialect(Protocol):
    refreshes: bool
    """Whether a reading that only repeats the last one is sent."""
    heartbeat: str | None
    tells_locks: bool = False

    async def obey(self, command: str, watcher: Watcher) -> str | None:
        """Return the reply, if any. A `BusError` refuses the command; `HangUp` closes."""

    def refusal(self, error: BusError) -> str: ...

    def frames(self, changes: list[Change]) -> Iterable[str]: ...

    def lock_frames(self, news: list[LockNews]) -> Iterable[str]:
        return ()


class Connection:
    def __init__(self, websocket: WebSocket, dialect: Dialect, watcher: Watcher) -> None:
        self._websocket = websocket
        self._dialect = dialect
        self._watcher = watcher
        # Held from taking changes until they are sent, so that no reply overtakes them.
        self._sending = asyncio.Lock()
        self._sent_at = time.monotonic()

    async def serve(self, follow_caller: Callable[[], Awaitable[None]]) -> None:
        """Run until either side ends it. `follow_caller` fails once the caller may not stay."""

        async def guard() -> None:
            try:
                await follow_caller()
            except BusError as error:
                if error.code is Code.UNAUTHENTICATED:
                    raise HangUp(CREDENTIALS_ENDED, "the session or token has ended") from None
                raise HangUp(TRY_AGAIN_LATER, "credentials cannot be checked just now") from None

        tasks: list[asyncio.Task[None]] = []
        try:
            await self._websocket.accept()
            tasks += map(asyncio.create_task, (guard(), self._listen(), self._tell()))
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        except OSError:
            return  # The client left during the handshake.
        finally:
            await stop_tasks(tasks)
            errors = {task: task.exception() for task in tasks if not task.cancelled()}
        error = errors[next(task for task in tasks if task in ended)]
        if isinstance(error, HangUp):
            with contextlib.suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
                async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                    await self._websocket.close(error.code, error.reason)
        elif error is not None and not isinstance(error, WebSocketDisconnect):
            raise error

    async def _listen(self) -> None:
        """Nothing more is read until a command is answered, so no backlog builds up here."""
        paced_at = 0.0
        while (message := await self._websocket.receive())["type"] == "websocket.receive":
            try:
                if message.get("text") is None:
                    raise BusError(Code.INVALID, "send text frames, not binary ones")
                reply = await self._dialect.obey(message["text"], self._watcher)
            except BusError as error:
                reply = self._dialect.refusal(error)
            await self._send_changes()
            if reply is not None:
                async with self._sending:
                    await self._send(reply)
            now = time.monotonic()
            paced_at = max(paced_at, now - _BURST_S) + 1 / _COMMANDS_PER_S
            await asyncio.sleep(max(paced_at - now, 0))

    async def _tell(self) -> None:
        heartbeat = self._dialect.heartbeat
        while True:
            quiet_s = self._sent_at + _HEARTBEAT_S - time.monotonic()
            try:
                async with asyncio.timeout(quiet_s if heartbeat else None):
                    await self._watcher.waiting.wait()
            except TimeoutError:
                async with self._sending:
                    await self._send(heartbeat or "")
            await self._send_changes()

    async def _send_changes(self) -> None:
        """Send what is waiting now. What changes meanwhile is left for the next turn."""
        async with self._sending:
            for _ in range(self._watcher.lists_waiting):
                for frame in self._dialect.frames(self._watcher.take()):
                    await self._send(frame)
            for frame in self._dialect.lock_frames(self._watcher.take_locks()):
                await self._send(frame)

    async def _send(self, frame: str) -> None:
        try:
            async with asyncio.timeout(SEND_TIMEOUT_S):
                await self._websocket.send_text(frame)
        except TimeoutError:
            raise HangUp(TOO_SLOW, "the client has stopped reading") from None
        except RuntimeError:
            # uvicorn says so of a connection that it has closed itself, as for a missed ping.
            raise WebSocketDisconnect from None
        self._sent_at = time.monotonic()
