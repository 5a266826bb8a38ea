import json
import math
from urllib.parse import quote

import pytest

from fieldloom.bus import SAMPLES, Code, StreamWriter, subjects
from fieldloom.clock import SECOND_US, from_us, now_us
from fieldloom.readings import GOOD, Kind, Limit, PointInfo, Quality, Reason, Status
from fieldloom.samples import encode_batch
from fieldloom.v1 import devices_pb2 as pb
from support.waiting import eventually

AWKWARD = "Kessel 3.ä 100% #2?+%2F"


async def test_a_device_is_described_in_full(admin, field, detail):
    site = field.site
    field.devices = [
        pb.Device(site=site, tag="FT-1", protocol="modbus"),
        pb.Device(
            site=site,
            tag=AWKWARD,
            rtu="rtu-1",
            channel="wireless",
            gateway="GW",
            protocol="hart",
            model="Level",
            groups=["levels"],
            discovered=True,
            hart=pb.HartIdentity(
                manufacturer_id=1, device_type=2, device_id=3, hart_revision=7, device_revision=4
            ),
            points=[
                PointInfo("pv", "m", Kind.FLOAT32).to_proto(),
                PointInfo("message", "", Kind.TEXT, config=True).to_proto(),
            ],
            status=pb.DeviceStatus(
                health=pb.HEALTH_OUT_OF_SPEC,
                link=pb.LINK_ANSWERING,
                heard_us=1_700_000_000_000_001,
                status_byte=0,
                findings=["Too hot"],
                details=b"\x00\xa0",
                details_us=1_700_000_000_000_002,
                read_us=1_700_000_000_000_003,
            ),
        ),
    ]
    page = (await admin.get("/devices", params={"limit": 1})).json()
    [bare] = page["items"]
    assert (bare["health"], bare["link"]) == ("unknown", "unknown")
    absent = ("gateway", "heard", "status_byte", "hart", "details", "details_read", "status_read")
    assert {bare[key] for key in absent} == {None}

    full = (await admin.get(f"/devices/{site}/{quote(AWKWARD.upper())}")).json()
    point = {"parameter": "pv", "unit": "m", "kind": "number", "class": "dynamic"}
    setting = {"parameter": "message", "unit": "", "kind": "text", "class": "config"}
    assert full == {
        "site": site,
        "tag": AWKWARD,
        "health": "out_of_spec",
        "rtu": "rtu-1",
        "channel": "wireless",
        "gateway": "GW",
        "protocol": "hart",
        "model": "Level",
        "link": "answering",
        "heard": "2023-11-14T22:13:20.000001Z",
        "status_byte": 0,
        "findings": ["Too hot"],
        "old": False,
        "details": "00a0",
        "details_read": "2023-11-14T22:13:20.000002Z",
        "status_read": "2023-11-14T22:13:20.000003Z",
        "groups": ["levels"],
        "physical_tag": None,
        "discovered": True,
        "hart": {
            "manufacturer_id": 1,
            "device_type": 2,
            "device_id": 3,
            "hart_revision": 7,
            "device_revision": 4,
        },
        "points": [p | {"name": f"{site}/{AWKWARD}/{p['parameter']}"} for p in (point, setting)],
    }
    rest = (await admin.get("/devices", params={"cursor": page["next"]})).json()
    assert rest == {"items": [full], "next": None}
    assert "no device" in detail(await admin.get(f"/devices/{site}/FT-2"), 404)


async def test_a_site_without_a_role_shows_nothing_not_even_whether_it_exists(
    new_user, field, detail
):
    field.devices = [pb.Device(site=field.site, tag="PT-1"), pb.Device(site="own", tag="PT-2")]
    field.poll("PT-1", {"pv": 1.5})
    user = await new_user({"OWN": "viewer"})
    assert [device["tag"] for device in (await user.get("/devices")).json()["items"]] == ["PT-2"]
    for path in (
        "/devices?site={}",
        "/devices/{}/PT-1",
        "/rtus?site={}",
        "/hierarchy/{}",
        "/events?site={}",
        "/status-schedule?site={}",
        "/audit?site={}",
        "/points/{}/PT-1/pv",
        "/points/{}/PT-1/pv?at=2025-01-01T00:00:00Z",
        "/history/{}/PT-1/pv",
    ):
        hidden = detail(await user.get(path.format(field.site)), 403)
        absent = detail(await user.get(path.format("absent")), 403)
        assert hidden.replace(field.site, "absent") == absent
    assert detail(await user.get("/devices?site=*"), 403)
    async with user.watching(f"{field.site}/PT-1/pv") as live:
        assert (await live.next())["status"] == 403
    assert field.reads == []
    assert (await (await new_user({})).get("/devices")).json() == {"items": [], "next": None}


