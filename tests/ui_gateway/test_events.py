import uuid

from fieldloom.bus import EVENTS, StreamWriter, subjects
from fieldloom.clock import SECOND_US
from fieldloom.v1 import devices_pb2 as devices
from fieldloom.v1 import events_pb2 as pb
from support.waiting import eventually

START_US = 1_700_000_000 * SECOND_US


async def store(admin, field, *events):
    """A second apart, from 22:13:20."""
    writer = StreamWriter(field.bus, EVENTS)
    for second, event in enumerate(events):
        event.id, event.time_us = uuid.uuid4().hex, START_US + second * SECOND_US
        event.site = event.site or field.site
        await writer.append(
            subjects.events(event.site, "x", ""), event.SerializeToString(), event.id
        )

    async def last_is_stored():
        page = (await admin.get("/events", params={"site": events[-1].site})).json()
        return events[-1].id in [item["id"] for item in page["items"]]

    await eventually(last_is_stored)


async def test_an_event_is_described_in_full_whatever_it_holds(admin, field):
    status = devices.DeviceStatus(
        health=devices.HEALTH_FAILURE,
        link=devices.LINK_ANSWERING,
        status_byte=0x90,
        heard_us=2**63 - 1,
        findings=["Sensor\0<b>"],
        details=b"\x01\xff",
        details_us=START_US,
    )
    sick = pb.Event(
        rtu="rtu-1",
        tag="FT-1",
        kind=pb.EVENT_KIND_STATUS,
        text="a\0b",
        status=status,
        previous_health=devices.HEALTH_OK,
    )
    await store(admin, field, sick, pb.Event(kind=99))
    full, bare = (await admin.get("/events", params={"site": field.site})).json()["items"]
    assert full == {
        "id": sick.id,
        "time": "2023-11-14T22:13:20.000000Z",
        "site": field.site,
        "rtu": "rtu-1",
        "tag": "FT-1",
        "kind": "status",
        "text": "a\0b",
        "previous_health": "ok",
        "status": {
            "health": "failure",
            "link": "answering",
            "heard": None,
            "status_byte": 0x90,
            "findings": ["Sensor\0<b>"],
            "old": False,
            "details": "01ff",
            "details_read": "2023-11-14T22:13:20.000000Z",
        },
    }
    assert bare["kind"] == "unknown"
    assert [bare[key] for key in ("tag", "status", "previous_health")] == [None] * 3


async def test_events_are_filtered_ordered_and_paged_within_the_callers_sites(
    admin, new_user, field
):
    await store(
        admin,
        field,
        pb.Event(text="a", tag="Ä 1", kind=pb.EVENT_KIND_LOST),
        pb.Event(text="b", tag="Ä 1", kind=pb.EVENT_KIND_BACK),
        pb.Event(text="x", tag="Ä 1", kind=pb.EVENT_KIND_LOST, site=f"{field.site} 2"),
        pb.Event(text="c", tag="FT-2", kind=pb.EVENT_KIND_LOST),
        pb.Event(text="d", kind=pb.EVENT_KIND_RTU_LOST),
    )
    user = await new_user({field.site: "viewer"})
    for query, expected in {
        "": "abcd",
        "limit=3&order=desc": "dcba",
        "tag=ä 1": "ab",
        "kind=lost&limit=1": "ac",
        "kind=back&kind=rtu_lost": "bd",
        "from=2023-11-14T23:13:21+01:00&to=2023-11-14T22:13:23Z": "bc",
        "from=0001-01-01T00:00:00Z&to=9999-12-31T23:59:59-12:00": "abcd",
        "to=1970-01-01T00:00:00Z": "",
    }.items():
        texts, cursor = "", ""
        while cursor is not None:
            page = (await user.get(f"/events?{query}&cursor={cursor}")).json()
            texts += "".join(item["text"] for item in page["items"])
            cursor = page["next"]
        assert texts == expected, query
    assert (await (await new_user({})).get("/events")).json() == {"items": [], "next": None}


async def test_a_wrong_search_is_explained(admin, detail):
    for query, cause in {
        "kind=lots": "one of unknown, status, lost",
        "order=up": "'asc' or 'desc'",
        "tag=": "empty",
        "cursor=x": "cursor",
        "from=2025-10-26T02:30:00": "no offset",
        "from=2025-01-02T00:00:00Z&to=2025-01-01T00:00:00Z": "'from' is later",
    }.items():
        assert cause in detail(await admin.get(f"/events?{query}"), 400)
