"""Service notes, due dates and calibrations."""

import csv
import io
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from fieldloom.v1.devices_pb2 import Device

LOOP = {
    "unit": "mA",
    "range": {"lower": 4, "upper": 20},
    "tolerance": {"kind": "percent_of_span", "value": 1},
}
GOOD = LOOP | {"as_found": [{"expected": 4, "actual": 4.16}]}
BAD = LOOP | {"as_found": [{"expected": 4, "actual": 4.161}]}
TASK = {"task": "Calibrate", "due": "2025-03-01"}
BODIES = {"notes": {"text": "Checked"}, "calibrations": GOOD, "due-dates": TASK}


class Book:
    """The records of one tag, as one user keeps them."""

    def __init__(self, client, site, tag="MAR-1"):
        self.client, self.site, self.name = client, site, f"{site}/{tag}"

    async def add(self, kind, body, **more):
        return checked(await self.client.post(f"/{kind}/{self.name}", json=body | more), 201)

    async def correct(self, kind, number, **fields):
        body = {"reason": "typo"} | fields
        return checked(await self.client.patch(f"/{kind}/{self.name}/{number}", json=body))

    async def get(self, kind, tail):
        return checked(await self.client.get(f"/{kind}/{self.name}/{tail}"))

    async def listed(self, kind, **query):
        return checked(await self.client.get(f"/{kind}", params={"site": self.site} | query))[
            "items"
        ]

    async def exported(self, kind, **query):
        query |= {"site": self.site, "format": "csv", "limit": 1}
        text = (await self.client.get(f"/{kind}", params=query)).content.decode("utf-8-sig")
        return list(csv.DictReader(io.StringIO(text, newline=""), restkey="too many"))

    async def due(self, number=1):
        return (await self.get("due-dates", number))["due"]


def checked(response, status=200):
    assert response.status_code == status, response.text
    return response.json()


def picked(items, *keys):
    return [tuple(item[key] for key in keys) for item in items]


@pytest.fixture
def book(admin, field):
    field.devices = [Device(site=field.site, tag="MAR-1", hart={"device_id": 11})]
    return Book(admin, field.site)


async def test_a_correction_keeps_what_was_there_and_is_audited(book, admin, detail):
    first = await book.add(
        "notes", {"text": "Leak at\r\nthe flange"}, time="2025-01-02T03:00+01:00"
    )
    assert picked([first], "number", "time", "performed_by", "computer") == [
        (1, "2025-01-02T02:00:00.000000Z", "admin", "127.0.0.1")
    ]
    second = await book.correct("notes", 1, text="Leak at the gland", version=1)
    late = await admin.patch(
        f"/notes/{book.name}/1", json={"text": "x", "reason": "y", "version": 1}
    )
    assert "the latest is version 2" in detail(late, 409)
    third = await book.correct("notes", 1, withdrawn=True, reason="wrong device")
    assert (third["text"], third["time"]) == ("Leak at the gland", first["time"])
    assert (await book.get("notes", "1/versions"))["items"] == [first, second, third]
    assert (await book.listed("notes"), await book.listed("notes", all=True)) == ([], [third])
    assert [await book.correct("notes", 1, withdrawn=False)] == await book.listed("notes")

    audit = await book.listed("audit", target="mar-1")
    assert [r["action"] for r in audit] == [
        f"{v}_note" for v in ("add", "correct", "withdraw", "restore")
    ]
    assert audit[1]["detail"] == (
        "note 1, version 2: Leak at the gland; was: Leak at\r\nthe flange; reason: typo"
    )
    assert detail(await admin.delete(f"/notes/{book.name}/1"), 405)


async def test_a_calibration_is_judged_as_found_and_as_left(book):
    found = [{"applied": 0, "expected": 4, "actual": 3.84}, {"expected": 20, "actual": 20.2}]
    left = [{"expected": 20, "actual": 20.16}]
    record = await book.add("calibrations", LOOP, as_found=found, as_left=left, equipment="DMM 7")
    assert (record["as_found_result"], record["result"]) == ("fail", "pass")
    keys = ("applied", "error", "allowed", "error_percent", "result")
    assert picked(record["as_found"] + record["as_left"], *keys) == [
        (0, -0.16, 0.16, -1, "pass"),
        (None, 0.2, 0.16, 1.25, "fail"),
        (None, 0.16, 0.16, 1, "pass"),
    ]
    tolerance = {"kind": "percent_of_reading", "value": 1}
    points = [{"expected": e, "actual": a} for e, a in ((0, 0), (0, 0.001), (-20, -20.2))]
    record = await book.correct("calibrations", 1, tolerance=tolerance, range=None, as_left=points)
    assert picked(record["as_left"], "error_percent", "result") == [
        (None, "pass"),
        (None, "fail"),
        (-1, "pass"),
    ]
    assert picked(record["as_found"], "result") == [("fail",), ("pass",)]
    assert (record["result"], record["range"], record["equipment"]) == ("fail", None, "DMM 7")


