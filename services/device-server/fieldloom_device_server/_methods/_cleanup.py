"""A clean-up. Nothing stops it but its end, or db-server when its time is up."""

import asyncio
import contextlib

import structlog

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.descriptions import steps as s
from fieldloom.readings import Value
from fieldloom.v1 import transactions_pb2 as log
from fieldloom_device_server._methods._dialogue import show_step
from fieldloom_device_server._methods._instrument import DeviceError, Instrument
from fieldloom_device_server._methods._interpreter import AbortError, Errand, Interpreter, Look
from fieldloom_device_server._methods._performer import Audience, LineKind, Performer, in_words
from fieldloom_device_server._methods._record import MAX_TEXT, Record

_MOST_REFUSALS = 4
_MOST_FAILURES = 10
_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 10.0

_log = structlog.get_logger()


class Cleanup(Audience):
    def __init__(self, bus: Bus, record: Record, instrument: Instrument) -> None:
        self._bus = bus
        self._record = record
        self._memory = record.memory
        self._instrument = instrument
        self._performer = Performer(instrument, record.memory, self)
        self._performer.cleaning_up = True

    async def run(self, steps: tuple[s.Step, ...]) -> None:
        """From the memory's `place`. What it has to leave undone goes into its `failures`."""
        interpreter = Interpreter(steps, self._memory.values, self._memory.place)
        try:
            while not interpreter.finished:
                self._memory.place = interpreter.place
                if (errand := interpreter.step()) is not None:
                    await self._insist(errand)
                    if not isinstance(errand, Look):
                        interpreter.advance()
                await asyncio.sleep(0)
        except AbortError as error:
            self.give_up(str(error))

    def give_up(self, why: str) -> None:
        """After a run that changed nothing, that is no cause for alarm."""
        failures, why = self._memory.failures, why[:MAX_TEXT]
        if why not in failures:
            self.tell("problem", f"The clean-up is not complete: {why}")
            if self._memory.changed and len(failures) < _MOST_FAILURES:
                failures.append(why)

    def tell(self, kind: LineKind, text: str) -> None:
        self._record.run.ClearField("step")
        self._record.add_line(kind, text)

    async def show_wait(self, text: str, seconds: float) -> None:
        show_step(self._record, "wait", "wait", text, seconds)
        with contextlib.suppress(BusError):
            await self._record.save()

    async def before_change(self) -> None:
        try:
            await self._record.save()
        except BusError as error:
            # A memory too large to store must not keep the device in its test state.
            if error.code is not Code.INVALID:
                raise DeviceError(str(error), passing=True) from None

    async def _insist(self, errand: Errand | Look) -> None:
        """A change that is refused does not hold back the next, which may matter more."""
        pause_s, refusals = _FIRST_PAUSE_S, 0
        while True:
            try:
                if not isinstance(errand, s.Write):
                    await self._performer.do(errand)
                elif settings := await self._still_ours(errand):
                    await self._performer.write(settings)
                return
            except DeviceError as error:
                refusals += not error.passing
                if self._memory.changed and refusals < _MOST_REFUSALS:
                    await self._delay(str(error)[:MAX_TEXT])
                elif isinstance(errand, s.Write | s.Send):
                    self.give_up(str(error))
                    return
                else:
                    raise
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _delay(self, why: str) -> None:
        run = self._record.run
        if why != run.cleanup_problem:
            _log.warning("a clean-up is delayed", run=run.id, site=run.site, tag=run.tag, cause=why)
            self.tell("problem", f"The clean-up will try again: {why}")
            run.cleanup_problem = why
        with contextlib.suppress(BusError):
            await self._record.save()

    async def _still_ours(self, step: s.Write) -> dict[str, Value]:
        """Without those that someone else has changed since, by Fieldloom or at the device."""
        settings, written = self._performer.evaluated(step.settings), self._memory.written
        held = await self._instrument.read((n for n in settings if n in written), patient=True)
        for name, wanted in list(settings.items()):
            if user := await self._later_writer(name):
                self.give_up(f"{name} is left as {user} has set it")
            elif held.get(name) not in (None, written.get(name), wanted):
                self.give_up(f"{name} is left at {in_words(held[name])}, as it was set outside")
            else:
                continue
            del settings[name]
        return settings

    async def _later_writer(self, name: str) -> str:
        run = self._record.run
        request = log.ListTransactionsRequest(
            sites=[run.site], tag=run.tag, parameter=name, newest_first=True, limit=1
        )
        try:
            page = await self._bus.request(methods.LIST_TRANSACTIONS, request)
        except BusError as error:
            raise DeviceError(str(error), passing=True) from None
        for last in page.transactions:
            since = last.recorded_us > run.started_us and not last.merged
            ours = last.actor.reason == self._instrument.actor.reason
            if since and last.source == log.CHANGE_SOURCE_USER and not ours:
                return last.actor.user
        return ""
