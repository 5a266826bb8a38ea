"""A device's state as of a time, from a log of 1 million transactions and from one of 10 million.

Each log belongs to a real `fieldloom up`. The two are asked in turns, so that whatever else the
machine does weighs on both. docs/benchmarks.md has the method.
"""

import argparse
import asyncio
import contextlib
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psycopg
from platform_run import running_platform

from fieldloom.bus import Bus, methods
from fieldloom.clock import SECOND_US, from_us
from fieldloom.v1.transactions_pb2 import ReadStateRequest

TARGET = 2
DEVICES, PARAMETERS = 500, 200
POINTS = DEVICES * PARAMETERS
START_US = 1_577_836_800 * SECOND_US  # 2020-01-01
SPAN_US = 5 * 365 * 86400 * SECOND_US
WARM_UP, READS = 20, 300

# Transaction n sets its point to n. The points take turns, so no two rows of a device share a page.
FILL = f"""
    INSERT INTO transactions (
        number, recorded, time, id, origin, inferred, merged, source,
        site_key, tag_key, parameter_key, user_key, site, tag, parameter,
        old, old_unit, new, unit, user_name, computer, reason, write_id, previous, hash
    )
    SELECT n + 1, now(), %(start)s + n * %(step_us)s * interval '1 microsecond', id, id,
        false, false, 'user', 'bench', tag, parameter, 'ada', 'bench', tag, parameter,
        n - {POINTS}, 's', n, 's', 'ada', '10.0.0.7', 'a benchmark', id, filler, filler
    FROM generate_series(0::bigint, %(size)s - 1) AS n, sha256('') AS filler, LATERAL (
        SELECT 'ft-' || n %% {DEVICES} AS tag, 'p' || n / {DEVICES} %% {PARAMETERS} AS parameter,
            lpad(to_hex(n), 32, '0')::uuid AS id
    ) AS names
"""
INDEXES = """
    SELECT indexrelid::regclass::text, pg_get_indexdef(indexrelid) FROM pg_index
    WHERE indrelid = 'transactions'::regclass AND NOT indisunique
"""


class Log(NamedTuple):
    size: int
    bus: Bus

    async def timed_read(self, dice: random.Random) -> float:
        device, last = dice.randrange(DEVICES), dice.randrange(POINTS, self.size)
        at_us = START_US + last * (SPAN_US // self.size)
        request = ReadStateRequest(site="bench", tag=f"FT-{device}", at_us=at_us)
        started = time.perf_counter()
        response = await self.bus.request(methods.READ_STATE, request, timeout=60)
        seconds = time.perf_counter() - started
        state = {entry.setting.parameter: entry.setting.value.integer for entry in response.entries}
        if state != {
            f"p{n}": last - (last - n * DEVICES - device) % POINTS for n in range(PARAMETERS)
        }:
            sys.exit(f"the state of FT-{device} as of {from_us(at_us)} is wrong")
        return seconds


def fill(state: Path, size: int) -> None:
    """By SQL and with no real hashes, which reads never look at. Through writes it takes days."""
    with psycopg.connect(
        host="127.0.0.1",
        port=(state / "postgres" / "data" / "postmaster.pid").read_text().splitlines()[3],
        password=(state / "postgres" / "password").read_text().strip(),
        user="fieldloom",
        dbname="postgres",
        options="-c search_path=fieldloom -c maintenance_work_mem=512MB",
        autocommit=True,
    ) as connection:
        indexes = connection.execute(INDEXES).fetchall()
        for name, _ in indexes:
            connection.execute(f"DROP INDEX {name}")
        times = {"start": from_us(START_US), "step_us": SPAN_US // size}
        connection.execute(FILL, times | {"size": size})
        for _, definition in indexes:
            connection.execute(definition)
        connection.execute("VACUUM ANALYZE transactions")
        connection.execute("CHECKPOINT")


async def compare(size: int) -> bool:
    logs = []
    async with contextlib.AsyncExitStack() as stack:
        for count in (size, 10 * size):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            (folder / "site.yaml").write_text("site: bench\nrtus: {}\n")
            bus = await stack.enter_async_context(running_platform(folder, folder / "site.yaml"))
            await asyncio.to_thread(fill, folder / "state", count)
            logs.append(Log(count, bus))
        dice = random.Random(1)
        turns = [[await log.timed_read(dice) for log in logs] for _ in range(WARM_UP + READS)]

    print(f"A device of {PARAMETERS} parameters as of a time, {READS} reads of each log")
    print(f"{'transactions':>12}{'median ms':>12}{'95% ms':>12}")
    medians = []
    for log, seconds in zip(logs, zip(*turns[WARM_UP:], strict=True), strict=True):
        medians.append(statistics.median(seconds))
        slow = statistics.quantiles(seconds, n=20)[-1]
        print(f"{log.size:>12,}{1000 * medians[-1]:>12.1f}{1000 * slow:>12.1f}")
    ratio = medians[1] / medians[0]
    print(f"{'ratio':>12}{ratio:>12.2f}   (target: {TARGET} or less)")
    return ratio <= TARGET


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--transactions", type=int, default=1_000_000, help="in the smaller log")
    smaller = parser.parse_args().transactions
    if smaller <= POINTS:
        parser.error(f"the smaller log needs more than {POINTS:,} transactions")
    sys.exit(0 if asyncio.run(compare(smaller)) else "the target is missed")
