import contextlib

import pytest

import fieldloom_db_server
import fieldloom_device_server
import fieldloom_rtu_edge
from fieldloom.bus import BusError, Code, methods, subjects
from fieldloom.health import Health
from fieldloom.readings import GOOD, STALE, Reading
from fieldloom.v1.devices_pb2 import ListDevicesRequest, ReadPointsRequest
from fieldloom.v1.rtu_pb2 import RtuHeartbeat
from support.edge import write_site
from support.modbus_peer import ModbusPeer
from support.waiting import eventually

METER = {"flow": {"table": "input", "offset": 0, "type": "float32", "unit": "m3/h"}}


@pytest.fixture
def peer():
    with ModbusPeer() as peer:
        peer.set(0, ">f", 12.5)
        yield peer


@pytest.fixture
def rtu(broker, peer, tmp_path):
    def run(tags, site="north", name="rtu-1", meter=METER, poll="300ms"):
        devices = {tag: {"description": "meter.yaml", "poll": poll} for tag in tags}
        channels = {"line": {"url": peer.url, "devices": devices}}
        path = write_site(tmp_path, channels, site=site, rtu=name, meter=meter)
        return broker.run(fieldloom_rtu_edge.SERVICE, site_file=path)

    return run


@pytest.fixture(autouse=True)
async def device_server(broker):
    async with broker.run(fieldloom_device_server.SERVICE):
        yield


async def listed(bus, **options):
    devices, cursor, pages = [], "", 0
    options.setdefault("all_sites", "sites" not in options)
    while not pages or cursor:
        page = await bus.request(methods.LIST_DEVICES, ListDevicesRequest(cursor=cursor, **options))
        devices, cursor, pages = [*devices, *page.devices], page.next_cursor, pages + 1
    return devices


async def wait_for_health(bus, expected):
    async def look():
        devices = await listed(bus)
        assert {f"{d.site}/{d.tag}": Health(d.status.health) for d in devices} == expected
        return devices

    return await eventually(look)


async def read(bus, *names):
    answer = await bus.request(methods.READ_POINTS, ReadPointsRequest(names=names))
    return [
        Reading.from_proto(r.reading) if r.HasField("reading") else None for r in answer.results
    ]


async def test_the_devices_of_several_sites_in_order_filtered_and_paged(bus, rtu):
    async with rtu(["b", "C"]), rtu(["A"], name="rtu-2"), rtu(["A"], site="East Ä"):
        names = ["East Ä/A", "north/A", "north/b", "north/C"]
        await wait_for_health(bus, dict.fromkeys(names, Health.OK))
        assert [f"{d.site}/{d.tag}" for d in await listed(bus, limit=1)] == names
        assert [d.tag for d in await listed(bus, sites=["NORTH"], limit=2)] == ["A", "b", "C"]
        assert [d.site for d in await listed(bus, tag="a", limit=1)] == ["East Ä", "north"]
        assert await listed(bus, sites=[]) == []
    with pytest.raises(BusError) as refusal:
        await bus.request(methods.LIST_DEVICES, ListDevicesRequest(cursor="?"))
    assert refusal.value.code is Code.INVALID


async def test_more_devices_than_fit_one_message(bus, rtu):
    wide = {
        f"{'p' * 100}{n}": {"table": "input", "offset": n, "type": "uint16"} for n in range(120)
    }
    tags = [f"FT-{number:03}" for number in range(90)]
    async with rtu(tags, meter=wide, poll="1h"):
        devices = await wait_for_health(bus, {f"north/{tag}": Health.OK for tag in tags})
    assert sum(device.ByteSize() for device in devices) > 2**20


async def test_one_bad_name_does_not_fail_its_list(bus, rtu):
    async with rtu(["FT-1"]):
        await wait_for_health(bus, {"north/FT-1": Health.OK})
        good, *bad = await read(bus, "NORTH/ft-1/Flow", "north/FT-1/x", "south/FT-1/flow", "a")
    assert (good.name, good.value, good.unit) == ("north/FT-1/flow", 12.5, "m3/h")
    assert good.status == GOOD
    assert bad == [None, None, None]


@pytest.mark.parametrize("with_store", [True, False])
async def test_a_stopped_rtu_leaves_nothing_good(
    broker, bus, rtu, database_url, tmp_path, with_store
):
    async with contextlib.AsyncExitStack() as stack:
        if with_store:
            settings = {"database_url": database_url, "admin_password_file": tmp_path / "password"}
            await stack.enter_async_context(broker.run(fieldloom_db_server.SERVICE, **settings))
        async with rtu(["FT-1"], poll="1h"):
            await wait_for_health(bus, {"north/FT-1": Health.OK})
        (device,) = await wait_for_health(bus, {"north/FT-1": Health.UNREACHABLE})
        (reading,) = await read(bus, "north/FT-1/flow")
    assert device.status.findings == ["Its RTU, rtu-1, does not answer"]
    assert (reading.value, reading.status) == (12.5 if with_store else None, STALE)


async def test_a_restarted_rtu_vouches_only_for_what_it_has_now(bus, rtu):
    async with rtu(["FT-1", "FT-2"]):
        await wait_for_health(bus, {"north/FT-1": Health.OK, "north/FT-2": Health.OK})
    async with rtu(["FT-1"]):
        await wait_for_health(bus, {"north/FT-1": Health.OK})


async def test_one_tag_on_two_rtus_is_pointed_out(bus, rtu):
    async with rtu(["FT-1"]), rtu(["FT-1"], name="rtu-2"):
        (device,) = await wait_for_health(bus, {"north/FT-1": Health.MAINTENANCE})
    assert "rtu-2" in device.status.findings[0]


async def test_the_list_is_right_again_after_the_broker_restarts(broker, bus, rtu, peer):
    async with rtu(["FT-1"]):
        await wait_for_health(bus, {"north/FT-1": Health.OK})
        await bus.publish(subjects.heartbeat("south", "x"), RtuHeartbeat(site="north", rtu="rtu-1"))
        broker.kill()
        peer.set(0, ">f", 99.0)
        broker.start()

        async def new_value():
            with contextlib.suppress(BusError):
                return [r.value for r in await read(bus, "north/FT-1/flow") if r] == [99.0]

        await eventually(new_value)
        await wait_for_health(bus, {"north/FT-1": Health.OK})
