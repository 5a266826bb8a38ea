"""The status cache, and the events that changes of status make."""

import asyncio
import gc

import pytest
import structlog

from fieldloom.bus import BusError, Code, methods
from fieldloom.descriptions import load_description
from fieldloom.hart import DeviceStatus
from fieldloom.health import Health
from fieldloom.modbus import Table
from fieldloom.readings import Quality
from fieldloom.v1.devices_pb2 import (
    LINK_ANSWERING,
    LINK_NEVER_HEARD,
    LINK_UNREACHABLE,
    ForgetRequest,
)
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, ModbusServer, ModbusUnit
from support.edge import write_site
from support.waiting import eventually


@pytest.fixture
async def mux():
    devices = [HartDevice("FT-1"), HartDevice("FT-2"), HartDevice("TT-1", revision=5)]
    async with HartIpServer(HartGateway("MUX", devices=devices, silence_code=35)) as server:
        server.devices = {device.tag: device for device in devices}
        server.channels = {"hart": {"url": server.url, "poll": "200ms"}}
        yield server


async def statuses(edge, **request):
    return {entry.tag: entry.status for entry in (await edge.status(**request)).statuses}


async def test_a_request_names_one_a_group_or_all_and_never_touches_the_wire(run_edge, mux):
    mux.channels["hart"]["poll"] = "1h"
    async with run_edge(mux.channels, groups={"Flows": "ft-*"}) as edge:
        for tag in ["MUX", *mux.devices]:
            await edge.reading(f"{tag}/damping")
        asked = {tag: device.asked.total() for tag, device in mux.devices.items()}
        assert set(await statuses(edge)) == {"MUX", "FT-1", "FT-2", "TT-1"}
        assert set(await statuses(edge, group="flows")) == {"FT-1", "FT-2"}
        assert await statuses(edge, group="nothing") == {}
        some = await edge.status(tags=["tt-1", "XX-9"])
    assert ([entry.tag for entry in some.statuses], some.unknown_tags) == (["TT-1"], ["XX-9"])
    assert {tag: device.asked.total() for tag, device in mux.devices.items()} == asked


async def test_healthy_never_heard_and_unreachable_are_three_answers(run_edge, mux):
    mux.devices["TT-1"].faults.add(Fault.SILENT)
    async with run_edge(mux.channels) as edge:
        await edge.device("FT-2")
        mux.devices["FT-2"].faults.add(Fault.SILENT)
        for tag, health in [
            ("FT-1", Health.OK),
            ("FT-2", Health.UNREACHABLE),
            ("TT-1", Health.UNREACHABLE),
        ]:
            await edge.device(tag, health)
        found = await statuses(edge)
    answers = {tag: (s.link, s.HasField("status_byte"), s.heard_us > 0) for tag, s in found.items()}
    assert (answers["FT-1"], found["FT-1"].status_byte) == ((LINK_ANSWERING, True, True), 0)
    assert answers["FT-2"] == (LINK_UNREACHABLE, True, True)
    assert answers["TT-1"] == (LINK_NEVER_HEARD, False, False)


async def test_a_bit_that_shows_in_one_reply_reaches_every_host(run_edge, mux):
    async with run_edge(mux.channels) as edge:
        await edge.device("FT-1")
        first = await edge.status()
        mux.devices["FT-1"].restart()
        await edge.event("FT-1", "status", "The device has restarted")
        polled = len(edge.published("FT-1/pv"))
        await eventually(lambda: len(edge.published("FT-1/pv")) > polled + 1)
        for _ in range(2):
            status = (await statuses(edge, since_us=first.time_us))["FT-1"]
            assert (status.status_byte, status.seen_bits) == (0, DeviceStatus.COLD_START)
        later = await statuses(edge, since_us=(await edge.status()).time_us)
    assert later["FT-1"].seen_bits == 0
    assert [kind for kind, _ in edge.told("FT-1")] == ["joined", "status"]


async def test_a_cold_start_in_the_very_first_reply_is_told(run_edge):
    device = HartDevice("FT-1")
    device.restart()
    async with HartIpServer(device) as server, run_edge({"hart": {"url": server.url}}) as edge:
        await edge.event("FT-1", "joined", "The device has restarted")


async def test_each_change_is_one_event_in_plain_words(run_edge, mux):
    device = mux.devices["TT-1"]
    async with run_edge(mux.channels) as edge:
        await edge.device("TT-1")
        for faults, health in [
            ({Fault.MALFUNCTION}, Health.FAILURE),
            (set(), Health.OK),
            ({Fault.SILENT}, Health.UNREACHABLE),
            (set(), Health.OK),
        ]:
            device.faults = faults
            await edge.device("TT-1", health)
        await edge.event("TT-1", "back")
    assert edge.told("TT-1") == [
        ("joined", "It answers for the first time"),
        ("status", "The device reports a malfunction"),
        ("status", "No longer: The device reports a malfunction"),
        ("lost", "The delayed response will never come (response code 35)"),
        ("back", "It answers again"),
    ]
    failed = [event for event in edge.events if event.tag == "TT-1"][1]
    assert (failed.previous_health, failed.status.health) == (Health.OK, Health.FAILURE)


