"""All the children together: their start, their logs, and the order in which they stop."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Sequence

from fieldloom.errors import FieldloomError
from fieldloom.tasks import stop_tasks
from fieldloom_cli._supervisor._child import STARTING, Child, Program, Stage
from fieldloom_cli._supervisor._progress import Progress
from fieldloom_cli._supervisor._state import ProcessEntry, StateFolder

_SLOW_S = 5.0
_STEP_S = 0.05
_TRIM_STEP_S = 1.0


@contextlib.asynccontextmanager
async def family_tasks() -> AsyncIterator[asyncio.TaskGroup]:
    """A task group that raises the first of its failures alone, if all are of a foreseen kind."""
    try:
        async with asyncio.TaskGroup() as tasks:
            yield tasks
    # Not `except*`: Python 3.11.2, which is Debian 12's, wraps what that raises in a new group.
    except ExceptionGroup as group:
        if all(isinstance(failure, FieldloomError | OSError) for failure in group.exceptions):
            raise group.exceptions[0] from None
        raise


class Family:
    def __init__(
        self, state: StateFolder, progress: Progress, *, patience: float = 60, grace: float = 8
    ) -> None:
        """A child has `patience` seconds to become ready, and `grace` seconds to stop."""
        self._state = state
        self._progress = progress
        self._patience = patience
        self._grace = grace
        self._children: dict[Child, asyncio.Task[None]] = {}
        self._complaint = ""

    def start(self, program: Program, tasks: asyncio.TaskGroup, *, vital: bool = True) -> Child:
        """Its task keeps it running. If it is `vital` and cannot start, the task fails."""
        child = Child(program, self._list, lambda line: self._progress.say(line, "yellow"))

        async def run() -> None:
            try:
                await child.start()
                self._progress.say(f"  {program.name} is up", "dim")
            except FieldloomError:
                if vital:
                    raise
            await child.keep_running()

        self._children[child] = tasks.create_task(run(), name=program.name)
        return child

    async def dismiss(self, child: Child) -> None:
        await stop_tasks([self._children[child]])
        await child.stop(self._grace)
        await child.kill()
        del self._children[child]
        self._list()
        self._progress.say(f"  {child.program.name} is stopped", "dim")

    def complain(self, text: str) -> None:
        """Say it unless it was the last complaint. An empty one ends that."""
        if text and text != self._complaint:
            self._progress.say(text, "yellow")
        self._complaint = text

    async def wait_ready(self, children: Sequence[Child] | None = None) -> None:
        moved = time.monotonic()
        count = 0
        told: set[str] = set()
        while waiting := [c for c in children or self._children if c.problem is not None]:
            self._progress.waiting([c.program.name for c in self._children if c.problem])
            now = time.monotonic()
            if len(waiting) != count:
                moved, count = now, len(waiting)
            # What stops last is what the others wait for.
            slowest = max(waiting, key=lambda child: child.program.stage)
            # A server's recovery takes what it takes.
            if now - moved > self._patience and slowest.program.stage is not Stage.SERVERS:
                raise FieldloomError(self._overdue(slowest))
            if now - moved > _SLOW_S and slowest.problem != STARTING:
                line = f"  waiting for {slowest.program.name}: {slowest.explain()}"
                if line not in told:
                    told.add(line)
                    self._progress.say(line)
            await asyncio.sleep(_STEP_S)

    async def trim_logs(self) -> None:
        while True:
            for child in self._children:
                with contextlib.suppress(OSError):
                    child.program.log.trim()
            await asyncio.sleep(_TRIM_STEP_S)

    async def stop(self) -> None:
        """Call once the tasks of `start` have ended, and follow with `kill`."""
        for child in self._children:
            child.wake()  # A stopped broker would keep the others from handing over.
        for stage in Stage:
            leaving = [child for child in self._children if child.program.stage is stage]
            await asyncio.gather(*(child.stop(self._grace) for child in leaving))
            await asyncio.gather(*(child.kill() for child in leaving))

    async def kill(self) -> None:
        await asyncio.gather(*(child.kill() for child in self._children))

    def _overdue(self, child: Child) -> str:
        return (
            f"{child.program.name} is not ready after {self._patience:g} s: {child.explain()}\n"
            f"Its log is {child.program.log.path}"
        )

    def _list(self) -> None:
        entries = [ProcessEntry(c.program.name, c.pid, c.program.port) for c in self._children]
        try:
            self._state.list_processes(entries)
        except OSError as error:
            self._progress.say(f"processes.json is out of date: {error.strerror}", "yellow")
