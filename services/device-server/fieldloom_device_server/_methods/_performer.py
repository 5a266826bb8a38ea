"""Carries out the interpreter's errands, for a run, its clean-up or an edit action."""

import asyncio
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, assert_never

from fieldloom.descriptions import ValueType
from fieldloom.descriptions import steps as s
from fieldloom.readings import Value
from fieldloom.v1.transactions_pb2 import WRITE_OUTCOME_ADJUSTED
from fieldloom.values import value_from_proto
from fieldloom_device_server._methods._instrument import DeviceError, Instrument, ReplacedError
from fieldloom_device_server._methods._interpreter import AbortError, Errand, Interpreter, Look

LineKind: TypeAlias = Literal["message", "question", "answer", "wait", "change", "problem"]


@dataclass
class Memory:
    """`RunProgress` explains each."""

    values: dict[str, Value] = field(default_factory=dict)
    written: dict[str, Value] = field(default_factory=dict)
    changed: bool = False
    place: list[int] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


class Audience:
    """Who follows the steps. This one is for an edit action, which nobody watches."""

    def tell(self, kind: LineKind, text: str) -> None:
        pass

    def heed(self) -> None:
        """Raise `AbortError` if the steps are to stop."""

    async def ask(self, kind: str, prompt: s.Prompt) -> Value:
        raise AbortError("nobody is there to answer")

    async def show_wait(self, text: str, seconds: float) -> None:
        pass

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def before_change(self) -> None:
        """Last chance to store the memory, or to stop."""


class Performer:
    def __init__(self, instrument: Instrument, memory: Memory, audience: Audience) -> None:
        self.cleaning_up = False
        """Then an outage is never taken for an unknown value: that could skip a branch."""
        self._instrument = instrument
        self._memory = memory
        self._values = memory.values
        self._audience = audience

    async def run(self, steps: tuple[s.Step, ...]) -> None:
        interpreter = Interpreter(steps, self._values)
        while not interpreter.finished:
            self._audience.heed()
            if (errand := interpreter.step()) is not None:
                await self.do(errand)
                if not isinstance(errand, Look):
                    interpreter.advance()
            await asyncio.sleep(0)

    async def do(self, errand: Errand | Look) -> None:
        values, audience = self._values, self._audience
        match errand:
            case Look(names):
                values |= await self._instrument.read(names, patient=self.cleaning_up)
            case s.Read(names):
                values |= await self._instrument.read(names, required=True)
            case s.Message(text):
                audience.tell("message", text.fill(values))
            case s.Confirm(text):
                if not await audience.ask("confirm", s.Prompt("", text, ValueType.BOOL)):
                    raise AbortError("the answer was no")
            case s.Prompt():
                values[errand.variable] = await audience.ask("ask", errand)
            case s.Wait(seconds, text):
                await audience.show_wait(text.fill(values), seconds)
                await audience.pause(seconds)
            case s.WaitUntil():
                await self._wait_until(errand)
            case s.Write(settings):
                await self.write(self.evaluated(settings))
            case s.Send():
                await self._send(errand)
            case _:
                assert_never(errand)

    def evaluated(self, assignments: s.Assignments) -> dict[str, Value]:
        return {name: expression.evaluate(self._values) for name, expression in assignments}

    async def write(self, settings: dict[str, Value]) -> None:
        description = self._instrument.description
        related = [
            n for name in settings if (p := description.parameter(name)) for n in p.refreshes
        ]
        before = await self._begin_change([*settings, *related])
        try:
            results = await self._instrument.write(settings)
        except (DeviceError, ReplacedError) as error:
            self._fail_change(error, before)
            raise
        for name in related:
            self._values.pop(name, None)
        for result in results:
            name, held = result.parameter, value_from_proto(result.value)
            self._values[name] = held
            if held is not None and self._instrument.is_setting(name):
                self._memory.written[name] = held
            remark = " (adjusted by the device)" * (result.outcome == WRITE_OUTCOME_ADJUSTED)
            shown = in_words(settings.get(name) if held is None else held, result.unit)
            self._audience.tell("change", f"Set {name} to {shown}{remark}.")
            if result.detail:
                self._audience.tell("message", f"{name}: {result.detail}")

    async def _send(self, step: s.Send) -> None:
        arguments = self.evaluated(step.arguments)
        if (refreshed := self._instrument.changes(step)) is None:
            self._values |= (await self._instrument.send(step, arguments))[0]
            return
        before = await self._begin_change(refreshed)
        try:
            variables, refusal = await self._instrument.send(step, arguments)
        except (DeviceError, ReplacedError) as error:
            self._fail_change(error, before)
            raise
        self._values |= variables
        given = ", ".join(f"{name} {in_words(value)}" for name, value in arguments.items())
        sent = f"Sent {step.command}{given and f' with {given}'}."
        self._audience.tell("problem" if refusal else "change", refusal or sent)

    async def _begin_change(self, names: Iterable[str]) -> Memory:
        """Whoever cleans up after a kill must assume that the change was made."""
        memory = self._memory
        before = Memory(written=dict(memory.written), changed=memory.changed)
        memory.changed |= not self.cleaning_up
        for name in names:
            memory.written.pop(name, None)
        try:
            await self._audience.before_change()
        except AbortError as error:
            self._fail_change(error, before)
            raise
        return before

    def _fail_change(self, error: AbortError, before: Memory) -> None:
        if not isinstance(error, DeviceError) or error.untouched:
            self._memory.written, self._memory.changed = before.written, before.changed

    async def _wait_until(self, step: s.WaitUntil) -> None:
        await self._audience.show_wait(step.text.fill(self._values), step.limit_s)
        limit = time.monotonic() + step.limit_s
        names = step.condition.parameters
        while True:
            await self.do(Look(names))
            if step.condition.holds(self._values):
                return
            if (left_s := limit - time.monotonic()) <= 0:
                raise AbortError(step.otherwise.fill(self._values))
            await self._audience.pause(min(step.every_s, left_s))


def in_words(value: Value, unit: str = "") -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.12g} {unit}".strip() if isinstance(value, float) else f"{value} {unit}".strip()
