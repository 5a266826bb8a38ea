"""One run on this replica, from its first step or its adoption to its end."""

import asyncio
import contextlib

import structlog
from prometheus_client import Counter

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.descriptions import AnyDescription, PackedDescriptionError, unpack_description
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.devices_pb2 import ReadDescriptionRequest
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._methods._cleanup import Cleanup
from fieldloom_device_server._methods._dialogue import Dialogue
from fieldloom_device_server._methods._instrument import Instrument
from fieldloom_device_server._methods._interpreter import AbortError
from fieldloom_device_server._methods._performer import Performer
from fieldloom_device_server._methods._record import MAX_TEXT, LostError, Record

STOPPING = "device-server is stopping"

_FAULT = "device-server failed; its log says why"
_OPEN = (pb.RUN_STATE_RUNNING, pb.RUN_STATE_ASKING, pb.RUN_STATE_CLEANING_UP)
_RETRY_S = 1.0

_ENDED = Counter("fieldloom_method_runs", "Runs of methods that ended here", ["state"])

_log = structlog.get_logger()


class Run:
    def __init__(self, bus: Bus, parameters: Parameters, record: Record) -> None:
        self.dialogue = Dialogue(record)
        self.record = record
        self._bus = bus
        self._parameters = parameters

    async def carry_out(self, description: AnyDescription | None) -> None:
        """Without a description, it is another replica's run, and only the clean-up is left."""
        run = self.record.run
        with contextlib.suppress(LostError):
            if description is not None:
                await self._take_steps(description)
            try:
                await self._clean_up(description or await self._find_description())
            except LostError:
                raise
            except Exception as error:
                _log.exception("a clean-up failed", run=run.id)
                self.record.memory.failures.append(
                    str(error) if isinstance(error, AbortError) else _FAULT
                )
            await self._end()

    async def hand_over(self) -> None:
        """After `carry_out` was cancelled."""
        run = self.record.run
        with contextlib.suppress(BusError, LostError):
            if run.state in (pb.RUN_STATE_RUNNING, pb.RUN_STATE_ASKING):
                self._leave_steps(STOPPING)
            if run.state in _OPEN and self.record.memory.changed:
                run.cleanup_problem = run.cleanup_problem or STOPPING
            await self.record.save(hand_over=True)

    async def _take_steps(self, description: AnyDescription) -> None:
        run, why = self.record.run, ""
        performer = Performer(self._instrument(description), self.record.memory, self.dialogue)
        try:
            if (method := description.method(run.method)) is not None:
                await performer.run(method.steps)
        except AbortError as error:
            why = str(error) or "a check failed"
        except LostError:
            raise
        except Exception:
            _log.exception("a method failed", run=run.id)
            why = _FAULT
        self._leave_steps(why)

    def _leave_steps(self, why: str) -> None:
        run = self.record.run
        run.state, run.why = pb.RUN_STATE_CLEANING_UP, why[:MAX_TEXT]
        run.ClearField("step")
        if why:
            self.record.add_line("problem", f"Aborted: {why}")

    async def _clean_up(self, description: AnyDescription) -> None:
        method = description.method(self.record.run.method)
        if method is not None and method.cleanup:
            with contextlib.suppress(BusError):
                await self.record.save()
            await Cleanup(self._bus, self.record, self._instrument(description)).run(method.cleanup)

    async def _end(self) -> None:
        run, memory = self.record.run, self.record.memory
        run.ClearField("step")
        run.cleanup_problem = "; ".join(memory.failures) if memory.changed else ""
        if run.cleanup_problem:
            run.state = pb.RUN_STATE_CLEANUP_FAILED
            _log.error(
                "a clean-up was not done in full",
                run=run.id,
                device=f"{run.site}/{run.tag}",
                cause=run.cleanup_problem,
            )
        else:
            run.state = pb.RUN_STATE_ABORTED if run.why else pb.RUN_STATE_COMPLETED
        _ENDED.labels(pb.RunState.Name(run.state).removeprefix("RUN_STATE_").lower()).inc()
        await self.record.save_end()

    async def _find_description(self) -> AnyDescription:
        """The one that it was started from, whatever the device has by now."""
        request = ReadDescriptionRequest(id=self.record.description_id)
        while True:
            try:
                answer = await self._bus.request(methods.READ_DESCRIPTION, request)
                return await asyncio.to_thread(unpack_description, answer.packed)
            except PackedDescriptionError as error:
                raise AbortError(f"its description cannot be read: {error}") from None
            except BusError as error:
                if error.code is Code.NOT_FOUND:
                    raise AbortError("its description is no longer stored") from None
            await asyncio.sleep(_RETRY_S)

    def _instrument(self, description: AnyDescription) -> Instrument:
        record, run = self.record, self.record.run
        actor = Actor(
            user=run.actor.user,
            computer=run.actor.computer,
            reason=f"{run.label} (run {run.id}): {run.actor.reason}",
            run=run.id,
            run_epoch=record.epoch,
        )
        return Instrument(
            self._parameters, run.site, run.tag, description, run.block, actor, record.identity
        )
