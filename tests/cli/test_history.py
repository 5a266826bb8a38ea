"""History as steps and as CSV, by command and by REST, from a real db-server and gateway."""

import asyncio
import csv
import io
import json
import os
import secrets
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import httpx
import pytest
import pytest_asyncio

import fieldloom_ui_gateway
from db_server.rig import START, Rig, S, at, poll
from fieldloom.bus import BusError, Code, methods
from fieldloom.clock import from_us, to_us
from fieldloom.readings import Kind, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom_ui_gateway._plant import Plant
from support.broker import Broker
from support.commands import fieldloom
from support.postgres import empty_database

pytestmark = pytest.mark.asyncio(loop_scope="module")

NO_REPLY = [Status(Quality.BAD, Reason.NO_REPLY)]
DOUBTFUL = [Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS)]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def db(postgres_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("history")
    broker = Broker(folder)
    broker.start()
    try:
        with empty_database(postgres_url) as url:
            async with (
                broker.connect() as bus,
                (rig := Rig(broker, bus, url, folder)).serve(retention="forever"),
                broker.run(fieldloom_ui_gateway.SERVICE, wait=False) as gateway,
            ):
                await gateway.bus.wait_connected()
                token = (await rig.ask(methods.CREATE_TOKEN, user="admin")).secret
                address = f"http://127.0.0.1:{gateway.http_port}"
                rig.env = os.environ | {"FIELDLOOM_URL": address, "FIELDLOOM_TOKEN": token}
                async with httpx.AsyncClient(
                    base_url=f"{address}/api/v1",
                    headers={"Authorization": f"Bearer {token}"},
                    timeout=30,
                    trust_env=False,
                ) as rig.http:
                    yield rig
    finally:
        broker.kill()


@pytest.fixture
def site():
    return f"Süd #{secrets.token_hex(4)}"


async def history(db, site, *options, parameter="flow", status=0):
    name = f"{site}/FT-1/{parameter}"
    done = await asyncio.to_thread(fieldloom, "history", name, *options, env=db.env)
    assert done.returncode == status, done.stderr
    return done.stderr if status else done.stdout


def rows(text, **dialect):
    assert text.startswith("\ufeff")
    return list(csv.DictReader(io.StringIO(text[1:], newline=""), **dialect))


def between(start, end):
    return "--from", from_us(at(start)).isoformat(), "--to", from_us(at(end)).isoformat()


def route(site, parameter="flow"):
    return f"/history/{site.replace('#', '%23')}/FT-1/{parameter}"


def a_long_day():
    """Its first moment. History takes samples up to a year old, so Berlin's may not do."""
    for zone in map(ZoneInfo, ("Europe/Berlin", "Australia/Sydney")):
        today = datetime.now(zone).replace(hour=0, minute=0, second=0, microsecond=0)
        for midnight in (today - timedelta(days=n) for n in range(2, 360)):
            if midnight.utcoffset() > (midnight + timedelta(days=1)).utcoffset():
                return midnight
    raise AssertionError("the clocks have not gone back")


async def test_case_18_the_day_the_clocks_go_back_has_300_rows(db, site):
    await db.record(site, poll(0, 1.0))
    day = ("--from", "2025-10-26", "--to", "2025-10-27", "--timezone", "Europe/Berlin")
    table = rows(await history(db, site, *day, "--every", "5min", "--csv"))
    times = [row["time"] for row in table]
    assert len(times) == len(set(times)) == 300
    assert (times[0], times[-1]) == ("2025-10-26T00:00:00+02:00", "2025-10-26T23:55:00+01:00")
    assert (times[30], times[42]) == ("2025-10-26T02:30:00+02:00", "2025-10-26T02:30:00+01:00")
    assert {(row["value"], row["quality"], row["reason"]) for row in table} == {
        ("", "bad", "not_read")
    }

    why = await history(db, site, "--from", "2025-10-26 02:30", *day[2:], status=1)
    assert "occurs twice in Europe/Berlin, since the clocks go back" in why
    refused = await db.http.get("/points/a/b/c", params={"at": "2025-10-26T02:30:00"})
    assert (refused.status_code, "clocks go back" in refused.text) == (400, True)


async def test_case_18_each_half_past_two_has_its_own_value(db, site):
    midnight = a_long_day()
    start = (to_us(midnight) - START) / S
    polls = [poll(start + 300 * n, float(n), since=start, valid=900) for n in range(300)]
    await db.record(site, *polls)
    days = [str((midnight + timedelta(days=n)).date()) for n in (0, 1)]
    options = ("--from", days[0], "--to", days[1], "--timezone", midnight.tzinfo.key)
    table = rows(await history(db, site, *options, "--every", "5min", "--csv"))
    assert [(float(row["value"]), row["quality"]) for row in table] == [
        (n, "good") for n in range(300)
    ]
    twice = [row for row in table if row["local_time"].endswith(" 02:30:00")]
    for row, value in zip(twice, (30, 42), strict=True):
        point = route(site).replace("history", "points")
        assert (await db.http.get(point, params={"at": row["time"]})).json()["value"] == value


async def test_no_step_in_a_bad_or_stale_stretch_is_good_or_has_a_value(db, site):
    await db.record(
        site,
        poll(5, 1.5, since=5, valid=20),
        poll(15, 1.5, since=5, valid=20, statuses=NO_REPLY),
        poll(30, 2.5, since=5, valid=20, statuses=DOUBTFUL),
        poll(35, -3.5, since=5, valid=20),
        poll(75, -3.5, since=75, valid=10),
    )
    table = rows(
        await history(db, site, *between(0, 100), "--every", "10s", "--semicolons"), delimiter=";"
    )
    stale, good = ("", "bad", "stale"), ("-3,5", "good", "")
    assert [(row["value"], row["quality"], row["reason"]) for row in table] == [
        ("", "bad", "not_read"),
        ("1,5", "good", ""),
        ("", "bad", "no_reply"),
        ("2,5", "uncertain", "out_of_limits"),
        *(good, good, stale, stale, good, stale),
    ]
    changes = rows(await history(db, site, *between(0, 100), "--csv"))
    assert [row["value"] for row in changes] == ["1.5", "", "2.5", "-3.5", "", "-3.5", ""]
    lines = (await history(db, site, *between(10, 20), "--timezone", "UTC")).splitlines()
    time = from_us(at(15)).isoformat(timespec="milliseconds")
    assert [line.split() for line in lines[1:]] == [[time, "1.5", "m3/h", "bad", "no_reply"]]


async def test_steps_are_paged_on_the_clock_and_end_at_the_present(db, site):
    await db.record(site, poll(0, 7.0, valid=86400))
    before = datetime.now(UTC)
    answer = await history(
        db, site, "--from", "50min ago", "--to", "in 1h", "--every", "2s", "--json"
    )
    items = json.loads(answer)["items"]
    times = [datetime.fromisoformat(item["time"]) for item in items]
    assert times == [times[0] + timedelta(seconds=2 * n) for n in range(len(times))]
    assert (times[0].second % 2, times[0].microsecond, len(times) >= 1500) == (0, 0, True)
    assert before - timedelta(seconds=2) <= times[-1] <= datetime.now(UTC)
    assert {(item["value"], item["quality"]) for item in items} == {(7, "good")}


async def test_long_text_stays_text_and_whole(db, site, tmp_path):
    text = "=" + "ü" * 4000
    await db.record(
        site, poll(0, text, valid=600, layout=Layout([PointInfo("note", "", Kind.TEXT)]))
    )
    file = tmp_path / "notes.csv"
    await history(db, site, *between(0, 200), "--every", "1s", "--output", file, parameter="note")
    table = rows(file.read_text())
    assert [row["value"] for row in table] == [f"'{text}"] * 200
    assert len({row["time"] for row in table}) == 200


async def test_an_export_that_fails_halfway_is_not_taken_for_whole(db, site, tmp_path, monkeypatch):
    await db.record(site, poll(0, 1.0))
    real, calls = Plant.steps, []

    async def once(*arguments):
        calls.append(arguments)
        if len(calls) > 1:
            raise BusError(Code.UNAVAILABLE, "db-server is not running")
        return await real(*arguments)

    monkeypatch.setattr(Plant, "steps", once)
    options = (*between(0, 1500), "--every", "1s", "--output", tmp_path / "out.csv")
    assert "before the answer was complete" in await history(db, site, *options, status=1)
    assert (len(calls), [*tmp_path.iterdir()]) == (2, [])


async def test_a_wrong_export_is_refused_before_its_first_byte(db, site):
    await db.record(site, poll(0, 1.0))
    for query, cause in [
        ({"every": "5"}, "with its unit"),
        ({"every": "0s"}, "10ms to 366d"),
        ({"every": "1s", "from": "2020-01-01T00:00Z"}, "1,000,000 are the most"),
        ({"every": "1d", "from": "9999-01-01T00:00Z"}, "later than"),
        ({"every": "1s", "buckets": 5}, "not both"),
        ({"every": "1s", "cursor": "x"}, "cursor"),
        ({"timezone": "Berlin"}, "no time zone"),
    ]:
        response = await db.http.get(route(site), params=query | {"format": "csv"})
        assert (response.status_code, cause in response.json()["detail"]) == (400, True), query
    assert (await db.http.get(route(site, "none"), params={"format": "csv"})).status_code == 404
    ever = {
        "from": "0001-01-01T00:00Z",
        "to": "9999-12-31T23:59Z",
        "every": "366d",
        "format": "csv",
    }
    response = await db.http.get(route(site), params=ever | {"timezone": "Asia/Tokyo"})
    assert response.headers["content-type"] == "text/csv; charset=utf-8"
    assert response.headers["content-disposition"].startswith(
        "attachment; filename*=UTF-8''S%C3%BCd"
    )
    assert rows(response.text)[1]["local_time"] == "1971-01-02 09:00:00"
