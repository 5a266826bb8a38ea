"""One child of the platform: starting it, keeping it running, and stopping it."""

import asyncio
import contextlib
import signal
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from enum import IntEnum

from fieldloom.errors import FieldloomError
from fieldloom_cli._supervisor._logs import Log
from fieldloom_cli._supervisor._processes import STEP_S, Process, describe_end, ended, kill

_FIRST_DELAY_S = 0.25
_LONGEST_DELAY_S = 10.0
_STEADY_S = 30.0
_WATCH_STEP_S = 0.2

STARTING = "starting"


class Stage(IntEnum):
    """The order of stopping, which lets what rtu-edge holds reach the database."""

    METHODS = 0
    """device-server needs the RTUs to clean up after the methods that are running."""
    PRODUCERS = 1
    STORAGE = 2
    SERVERS = 3


@dataclass(frozen=True)
class Program:
    name: str
    log: Log
    port: int | None
    launch: Callable[[Log], Awaitable[Process]]
    problem: Callable[[Process], Awaitable[str | None]]
    """Why it is not ready, or `None` once it is."""
    stage: Stage
    stop_signal: signal.Signals = signal.SIGTERM
    clear_leftovers: Callable[[], Awaitable[None]] | None = None


class Child:
    def __init__(
        self, program: Program, changed: Callable[[], None], say: Callable[[str], None]
    ) -> None:
        """`changed` is called whenever `pid` changes."""
        self.program = program
        self.problem: str | None = STARTING
        """Why its first start is not over, or `None` once it is."""
        self._changed = changed
        self._say = say
        self._process: Process | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process and self._process.returncode is None else None

    def explain(self) -> str:
        """`problem`, with what the log adds to it."""
        cause = self.program.log.last_cause()
        return f"{self.problem} ({cause})" if cause else f"{self.problem}"

    async def start(self) -> None:
        """Return once it is ready. A first start that fails is not tried again."""
        process = await self._launch()
        while (status := process.poll()) is None:
            self.problem = await self.program.problem(process)
            if self.problem is None:
                return
            await asyncio.sleep(2 * STEP_S)
        raise FieldloomError(
            f"{self.program.name} could not start: {describe_end(status, self.program.log)}\n"
            f"Its log is {self.program.log.path}"
        )

    async def keep_running(self) -> None:
        process = self._process
        delay, said, cause = _FIRST_DELAY_S, "", "it could not be started"
        while True:
            if process is not None:
                began = time.monotonic()
                cause = describe_end(await ended(process, _WATCH_STEP_S), self.program.log)
                self._changed()
                if time.monotonic() - began > _STEADY_S:
                    delay, said = _FIRST_DELAY_S, ""
            line = f"{self.program.name} stopped ({cause}); restarting it in {delay:g} s"
            if line != said:
                self._say(said := line)
            await asyncio.sleep(delay)
            delay = min(delay * 2, _LONGEST_DELAY_S)
            try:
                process = await self._launch()
            except FieldloomError as error:
                process, cause = None, str(error)

    def wake(self) -> None:
        self._signal(signal.SIGCONT)

    async def stop(self, grace: float) -> None:
        if self._process is not None:
            self._signal(self.program.stop_signal)
            self.wake()
            try:
                async with asyncio.timeout(grace):
                    await ended(self._process)
            except TimeoutError:
                self._say(f"{self.program.name} did not stop within {grace:g} s, and is killed")

    async def kill(self) -> None:
        if self._process is not None:
            kill(self._process)
            await ended(self._process)
        if self.program.clear_leftovers is not None:
            with contextlib.suppress(OSError):
                await self.program.clear_leftovers()

    async def _launch(self) -> Process:
        try:
            self._process = await self.program.launch(self.program.log)
        except OSError as error:
            raise FieldloomError(f"{self.program.name} could not be started: {error}") from None
        self._changed()
        return self._process

    def _signal(self, number: signal.Signals) -> None:
        if self._process is not None:
            self._process.send_signal(number)