async def test_the_cache_survives_a_restart_marked_as_old(run_edge, mux, tmp_path):
    settings = {"data_dir": tmp_path / "data"}
    mux.devices["TT-1"].faults.add(Fault.MALFUNCTION)
    async with run_edge(mux.channels, settings) as edge:
        before = await edge.device("TT-1", Health.FAILURE)
        for tag in ("FT-1", "FT-2", "TT-1"):
            await edge.event(tag, "joined")
    mux.faults.add(Fault.SILENT)
    mux.channels["hart"]["timeout"] = "2s"
    async with run_edge(mux.channels, settings) as edge:
        after = (await edge.devices())["TT-1"]
        assert (after.status.old, after.status.health) == (True, Health.UNKNOWN)
        assert after.status.status_byte == DeviceStatus.MALFUNCTION
        assert after.status.heard_us >= before.status.heard_us
        assert (after.gateway, after.hart) == ("MUX", before.hart)
        assert (await edge.device("TT-1", Health.UNREACHABLE)).status.old
        mux.faults.clear()
        assert not (await edge.device("TT-1", Health.FAILURE)).status.old
        await edge.event("TT-1", "back")


async def test_a_restart_repeats_no_event_and_tells_what_changed_meanwhile(run_edge, mux, tmp_path):
    settings = {"data_dir": tmp_path / "data"}
    mux.devices["FT-1"].faults.add(Fault.MAINTENANCE)
    async with run_edge(mux.channels, settings) as edge:
        for tag in ("FT-1", "TT-1"):
            await edge.event(tag, "joined")
    mux.devices["TT-1"].faults.add(Fault.MALFUNCTION)
    async with run_edge(mux.channels, settings) as edge:
        await edge.device("FT-1", Health.MAINTENANCE)
        await edge.event("TT-1", "status", "malfunction")
        await edge.reading("FT-1/damping")
    assert edge.told("FT-1") == []


async def test_a_damaged_cache_file_is_set_aside(run_edge, mux, tmp_path):
    (tmp_path / "cache.pb").write_bytes(b"\x0a\xff")
    async with run_edge(mux.channels, {"data_dir": tmp_path}) as edge:
        await edge.device("FT-1")
    assert (tmp_path / "cache.unreadable").read_bytes() == b"\x0a\xff"


async def test_only_a_discovered_device_that_is_gone_can_be_forgotten(run_edge, bus, mux):
    async def forget(tag):
        await bus.request(methods.RTU_FORGET.at("north", "rtu-1"), ForgetRequest(tag=tag))

    async with run_edge(mux.channels) as edge:
        await edge.device("FT-1")
        with pytest.raises(BusError) as refusal:
            await forget("FT-1")
        mux.device.remove(mux.devices["FT-1"])
        await edge.device("FT-1", Health.UNREACHABLE)
        await forget("FT-1")
        await edge.event("FT-1", "removed")
        assert "FT-1" not in await edge.devices()
    assert refusal.value.code is Code.CONFLICT


DRIVE = {
    "speed": {"table": "input", "offset": 0, "type": "uint16"},
    "word": {
        "table": "holding",
        "offset": 0,
        "type": "uint16",
        "status": {
            "bits": {
                "0": {"health": "failure", "text": "Motor overload"},
                "3": {"health": "maintenance", "text": "Service is due"},
            }
        },
    },
}


@pytest.fixture
async def drive(tmp_path):
    write_site(tmp_path, {}, drive=DRIVE)
    unit = ModbusUnit(load_description(tmp_path / "drive.yaml"), {"word": 8})
    async with ModbusServer({1: unit}) as server:
        devices = {"P-1": {"description": "drive.yaml", "poll": "100ms"}}
        server.channels = {"line": {"url": server.url, "devices": devices}}
        yield server


async def test_a_modbus_description_maps_status_bits(run_edge, drive):
    unit = drive.units[1]
    async with run_edge(drive.channels, drive=DRIVE) as edge:
        await edge.event("P-1", "joined", "Service is due")
        unit.values["word"] = 9
        device = await edge.device("P-1", Health.FAILURE)
        assert device.status.findings == ["Motor overload", "Service is due"]
        unit.values["word"] = 0
        await edge.device("P-1")
        unit.holes.add((Table.HOLDING, 0))
        await edge.device("P-1", Health.UNKNOWN)


async def test_endless_exceptions_from_a_gateway_leave_nothing_behind(run_edge, drive, monkeypatch):
    """With no back-off, ten thousand take a few seconds."""
    monkeypatch.setattr("fieldloom_rtu_edge._schedule.BACK_OFF_CAP_S", 0)
    drive.units[1].exception = 11
    answers = 0
    real_answer = drive.units[1].answer

    def counted(request, now):
        nonlocal answers
        answers += 1
        return real_answer(request, now)

    def census():
        edge.groups.clear()
        drive.requests.clear()
        gc.collect()
        return len(gc.get_objects()), len(asyncio.all_tasks())

    drive.units[1].answer = counted
    with structlog.testing.capture_logs() as logs:
        async with run_edge(drive.channels, drive=DRIVE) as edge:
            await eventually(lambda: answers > 500)
            objects, tasks = census()
            await eventually(lambda: answers > 10_500, timeout=100)
            later_objects, later_tasks = census()
            await edge.reading("P-1/speed", Quality.BAD)
    assert later_objects < objects + 5_000
    assert later_tasks <= tasks + 2
    assert len([line for line in logs if line.get("tag") == "P-1"]) == 1
    assert edge.told("P-1") == [("lost", "The gateway got no reply from it (Modbus exception 11)")]
