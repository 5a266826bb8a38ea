"""What time alone brings about: locks expire, leases lapse, and clean-ups are given up."""

from fieldloom.clock import SECOND_US
from fieldloom.v1 import runs_pb2 as pb
from fieldloom_db_server._database import LOCKS
from fieldloom_db_server._locks._holding import expire_locks
from fieldloom_db_server._locks._journal import Journals
from fieldloom_db_server._locks._stored_run import IN_STEPS, OPEN, STEPS_US, StoredRun

_LOST = "the device-server that ran it has stopped answering"


async def sweep(journals: Journals, *, judge_leases: bool) -> bool:
    """Whether there was anything to do."""
    async with journals.database.connection(LOCKS) as connection:
        cursor = await connection.execute(
            """
            SELECT site_key, tag_key, id FROM method_runs WHERE open AND (
                deadline <= now() OR %s AND replica IS NOT NULL AND lease <= now()
                OR state = ANY(%s) AND stop = '' AND started <= now() - %s * interval '1 second'
            )
            UNION ALL SELECT site_key, tag_key, '' FROM locks WHERE expires <= now()
            LIMIT 100
            """,
            [judge_leases, list(IN_STEPS), STEPS_US // SECOND_US],
        )
        due = await cursor.fetchall()
    for site, tag, id_ in due:
        async with journals.open(site, tag) as journal:
            if id_:
                await _review(await StoredRun.load(journal, id_), judge_leases)
            else:
                await expire_locks(journal)
    return bool(due)


async def _review(stored: StoredRun, judge_leases: bool) -> None:
    now_us, run = stored.journal.now_us, stored.copy()
    overdue = stored.deadline_us <= now_us
    lapsed = judge_leases and stored.replica is not None and stored.lease_us <= now_us
    if run.state not in OPEN:
        return
    if not (overdue or lapsed):
        if run.started_us + STEPS_US <= now_us:
            await stored.ask_to_stop("it has run for 8 hours")
        return
    if run.state in IN_STEPS:
        run.why = stored.stop or _LOST
    run.state = pb.RUN_STATE_CLEANING_UP
    run.ClearField("step")
    if stored.progress.changed:
        run.cleanup_problem = run.cleanup_problem or _LOST
    if overdue and stored.progress.changed:
        run.state = pb.RUN_STATE_CLEANUP_FAILED
        run.cleanup_problem = f"it was not possible in time: {run.cleanup_problem}"
    elif overdue:
        run.state = pb.RUN_STATE_ABORTED if run.why else pb.RUN_STATE_COMPLETED
    stored.vacate()
    await stored.become(run)