async def test_a_point_reads_the_same_by_rest_and_by_websocket(admin, field):
    values = {"pv": 0.1, "nan": math.nan, "total": 2**64 - 1, "on": True, "note": 'a "b"\n<ü>'}
    held = Status(Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, Limit.HIGH)
    time_us = now_us() // SECOND_US * SECOND_US
    field.poll(AWKWARD, values, statuses=[held] + [GOOD] * 4, time_us=time_us)
    names = [f"{field.site}/{AWKWARD}/{parameter}" for parameter in values]
    responses = [await admin.get(f"/points/{quote(name.upper())}") for name in names]
    readings = [json.loads(response.text, parse_constant=pytest.fail) for response in responses]
    assert readings[0] == {
        "name": names[0],
        "value": 0.1,
        "unit": "bar",
        "quality": "uncertain",
        "reason": "out_of_limits",
        "limit": "high",
        "time": f"{from_us(time_us):%Y-%m-%dT%H:%M:%S}.000000Z",
    }
    assert [(repr(r["value"]), r["quality"], r["reason"]) for r in readings[1:]] == [
        ("None", "bad", "no_value"),
        (repr(2**64 - 1), "good", None),
        ("True", "good", None),
        (repr(values["note"]), "good", None),
    ]
    assert (await admin.get(f"/points/{quote(names[0], safe='')}")).json() == readings[0]
    async with admin.watching(*names) as live:
        assert await live.by_name(5) == dict(zip(names, readings, strict=True))


async def test_an_expired_value_is_never_read_as_good(admin, field):
    field.poll("PT-1", {"pv": 1.5}, time_us=now_us() - 10 * SECOND_US, valid_s=3)
    reading = (await admin.get(f"/points/{field.site}/PT-1/pv")).json()
    assert (reading["value"], reading["quality"], reading["reason"]) == (1.5, "bad", "stale")


async def test_a_wrong_name_is_explained(admin, field, detail):
    assert "no point a/b/c" in detail(await admin.get("/points/a/b/c"), 404)
    for path in ("/points/a/b", "/history/a/b/c/d", "/points/"):
        assert "site/TAG/parameter" in detail(await admin.get(path), 400)
    assert "control character" in detail(await admin.get("/points/a/b%00/c"), 400)
    assert "empty" in detail(await admin.get("/devices?site="), 400)


async def test_failures_behind_the_gateway_keep_their_kind_and_cause(admin, field, detail):
    statuses = {Code.BUSY: 429, Code.INTERNAL: 500, Code.UNAVAILABLE: 503, Code.TIMEOUT: 504}
    for field.failure, status in statuses.items():
        assert detail(await admin.get("/points/a/b/c"), status) == "the cause"


async def test_history_is_paged_reduced_and_read_as_of_a_time(admin, field, detail):
    start_us = (now_us() // SECOND_US - 600) * SECOND_US
    values = [1.0, 9.0, 3.0, -4.0, 5.0, 2.0]
    stream = StreamWriter(field.bus, SAMPLES)
    for second, value in enumerate(values):
        batch = field.poll(AWKWARD, {"pv": value}, time_us=start_us + second * SECOND_US)
        group = batch.groups[0]._replace(since_us=start_us, valid_until_us=start_us + 10**10)
        data = encode_batch(batch._replace(groups=[group]))
        await stream.append(subjects.samples(field.site, "rtu-1"), data, batch.id)
    name = f"{field.site}/{AWKWARD}/pv"

    async def history(**query):
        return (await admin.get(f"/history/{quote(name.lower())}", params=query)).json()

    async def stored():
        return len((await history()).get("items", ())) == len(values)

    await eventually(stored)
    first = await history(limit=4)
    assert (first["name"], first["unit"], first["before"]) == (name, "bar", None)
    rest = await history(cursor=first["next"])
    items = first["items"] + rest["items"]
    assert ([item["value"] for item in items], rest["next"]) == (values, None)
    assert set(items[0]) == {"time", "value", "unit", "quality", "reason", "limit"}

    part = await history(**{"from": items[2]["time"], "to": items[3]["time"]})
    assert (part["before"], part["items"]) == (items[1], items[2:4])
    ever = await history(**{"from": "0001-01-01T00:00:00+14:00", "to": "9999-12-31T23:59:59-12:00"})
    assert ever["items"][: len(items)] == items
    reduced = [item["value"] for item in (await history(buckets=1))["items"]]
    assert reduced == [9.0, -4.0, 2.0]

    # Two hours ahead of UTC, with the + left unescaped.
    local = f"{from_us(start_us + (7200 + 2) * SECOND_US):%Y-%m-%dT%H:%M:%S}.5+02:00"
    then = (await admin.get(f"/points/{quote(name)}?at={local}")).json()
    assert then == items[2] | {"name": name}
    assert detail(await admin.get(f"/history/{field.site}/none/pv"), 404)
    assert detail(await admin.get(f"/history/{quote(name)}?cursor=x"), 400)


async def test_a_time_without_an_offset_is_refused_with_the_reason(admin, detail):
    for route, key in [("points", "at"), ("history", "from"), ("history", "to")]:
        why = detail(await admin.get(f"/{route}/a/b/c?{key}=2025-10-26T02:30:00"), 400)
        assert why.startswith(f"{key}: 2025-10-26T02:30:00 has no offset")
        assert "clocks go back" in why
    backwards = "/history/a/b/c?from=2025-10-26T02:30:00%2B01:00&to=2025-10-26T02:30:00%2B02:00"
    assert "later than" in detail(await admin.get(backwards), 400)
