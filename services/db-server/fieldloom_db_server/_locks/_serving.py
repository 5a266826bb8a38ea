"""The requests for locks and runs, and the work that goes on unasked."""

import time
from functools import partial

from fieldloom.bus import Bus, methods
from fieldloom.runtime import Runtime
from fieldloom_db_server._database import Database
from fieldloom_db_server._locks._journal import Journals
from fieldloom_db_server._locks._requests import Locks
from fieldloom_db_server._locks._runs import Runs
from fieldloom_db_server._locks._stored_run import LEASE_S
from fieldloom_db_server._locks._sweeping import sweep
from fieldloom_db_server._transactions import repeat

_LONGEST_GAP_S = 2.5
"""Between sweeps. After a longer one, this service or its database has been away."""


async def serve_locks(runtime: Runtime, database: Database) -> None:
    bus = runtime.bus
    journals = Journals(bus, database)
    locks, runs = Locks(journals), Runs(journals)
    await bus.serve(methods.TAKE_LOCK, locks.take)
    await bus.serve(methods.RELEASE_LOCK, locks.release)
    await bus.serve(methods.LIST_LOCKS, locks.page)
    await bus.serve(methods.BEGIN_RUN, runs.begin)
    await bus.serve(methods.SAVE_RUN, runs.save)
    await bus.serve(methods.TEND_RUNS, runs.tend)
    await bus.serve(methods.ABORT_RUN, runs.abort)
    await bus.serve(methods.READ_RUN, runs.read)
    await bus.serve(methods.LIST_RUNS, runs.page)
    for name, step in (
        ("expiring locks", _Sweeper(bus, journals).sweep),
        ("announcing locks", journals.publish_events),
    ):
        runtime.spawn(name, partial(repeat, database, name, step))


class _Sweeper:
    """A lease lapses only once this service has been there for as long, to renew it."""

    def __init__(self, bus: Bus, journals: Journals) -> None:
        self._bus = bus
        self._journals = journals
        self._hearing_since = self._last_sweep = time.monotonic()

    async def sweep(self) -> bool:
        now = time.monotonic()
        if not self._bus.connected or now - self._last_sweep > _LONGEST_GAP_S:
            self._hearing_since = now
        busy = await sweep(self._journals, judge_leases=now - self._hearing_since > LEASE_S)
        self._last_sweep = now
        return busy
