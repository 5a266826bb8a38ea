"""A cursor continues its own query, whether or not that is repeated."""

import uuid
from urllib.parse import quote

from fieldloom.bus import EVENTS, SAMPLES, StreamWriter, methods, subjects
from fieldloom.clock import SECOND_US, from_us, now_us
from fieldloom.samples import encode_batch
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1 import devices_pb2 as devices
from fieldloom.v1 import events_pb2 as events
from support.waiting import eventually

MINUTE_US = 60 * SECOND_US


async def listed(user, path, query, key):
    """One field of every item, which must be the same with the cursor alone as with the query."""
    ways = []
    for repeated in (query, {}):
        pages = [(await user.get(path, params=query)).json()]
        while cursor := pages[-1]["next"]:
            pages.append((await user.get(path, params=repeated | {"cursor": cursor})).json())
        ways.append([[item[key] for item in page["items"]] for page in pages])
    assert ways[0] == ways[1]
    return ways[0]


async def store_history(admin, field, times_us):
    """The values count from 0. Returns the path of their history."""
    for value, time_us in enumerate(times_us):
        batch = field.poll("PT-1", {"pv": float(value)}, time_us=time_us, valid_s=10_000)
        batch = batch._replace(groups=[batch.groups[0]._replace(since_us=times_us[0])])
        subject = subjects.samples(field.site, "rtu-1")
        await StreamWriter(field.bus, SAMPLES).append(subject, encode_batch(batch), batch.id)
    path = f"/history/{quote(field.site)}/PT-1/pv"

    async def stored():
        page = (await admin.get(path, params={"from": "2000-01-01T00:00:00Z"})).json()
        return len(page.get("items", ())) == len(times_us)

    await eventually(stored)
    return path


async def test_history_keeps_its_range(admin, field):
    times_us = [now_us() - minutes * MINUTE_US for minutes in (130, 120, 110, 100, 90, 30)]
    path = await store_history(admin, field, times_us)
    start, end = (from_us(times_us[index]).isoformat() for index in (1, 4))
    query = {"from": start, "to": end, "limit": 3}
    assert await listed(admin, path, query, "value") == [[1, 2, 3], [4]]
    assert await listed(admin, path, {"to": end, "limit": 3}, "value") == [[0, 1, 2], [3, 4]]


async def test_history_keeps_the_default_range_of_its_first_page(
    admin, field, replica, client, centre, monkeypatch
):
    began_us = now_us()
    path = await store_history(admin, field, [began_us - m * MINUTE_US for m in (90, 85, 80, 20)])
    async with replica() as runtime:
        user = client(runtime.http_port, centre.token)
        clock = "fieldloom_ui_gateway.rest._history.now_us"
        monkeypatch.setattr(clock, lambda: began_us - 40 * MINUTE_US)
        first = (await user.get(path, params={"limit": 1})).json()
        monkeypatch.undo()
        rest = (await user.get(path, params={"limit": 9, "cursor": first["next"]})).json()
    assert [item["value"] for item in first["items"] + rest["items"]] == [0, 1, 2]


async def test_devices_events_and_the_audit_log_keep_their_filters(admin, field):
    site, start_us = field.site, now_us()
    kinds = [events.EVENT_KIND_LOST, events.EVENT_KIND_BACK, events.EVENT_KIND_LEFT]
    for number in range(9):
        half, text, time_us = f"a&b {number % 2}", str(number), start_us + number
        field.devices.append(devices.Device(site=site, tag=text, rtu=half))
        common = {"id": uuid.uuid4().hex, "time_us": time_us, "site": site}
        event = events.Event(**common, tag=half, kind=kinds[number % 3], text=text)
        await StreamWriter(field.bus, EVENTS).append(
            subjects.events(site, "x", ""), event.SerializeToString(), event.id
        )
        record = audit.AuditRecord(**common, user="ann", target=half, action="test", detail=text)
        await field.bus.request(methods.RECORD_AUDIT, audit.RecordAuditRequest(record=record))

    async def stored():
        return len((await admin.get("/events", params={"site": site})).json()["items"]) == 9

    await eventually(stored)
    query = {"site": site, "limit": 2}
    evens = [["0", "2"], ["4", "6"], ["8"]]
    assert await listed(admin, "/devices", query | {"rtu": "a&b 0"}, "tag") == evens
    assert await listed(admin, "/audit", query | {"target": "a&b 0"}, "detail") == evens
    query |= {"tag": "a&b 0", "kind": ["lost", "back"], "order": "desc"}
    assert await listed(admin, "/events", query, "text") == [["6", "4"], ["0"]]


async def test_a_cursor_shows_no_more_than_its_bearer_may_see(admin, new_user, field, detail):
    path = await store_history(admin, field, [now_us() - 2 * MINUTE_US, now_us() - MINUTE_US])
    field.devices = [devices.Device(site=field.site, tag=tag) for tag in "ABC"]
    user = await new_user({"elsewhere": "admin"})

    async def borrowed(path, **query):
        cursor = (await admin.get(path, params=query | {"limit": 1})).json()["next"]
        assert (await admin.get(path, params={"cursor": cursor})).json()["items"]
        return await user.get(path, params={"cursor": cursor})

    assert detail(await borrowed(path), 403)
    assert detail(await borrowed("/devices", site=field.site), 403)
    assert (await borrowed("/devices")).json() == {"items": [], "next": None}


async def test_a_cursor_that_does_not_fit_is_refused_with_the_reason(admin, field, detail):
    field.devices = [devices.Device(site=field.site, tag=tag) for tag in "AB"]
    cursor = (await admin.get("/devices", params={"site": field.site, "limit": 1})).json()["next"]
    for path, query, cause in [
        ("/devices", {"cursor": cursor, "site": "other"}, "'site' differs"),
        ("/devices", {"cursor": cursor, "group": "pumps"}, "'group' differs"),
        ("/rtus", {"cursor": cursor}, "not one that this list gave"),
        ("/devices", {"cursor": cursor[:-4]}, "not one that this list gave"),
        ("/devices", {"cursor": "é"}, "not one that this list gave"),
        ("/devices", {"cursor": "A" * 20_000}, "at most 16,384"),
    ]:
        assert cause in detail(await admin.get(path, params=query), 400)
