import asyncio

import pytest

from db_server.rig import at
from fieldloom.bus.methods import DELETE_RTU, LOAD_HIERARCHY, SAVE_RTU
from fieldloom.clock import from_us
from fieldloom.names import fold
from fieldloom.readings import PointInfo
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_db_server import _hierarchy

pytestmark = pytest.mark.asyncio(loop_scope="module")

ODD = "a\0b \"c\" {d,e} \\ 'f'; NULL %s \n\U0001f600"


def device(rtu, tag, **fields):
    return pb.Device(site=rtu.site, rtu=rtu.name, tag=tag, **fields)


async def load(db, site):
    """The site's RTUs and devices. Each device must follow its RTU."""
    rtus, devices, cursor = [], [], ""
    while True:
        page = await db.ask(LOAD_HIERARCHY, cursor=cursor)
        rtus += [rtu for rtu in page.rtus if fold(rtu.site) == fold(site)]
        devices += [device for device in page.devices if fold(device.site) == fold(site)]
        assert {fold(device.rtu) for device in devices} <= {fold(rtu.name) for rtu in rtus}
        if not (cursor := page.next_cursor):
            return rtus, devices


async def test_messages_come_back_whole_and_sql_tells_the_three_answers_apart(db, site):
    channel = pb.Channel(name="wireless", url="hart-ip://gw", writable=True)
    rtu = pb.Rtu(site=site, name="RTU-1", channels=[channel], answering=True, heard_us=at(9))
    statuses = {
        "A": pb.DeviceStatus(
            health=pb.HEALTH_OK, link=pb.LINK_ANSWERING, status_byte=0, heard_us=at(1)
        ),
        "B": pb.DeviceStatus(link=pb.LINK_NEVER_HEARD),
        "C": pb.DeviceStatus(
            health=pb.HEALTH_UNREACHABLE, link=pb.LINK_UNREACHABLE, status_byte=16, heard_us=at(2)
        ),
        "D": pb.DeviceStatus(old=True),
    }
    devices = [
        device(rtu, t, channel="wireless", gateway="GW", status=s) for t, s in statuses.items()
    ]
    devices[0].MergeFromString(b"\xf8\x3e\x07")  # Field 1007, as from a newer release.
    await db.ask(SAVE_RTU, rtu=rtu, devices=devices)
    assert await load(db, site) == ([rtu], devices)
    assert await db.sql(
        """
        SELECT tag, health, link, status_byte, heard, old FROM devices
        WHERE (site, rtu, channel, gateway) = (%s, 'RTU-1', 'wireless', 'GW') ORDER BY tag
        """,
        site,
    ) == [
        ("A", "ok", "answering", 0, from_us(at(1)), False),
        ("B", "unknown", "never_heard", None, None, False),
        ("C", "unreachable", "unreachable", 16, from_us(at(2)), False),
        ("D", "unknown", "unknown", None, None, True),
    ]
    assert await db.sql(
        """
        SELECT rtu, answering, heard, channel, url, writable, channels.problem
        FROM rtus JOIN channels USING (site_key, rtu_key) WHERE site = %s
        """,
        site,
    ) == [("RTU-1", True, from_us(at(9)), "wireless", "hart-ip://gw", True, None)]


async def test_a_save_changes_only_what_it_names_in_any_letter_case(db, site):
    one = pb.Rtu(site=site, name="Süd", channels=[pb.Channel(name="gone")])
    other = pb.Rtu(site=site, name="west")
    await db.ask(SAVE_RTU, rtu=one, devices=[device(one, t) for t in ("Ä-1", "B-1", "C-1", "D-1")])
    await db.ask(SAVE_RTU, rtu=other, devices=[device(other, "B-1")])

    again = pb.Rtu(site=site.upper(), name="SÜD", problem="line 3")
    changed = [device(again, "ä-1", model="first"), device(again, "ä-1"), device(again, "d-1")]
    await db.ask(SAVE_RTU, rtu=again, devices=changed, removed_tags=["b-1", "D-1", "absent"])
    kept = [device(one, "C-1"), changed[2], changed[1], device(other, "B-1")]
    assert await load(db, site) == ([again, other], kept)
    assert await db.sql("SELECT * FROM channels WHERE site_key = %s", site) == []

    for _ in range(2):
        await db.ask(DELETE_RTU, site=site, rtu="süd")
    assert await load(db, site) == ([other], kept[-1:])


