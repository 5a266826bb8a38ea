"""A run's steps as its user meets them: questions, waits, and the wish to stop."""

import asyncio
import contextlib
import time

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions.steps import Prompt
from fieldloom.names import fold
from fieldloom.readings import Value
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_device_server._methods._instrument import settings_to_proto
from fieldloom_device_server._methods._interpreter import AbortError
from fieldloom_device_server._methods._performer import Audience, LineKind, in_words
from fieldloom_device_server._methods._record import MAX_TEXT, LostError, Record

_PATIENCE_S = 30.0
"""For db-server, so that its restart does not abort every run."""
_RETRY_S = 0.5


class Dialogue(Audience):
    def __init__(self, record: Record) -> None:
        self._record = record
        self._run = record.run
        self._stop = ""
        self._stopped = asyncio.Event()
        self._roused = asyncio.Event()
        """By an answer or a stop."""
        self._prompt: Prompt | None = None
        self._answer: Value = None

    def stop(self, why: str) -> None:
        if why and not self._stop:
            self._stop = why
            self._stopped.set()
            self._roused.set()

    def heed(self) -> None:
        if self._stop:
            raise AbortError(self._stop)

    def tell(self, kind: LineKind, text: str) -> None:
        self._run.ClearField("step")
        self._record.add_line(kind, text)

    async def ask(self, kind: str, prompt: Prompt) -> Value:
        values, idle_s = self._record.memory.values, self._run.idle_ms / 1000
        self.heed()
        step = show_step(self._record, "question", kind, prompt.text.fill(values), idle_s)
        step.MergeFrom(_terms(prompt, values))
        self._run.state, self._prompt = pb.RUN_STATE_ASKING, prompt
        self._roused.clear()
        try:
            await self._save()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(idle_s):
                    await self._roused.wait()
            self.heed()
            if self._prompt is not None:
                raise AbortError(f"nobody answered within {idle_s:g} s")
            return self._answer
        finally:
            self._prompt = None

    async def answer(self, request: pb.AnswerRunRequest) -> pb.AnswerRunResponse:
        run, prompt = self._run, self._prompt
        if fold(request.user) != fold(run.actor.user):
            raise BusError(Code.FORBIDDEN, f"only {run.actor.user}, who started it, can answer")
        if prompt is None or self._stop or request.step != run.step.number:
            raise BusError(Code.CONFLICT, f"step {request.step} is not waiting for an answer")
        try:
            value = prompt.check(value_from_proto(request.value), self._record.memory.values)
        except ValueError as error:
            raise BusError(Code.INVALID, str(error)) from None
        self._prompt, self._answer, run.state = None, value, pb.RUN_STATE_RUNNING
        self.tell("answer", in_words(value, run.step.unit))
        self._roused.set()
        # So that whoever reads the run next is not asked the same again. The answer counts anyway.
        with contextlib.suppress(BusError, LostError):
            await self._record.save()
        return pb.AnswerRunResponse()

    async def show_wait(self, text: str, seconds: float) -> None:
        show_step(self._record, "wait", "wait", text, seconds)
        await self._save()

    async def pause(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopped.wait()
        self.heed()

    async def before_change(self) -> None:
        self._run.ClearField("step")
        await self._save()

    async def _save(self) -> None:
        limit = time.monotonic() + _PATIENCE_S
        while True:
            try:
                self.stop(await self._record.save())
                return self.heed()
            except BusError as error:
                if error.code is Code.INVALID or time.monotonic() > limit:
                    raise AbortError(f"the run cannot be recorded: {error}") from None
            await self.pause(_RETRY_S)


def show_step(record: Record, line: LineKind, kind: str, text: str, seconds: float) -> pb.RunStep:
    """A step has the number of its line in the transcript."""
    record.add_line(line, text := text[:MAX_TEXT] or f"Waiting up to {seconds:g} s.")
    until_us = now_us() + round(seconds * SECOND_US)
    step = pb.RunStep(number=record.last_number, kind=kind, text=text, until_us=until_us)
    record.run.step.CopyFrom(step)
    return record.run.step


def _terms(prompt: Prompt, values: dict[str, Value]) -> pb.RunStep:
    lowest, highest = prompt.range(values)
    default = None if prompt.default is None else prompt.default.evaluate(values)
    [offered] = settings_to_proto({"": default})
    return pb.RunStep(
        type=prompt.type.value,
        unit=prompt.unit.fill(values)[:MAX_TEXT],
        min=lowest,
        max=highest,
        choices=map(value_to_proto, prompt.choices),
        default=offered.value,
    )