async def test_a_due_date_follows_the_work_that_counts(book):
    await book.add("due-dates", TASK, every="6 months", timezone="pacific/auckland")
    await book.add("calibrations", BAD, satisfies=1, time="2025-03-02T00:00Z")
    assert await book.due() == "2025-03-01"
    # In Auckland this is 31 March already.
    await book.add("calibrations", GOOD, satisfies=1, time="2025-03-30T12:00Z")
    assert await book.due() == "2025-09-30"
    await book.add("notes", {"text": "Found an older one"}, satisfies=1, time="2024-09-01T00:00Z")
    last = (await book.get("due-dates", 1))["last_done"]
    assert (await book.due(), last["kind"], last["number"]) == ("2025-09-30", "calibration", 2)
    assert (await book.correct("due-dates", 1, every="1y"))["due"] == "2026-03-31"

    await book.correct("due-dates", 1, due="2026-06-01", reason="shutdown")
    await book.correct("calibrations", 2, equipment="DMM 7")
    assert (await book.correct("due-dates", 1, task="Calibrate in place"))["due"] == "2026-06-01"
    await book.correct("calibrations", 2, withdrawn=True)
    assert await book.due() == "2025-09-01"
    await book.correct("calibrations", 1, as_found=GOOD["as_found"])
    assert await book.due() == "2026-03-02"
    assert (await book.correct("due-dates", 1, every=None))["due"] == "2026-03-02"
    await book.add("notes", {"text": "Done for the last time"}, satisfies=1)
    assert picked(await book.listed("due-dates", all=True), "due", "status") == [(None, "done")]
    await book.correct("notes", 2, satisfies=None)
    assert await book.due() == "2026-03-02"
    versions = (await book.get("due-dates", "1/versions"))["items"]
    assert picked(versions[:3], "due", "every") == [
        ("2025-03-01", "6mo"),
        ("2025-03-01", "1y"),
        ("2026-06-01", "1y"),
    ]


async def test_the_fleets_list_goes_by_each_tasks_own_day(book, new_user, field):
    # No midnight is near in this zone, whenever the test runs.
    zone = next(z for z in ("Etc/GMT-12", "Etc/GMT+6") if 1 <= datetime.now(ZoneInfo(z)).hour < 23)
    today = datetime.now(ZoneInfo(zone)).date()
    field.devices.append(Device(site=f"{field.site} 2", tag="PT-1"))
    other = Book(book.client, f"{field.site} 2", "PT-1")
    for where, days in ((book, 31), (book, 0), (other, -1), (book, 30), (book, 1), (book, -9)):
        await where.add("due-dates", TASK, due=str(today + timedelta(days)), timezone=zone)
    await book.correct("due-dates", 5, withdrawn=True)
    viewer = await new_user({book.site: "viewer", other.site: "viewer"})

    async def due(**query):
        return picked(
            checked(await viewer.get("/due-dates", params=query))["items"], "status", "days_left"
        )

    assert await due(within_days=0) == [("overdue", -1), ("due", 0)]
    assert await due(within_days=30, tag="mar-1") == [("due", 0), ("upcoming", 1), ("upcoming", 30)]
    everything = await due(all=True)
    assert (everything[0], everything[-1]) == (("withdrawn", None), ("upcoming", 31))


async def test_records_stay_with_the_tag_when_its_device_changes(book, admin, field, detail):
    await book.add("calibrations", GOOD)
    field.devices[0].hart.device_id = 22
    await Book(admin, field.site.upper(), "mar-1").add("calibrations", GOOD)
    await book.add("calibrations", GOOD, time="2025-01-01T00:00Z")
    field.devices.clear()
    assert "no device" in detail(await admin.post(f"/notes/{book.name}", json={"text": "x"}), 404)
    await book.correct("calibrations", 1, comment="Scrapped")
    assert picked(await book.listed("calibrations", tag="Mar-1"), "tag", "number", "serial") == [
        ("MAR-1", 3, ""),
        ("MAR-1", 1, "11"),
        ("MAR-1", 2, "22"),
    ]
    assert picked(await book.listed("calibrations", to="2025-06-01T00:00Z"), "number") == [(3,)]


@pytest.mark.parametrize("kind", BODIES)
async def test_each_role_does_only_its_part(kind, book, admin, new_user):
    await book.add(kind, BODIES[kind])
    user, path = await new_user({}), f"/{kind}/{book.name}"
    withdrawal = {"withdrawn": True, "reason": "x"}
    operators = 4 if kind == "due-dates" else 6
    for role, allowed in (("", 0), ("viewer", 4), ("operator", operators), ("engineer", 7)):
        grants = [{"site": s, "role": r} for s, r in (("other", "admin"), (book.site, role)) if r]
        await admin.patch(f"/users/{user.name}", json={"grants": grants})
        reads = (f"/{kind}?site={book.site}", f"/{kind}?site={book.site}&format=csv")
        responses = [await user.get(one) for one in (*reads, f"{path}/1", f"{path}/1/versions")]
        responses.append(added := await user.post(path, json=BODIES[kind]))
        for number in (added.json().get("number", 99), 1):
            responses.append(await user.patch(f"{path}/{number}", json=withdrawal))
        statuses = [200, 200, 200, 200, 201, 200, 200][:allowed] + [403] * (7 - allowed)
        assert [response.status_code for response in responses] == statuses, role
        assert bool(checked(await user.get(f"/{kind}?all=true"))["items"]) == bool(role)