async def test_any_text_and_any_number_from_a_device_is_stored(db, site):
    channel = pb.Channel(name=ODD, url=ODD, problem=ODD)
    rtu = pb.Rtu(site=site, name="r", problem=ODD, heard_us=2**63 - 1, channels=[channel] * 2)
    status = pb.DeviceStatus(health=77, link=77, status_byte=2**32 - 1, heard_us=-(2**63))
    texts = dict.fromkeys(("channel", "gateway", "protocol", "model"), ODD)
    devices = [device(rtu, ODD, status=status, **texts), device(rtu, "NULL")]
    await db.ask(SAVE_RTU, rtu=rtu, devices=devices)
    assert await load(db, site) == ([rtu], devices)
    await db.ask(SAVE_RTU, rtu=rtu, removed_tags=[ODD])
    assert await db.sql("SELECT tag FROM devices WHERE site = %s", site) == [("NULL",)]


async def test_pages_keep_each_rtu_ahead_of_its_devices_while_others_come(db, site, monkeypatch):
    monkeypatch.setattr(_hierarchy, "_PAGE", 2)
    await db.sql("DELETE FROM rtus")
    rtus = {name: pb.Rtu(site=site, name=name) for name in "abc"}
    tags = ["1/\0", "2\n", "3"]

    async def save(name):
        await db.ask(SAVE_RTU, rtu=rtus[name], devices=[device(rtus[name], tag) for tag in tags])

    await save("b")
    pages = [await db.ask(LOAD_HIERARCHY)]
    await asyncio.gather(save("a"), save("c"), save("c"))
    while pages[-1].next_cursor:
        pages.append(await db.ask(LOAD_HIERARCHY, cursor=pages[-1].next_cursor))
    listed = [[r.name for r in page.rtus] + [d.tag for d in page.devices] for page in pages]
    assert listed == [["b", tags[0]], tags[1:], ["c", tags[0]], tags[1:]]


async def test_ten_thousand_devices_come_back_in_pages_that_fit(db, site):
    points = [PointInfo(f"parameter_{n}", "m3/h").to_proto() for n in range(20)]
    rtu = pb.Rtu(site=site, name="big")
    devices = [device(rtu, f"FT-{n:05}", points=points) for n in range(10_000)]
    devices[5000].model = "x" * 690_000
    for part in (*(devices[n : n + 500] for n in range(0, 10_000, 500)), devices[:1]):
        await db.ask(SAVE_RTU, rtu=rtu, devices=part)
    assert await load(db, site) == ([rtu], devices)
    await db.ask(DELETE_RTU, site=site, rtu="big")


async def test_a_save_that_is_refused_stores_nothing(db, site):
    rtu = pb.Rtu(site=site, name="r")
    for wrong, cause in [
        (device(rtu, ""), "1 to 128"),
        (device(rtu, "x" * 129), "1 to 128"),
        (pb.Device(site="other", rtu="r", tag="x"), "another site or RTU"),
        (device(rtu, "x", model="x" * 700_000), "700,000 bytes"),
    ]:
        why = await db.refusal(SAVE_RTU, rtu=rtu, devices=[device(rtu, "good"), wrong])
        assert (why.startswith("invalid"), cause in why) == (True, True), why
    assert await db.refusal(SAVE_RTU) == "invalid: the site is empty"
    assert "control character" in await db.refusal(DELETE_RTU, site=site, rtu="\0")
    assert "cursor" in await db.refusal(LOAD_HIERARCHY, cursor="x")
    assert await load(db, site) == ([], [])
