"""One run's row, and what is told of each change to it."""

from dataclasses import dataclass
from typing import Self

from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, from_us, to_us
from fieldloom.events import EventKind
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import runs_pb2 as pb
from fieldloom_db_server._columns import storable
from fieldloom_db_server._locks._holding import remove_lock
from fieldloom_db_server._locks._journal import Journal

LEASE_S = 10
STEPS_US = 8 * 3600 * SECOND_US
CLEANUP_US = 3600 * SECOND_US
"""After longer, the plant has moved on, and a late command would be one that nobody expects."""

IN_STEPS = (pb.RUN_STATE_RUNNING, pb.RUN_STATE_ASKING)
OPEN = (*IN_STEPS, pb.RUN_STATE_CLEANING_UP)

_OUTCOMES = {
    pb.RUN_STATE_COMPLETED: audit.AUDIT_OUTCOME_DONE,
    pb.RUN_STATE_ABORTED: audit.AUDIT_OUTCOME_REJECTED,
}


def no_such_run(id_: str) -> BusError:
    return BusError(Code.NOT_FOUND, f"this device has no run {id_[:40]!r}")


@dataclass
class StoredRun:
    journal: Journal
    run: pb.MethodRun
    progress: pb.RunProgress
    replica: str | None
    epoch: int
    sequence: int
    lease_us: int
    stop: str
    deadline_us: int

    @classmethod
    async def load(cls, journal: Journal, id_: str) -> Self:
        cursor = await journal.transaction.execute(
            """
            SELECT message || transcript, progress, replica, epoch, sequence, lease, stop, deadline
            FROM method_runs WHERE (id, site_key, tag_key) = (%s, %s, %s) FOR UPDATE
            """,
            [storable(id_), *journal.device],
        )
        if (row := await cursor.fetchone()) is None:
            raise no_such_run(id_)
        run, progress, replica, epoch, sequence, lease, stop, deadline = row
        messages = pb.MethodRun.FromString(run), pb.RunProgress.FromString(progress)
        return cls(
            journal, *messages, replica, epoch, sequence, to_us(lease), stop, to_us(deadline)
        )

    def copy(self) -> pb.MethodRun:
        return pb.MethodRun.FromString(self.run.SerializeToString())

    def renew(self) -> None:
        self.lease_us = self.journal.now_us + LEASE_S * SECOND_US

    def vacate(self) -> None:
        """From here on, whoever had it can neither save it nor write in its name."""
        self.replica, self.epoch, self.sequence = None, self.epoch + 1, 0

    async def ask_to_stop(self, why: str) -> bool:
        """Whether that is news."""
        if self.stop or self.run.state not in IN_STEPS:
            return False
        self.stop = storable(why)
        await self.store()
        return True

    async def become(self, run: pb.MethodRun) -> None:
        journal, before = self.journal, self.run
        run.started_us, run.version = before.started_us, before.version
        self.run = run
        if before.state in IN_STEPS and run.state not in IN_STEPS:
            self.deadline_us = min(self.deadline_us, journal.now_us + CLEANUP_US)
        cleanup = f"the clean-up of {run.label}, which {run.actor.user} started,"
        if run.state == pb.RUN_STATE_CLEANUP_FAILED:
            text = f"{cleanup} FAILED, so see to the device: {run.cleanup_problem}"
            journal.announce(run, EventKind.CLEANUP_FAILED, text)
        elif run.cleanup_problem and not before.cleanup_problem:
            text = f"{cleanup} is delayed, so the device may not be back to normal: "
            journal.announce(run, EventKind.CLEANUP_DELAYED, text + run.cleanup_problem)
        elif before.cleanup_problem and run.state not in OPEN:
            journal.announce(run, EventKind.CLEANUP_DONE, f"{cleanup} is now done")
        if run.state not in OPEN:
            await self._end()
        await self.store()

    async def _end(self) -> None:
        run = self.run
        run.ended_us, self.replica = self.journal.now_us, None
        text = f"{run.label} was aborted: {run.why}" if run.why else f"{run.label} is complete"
        if run.state == pb.RUN_STATE_CLEANUP_FAILED:
            text += f"; its clean-up failed: {run.cleanup_problem}"
        await remove_lock(self.journal, run.block, run.id, text)
        outcome = _OUTCOMES.get(run.state, audit.AUDIT_OUTCOME_UNSPECIFIED)
        self.journal.audit(run, run.actor, "run_method", text, outcome)

    async def store(self) -> None:
        self.run.version += 1
        run, summary = self.run, self.copy()
        summary.ClearField("transcript")
        await self.journal.transaction.execute(
            """
            UPDATE method_runs SET (
                state, open, replica, epoch, sequence, lease, stop, deadline,
                message, transcript, progress
            ) = (%s, %s, %s, %s, %s, %s, %s, %s, %b, %b, %b) WHERE id = %s
            """,
            [
                *(run.state, run.state in OPEN, self.replica, self.epoch, self.sequence),
                *(from_us(self.lease_us), self.stop, from_us(self.deadline_us)),
                summary.SerializeToString(),
                pb.MethodRun(transcript=run.transcript).SerializeToString(),
                self.progress.SerializeToString(),
                run.id,
            ],
        )
        self.journal.changed_runs.append(pb.RunChanged(id=run.id, stop=self.stop))
