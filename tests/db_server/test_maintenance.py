import asyncio
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from psycopg import errors

from db_server.rig import at
from fieldloom.bus import BusError, Code, methods
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_db_server._maintenance._due import Interval
from fieldloom_db_server._maintenance._judging import judge

on_the_modules_loop = pytest.mark.asyncio(loop_scope="module")


def decimals(least, most):
    return st.decimals(least, most, places=3)


@given(
    st.sampled_from(["ABSOLUTE", "PERCENT_OF_SPAN", "PERCENT_OF_READING"]),
    *(decimals(0, 10), decimals(-1000, 1000), decimals(-1000, 1000), decimals(-1000, 1000)),
    st.sampled_from([1, -1]),
)
def test_a_point_on_its_limit_passes_and_one_digit_more_fails(
    kind, tolerance, expected, lower, upper, sign
):
    allowed = {
        "ABSOLUTE": tolerance,
        "PERCENT_OF_SPAN": tolerance * abs(upper - lower) / 100,
        "PERCENT_OF_READING": tolerance * abs(expected) / 100,
    }[kind]
    calibration = pb.Calibration(
        tolerance_kind=f"TOLERANCE_KIND_{kind}",
        tolerance=float(tolerance),
        lower_range=float(lower),
        upper_range=float(upper),
        as_found=[
            {"expected": float(expected), "actual": float(expected + sign * error)}
            for error in (allowed, allowed + Decimal("1e-10"))
        ],
    )
    judge(calibration)
    on, beyond = calibration.as_found
    assert (on.passed, beyond.passed) == (True, False)
    assert (on.error, on.allowed) == (float(sign * allowed), float(allowed))


@pytest.mark.parametrize(
    ("done", "every", "due"),
    [
        ("2025-01-31", "1mo", "2025-02-28"),
        ("2024-02-29", "1 year", "2025-02-28"),
        ("2025-06-30", "6 months", "2025-12-30"),
        ("2025-12-15", "13mo", "2027-01-15"),
        ("2025-12-25", "2W", "2026-01-08"),
        ("2024-01-01", "365d", "2024-12-31"),
    ],
)
def test_intervals_follow_the_calendar(done, every, due):
    assert Interval.parse(every).after(date.fromisoformat(done)).isoformat() == due


def note(site, text="Checked", **fields):
    content = {"text": text, "work": {"time_us": at(0), "performed_by": "Ada"}}
    return pb.MaintenanceRecord(site=site, tag="FT-1", user="ada", note=content, **fields)


async def save(db, record):
    return (await db.ask(methods.SAVE_MAINTENANCE, record=record)).record


async def notes(db, site, **fields):
    kind = pb.MAINTENANCE_KIND_NOTE
    return await db.every(methods.LIST_MAINTENANCE, "records", kind=kind, sites=[site], **fields)


@on_the_modules_loop
async def test_replicas_lose_no_record_and_no_correction(db, site):
    async with db.serve():
        added = await asyncio.gather(*(save(db, note(site, "𝄞" * 10_000)) for _ in range(25)))
        rivals = [note(site, text, number=1, version=1, reason="typo") for text in "abcd"]
        results = await asyncio.gather(*(save(db, one) for one in rivals), return_exceptions=True)
    assert sorted(one.number for one in added) == [*range(1, 26)]
    [won] = [result for result in results if not isinstance(result, BusError)]
    assert [result.code for result in results if result is not won] == [Code.CONFLICT] * 3
    stored = await notes(db, site)
    assert ([one.number for one in stored], stored[0]) == ([*range(1, 26)], won)
    assert await notes(db, site, newest_first=True, limit=7) == stored[::-1]


@on_the_modules_loop
async def test_versions_cannot_be_changed_even_by_a_superuser(db, site):
    await save(db, note(site))
    for change in ("UPDATE {} SET reason = ''", "DELETE FROM {}", "TRUNCATE {}"):
        with pytest.raises(errors.InsufficientPrivilege, match="append-only"):
            await db.sql(change.format("maintenance_versions"))


@on_the_modules_loop
async def test_without_its_audit_record_nothing_is_stored(db, site, name):
    await db.sql("ALTER TABLE audit ADD CONSTRAINT shut CHECK (false) NOT VALID")
    try:
        with pytest.raises(BusError):
            await save(db, note(site))
        with pytest.raises(BusError):
            await db.add_user(name)
    finally:
        await db.sql("ALTER TABLE audit DROP CONSTRAINT shut")
    assert (await save(db, note(site))).number == 1
    assert (await db.add_user(name)).name == name