async def test_an_operator_cannot_undo_an_engineers_correction(book, new_user, detail):
    operator = await new_user({book.site: "operator"})
    await Book(operator, book.site).add("calibrations", GOOD)
    await book.correct("calibrations", 1, withdrawn=True)
    undo = {"withdrawn": False, "reason": "x"}
    assert "engineer" in detail(
        await operator.patch(f"/calibrations/{book.name}/1", json=undo), 403
    )


async def test_what_is_wrong_is_named_and_nothing_is_stored(book, admin, detail):
    await book.add("due-dates", TASK)
    await book.correct("due-dates", 1, withdrawn=True)
    point = GOOD["as_found"][0]
    for kind, change, status, cause in [
        ("notes", {"text": " \n"}, 400, "text: it must not be empty"),
        ("notes", {"text": "a\0"}, 400, "control character"),
        ("notes", {"text": "x" * 10_001}, 400, "10000"),
        ("notes", {"time": "2999-01-01T00:00Z"}, 400, "in the future"),
        ("notes", {"time": "0025-01-01T00:00Z"}, 400, "1970"),
        ("notes", {"time": "2025-10-26T02:30"}, 400, "no offset"),
        ("notes", {"satisfies": 2}, 404, "has no due date 2"),
        ("notes", {"satisfies": 1}, 409, "withdrawn"),
        ("due-dates", {"due": 1_800_000_000}, 400, "expected a date"),
        ("due-dates", {"due": "2025-02-30"}, 400, "due: "),
        ("due-dates", {"due": "9999-12-31"}, 400, "2999"),
        ("due-dates", {"every": "6m"}, 400, "6mo"),
        ("due-dates", {"every": "0d"}, 400, "interval"),
        ("due-dates", {"timezone": "CEST"}, 400, "no time zone"),
        ("calibrations", {"range": None}, 400, "needs the range"),
        ("calibrations", {"range": {"lower": 4, "upper": 4}}, 400, "differ"),
        ("calibrations", {"tolerance": {"kind": "absolute", "value": -1}}, 400, "tolerance"),
        ("calibrations", {"as_found": []}, 400, "needs a point"),
        ("calibrations", {"as_found": [point] * 101}, 400, "100"),
        ("calibrations", {"as_left": [point | {"actual": True}]}, 400, "as_left.0.actual"),
        ("calibrations", {"as_left": [point | {"actual": 1e308}]}, 400, "1e30"),
        ("calibrations", {"result": "pass"}, 400, "result"),
    ]:
        response = await admin.post(f"/{kind}/{book.name}", json=BODIES[kind] | change)
        assert cause in detail(response, status), change
    for body, cause in [
        ({"task": "x"}, "reason"),
        ({"task": "x", "reason": " "}, "reason"),
        ({"reason": "x"}, "give a field"),
        ({"due": None, "reason": "x"}, "cannot be null"),
    ]:
        assert cause in detail(await admin.patch(f"/due-dates/{book.name}/1", json=body), 400)
    for tail in ("7", "7/versions"):
        assert "has no note 7" in detail(await admin.get(f"/notes/{book.name}/{tail}"), 404)
    assert len(await book.listed("audit")) == 2


async def test_exports_hold_every_page_with_text_as_text(book):
    for text in ("=HYPERLINK(1)", 'Zwei\n"Zeilen", ä'):
        await book.add("notes", {"text": text}, time="2025-10-26T01:30Z", performed_by="0101")
    await book.add("due-dates", TASK, task="-1")
    await book.add("calibrations", BAD, as_left=[{"expected": 4, "actual": 3.9}], serial="1E3")
    notes = await book.exported("notes", timezone="Europe/Berlin")
    assert picked(notes, "tag", "time", "performed_by", "text") == [
        ("'MAR-1", "2025-10-26T02:30:00+01:00", "'0101", text)
        for text in ("'=HYPERLINK(1)", 'Zwei\n"Zeilen", ä')
    ]
    tasks = await book.exported("due-dates")
    assert picked(tasks, "task", "due", "status") == [("'-1", "2025-03-01", "overdue")]
    points = await book.exported("calibrations")
    assert picked(points, "run", "error", "point_result", "result", "upper_range", "serial") == [
        ("as_found", "0.161", "fail", "pass", "20.0", "'1E3"),
        ("as_left", "-0.1", "pass", "pass", "20.0", "'1E3"),
    ]
    for row in (*notes, *tasks, *points):
        assert (row["user"], row["reason"], "too many" in row) == ("admin", "", False)
