"""Devices that come and go behind a gateway, and messages that they publish."""

import json

import pytest

from fieldloom.bus import methods
from fieldloom.hart import Frame, Message
from fieldloom.health import Health
from fieldloom.readings import Quality
from fieldloom.v1.devices_pb2 import ForgetRequest
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, Measurement, Wiring
from support.waiting import eventually


@pytest.fixture(autouse=True)
def _quick_surveys(monkeypatch):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver.SURVEY_PAUSE_S", 0.3)


def transmitter(tag, value, **options):
    return HartDevice(tag, [Measurement(value, "degC"), Measurement(3.6, "V")], **options)


@pytest.fixture
async def server():
    gateway = HartGateway("GW", devices=[transmitter("TT-1", 1.0), transmitter("TT-2", 2.0)])
    async with HartIpServer(gateway) as server:
        server.channels = {"hart": {"url": server.url, "poll": "1h", "timeout": "500ms"}}
        yield server


async def test_a_device_joins_leaves_and_returns(run_edge, server):
    newcomer = transmitter("TT-3", 3.0)
    async with run_edge(server.channels) as edge:
        await edge.device("TT-2")
        server.device.add(newcomer)
        await edge.reading("TT-3/pv", value=3.0)
        server.device.remove(newcomer)
        await edge.event("TT-3", "left")
        await edge.reading("TT-3/pv", Quality.BAD)
        device = await edge.device("TT-3", Health.UNREACHABLE)
        assert device.status.findings == ["Its gateway no longer lists it"]
        server.device.add(newcomer)
        await edge.reading("TT-3/pv", value=3.0)
        await edge.event("TT-3", "back")
    assert [kind for kind, _ in edge.told("TT-2")] == ["joined"]


@pytest.mark.parametrize("listed", [{}, {"devices": {"TT-1": {}}}])
async def test_a_replacement_takes_over_its_tag(run_edge, server, listed):
    old = server.device.sub_devices[0]
    new = transmitter("TT-1", 11.0, device_id=0x4242, revision=5)
    server.channels["hart"] |= listed
    async with run_edge(server.channels) as edge:
        await edge.reading("TT-1/long_tag")
        server.device.remove(old)
        server.device.add(new)
        await edge.reading("TT-1/pv", value=11.0)
        await edge.event("TT-1", "replaced", f"{new.address} has taken the place of {old.address}")
        assert (await edge.device("TT-1")).hart.device_id == 0x4242
        assert await edge.read("TT-1/long_tag") is None
        assert set(await edge.devices()) <= {"GW", "TT-1", "TT-2"}


async def test_a_device_with_a_new_tag_keeps_its_name_until_it_is_forgotten(run_edge, bus, server):
    async with run_edge(server.channels) as edge:
        await edge.device("TT-1")
        server.device.sub_devices[0].tag = "TT-9"
        await edge.event("TT-1", "status", "It now calls itself TT-9")
        await edge.reading("TT-1/pv", value=1.0)
        await bus.request(methods.RTU_FORGET.at("north", "rtu-1"), ForgetRequest(tag="TT-1"))
        await edge.reading("TT-9/pv", value=1.0)
        assert set(await edge.devices()) == {"GW", "TT-9", "TT-2"}


async def test_a_device_without_a_tag_takes_the_first_that_it_gets(run_edge, server):
    device = server.device.sub_devices[0]
    device.tag = ""
    async with run_edge(server.channels) as edge:
        await edge.device(f"HART-{device.address}")
        device.tag = "TT-9"
        await edge.reading("TT-9/pv", value=1.0)
        assert set(await edge.devices()) == {"GW", "TT-9", "TT-2"}


async def test_two_devices_with_one_tag_keep_their_names_over_a_restart(run_edge, server, tmp_path):
    first, twin = server.device.sub_devices[0], transmitter("TT-1", 9.0, device_id=9)
    server.device.add(twin)
    for _ in range(2):
        async with run_edge(server.channels, {"data_dir": tmp_path / "data"}) as edge:
            await edge.reading("TT-1/pv", value=1.0)
            await edge.reading(f"TT-1 ({twin.address})/pv", value=9.0)
        server.device.remove(first)
        server.device.add(first)


async def test_sub_devices_by_their_own_address(run_edge, server):
    server.channels["hart"]["direct"] = True
    async with run_edge(server.channels) as edge:
        await edge.reading("TT-2/pv", value=2.0)
    assert not server.device.asked[77]


@pytest.mark.parametrize("command", [1, 3, 9])
async def test_a_published_value_arrives_between_polls(run_edge, server, command):
    device = server.device.sub_devices[0]

    async def published():
        server.publish(device.burst_frame(command, 0))
        reading = await edge.read("TT-1/pv")
        return reading is not None and reading.value == device.measurements[0].source

    async with run_edge(server.channels) as edge:
        await edge.reading("TT-1/damping")
        device.measurements[0].source = 5.0
        await eventually(published)
        # The first messages may set off a poll. From here on, only they can bring a value.
        await edge.reading("TT-1/sv")
        await edge.reading("TT-1/loop_current")
        device.refused = dict.fromkeys([1, 3, 9], 16)
        device.measurements[0].source = 6.0
        await eventually(published)
        sv, pv = await edge.read("TT-1/sv"), await edge.read("TT-1/pv")
    assert (sv.time_us == pv.time_us) == (command != 1)


async def test_a_message_without_status_does_not_mend_a_bad_variable(run_edge, server):
    device = server.device.sub_devices[0]
    device.measurements[0].status = 0x00
    async with run_edge(server.channels) as edge:
        await edge.reading("TT-1/pv", Quality.BAD, value=1.0)
        device.measurements[0].source = 5.0
        server.publish(device.burst_frame(3, 0))
        await edge.reading("TT-1/pv", Quality.BAD, value=5.0)


async def test_a_wireless_device_that_publishes_is_not_polled(run_edge):
    device = transmitter("TT-1", 1.0, wiring=Wiring.WIRELESS)
    async with HartIpServer(HartGateway("GW", devices=[device], wireless=True), "udp") as server:
        channels = {"hart": {"url": server.url, "poll": "1s", "subscribe": True}}
        async with run_edge(channels) as edge:
            await edge.reading("TT-1/damping")

            def publish_until(count):
                server.publish(device.burst_frame(9, 0))
                return len(edge.published("TT-1/pv")) > count

            await eventually(lambda: publish_until(20))
            polls, gateway_polls = device.asked[9], server.device.asked[9]
            await eventually(
                lambda: publish_until(0) and server.device.asked[9] > gateway_polls + 2
            )
            listed = [point.parameter for point in (await edge.device("TT-1")).points]
    assert device.asked[9] == polls
    assert server.device.asked[31] == 1
    assert "loop_current" not in listed


async def test_the_published_messages_of_a_real_device(run_edge, shared_data):
    """Their address lacks the high byte of the device type."""
    lines = (shared_data / "hart" / "hart-ip_publish_and_keepAlive.jsonl").read_text().splitlines()
    published = next(m for m in map(json.loads, lines) if m["message_type"] == 2)
    frame = Frame.decode(Message.decode(bytes.fromhex(published["hex"])).body)
    _, model, *device_id = bytes(frame.address)
    device = HartDevice(
        "FT-1", manufacturer_id=0xF9, model=model, device_id=int.from_bytes(device_id)
    )
    async with HartIpServer(device) as server:
        channels = {"hart": {"url": server.url, "poll": "1h"}}
        async with run_edge(channels) as edge:
            await edge.reading("FT-1/damping")
            before = len(edge.published("FT-1/pv"))

            def seen():
                server.publish(frame)
                return {r.value for r in edge.published("FT-1/pv")[before:]} - {50.0}

            await eventually(seen)


@pytest.mark.parametrize("lacking", [{"ignored": {77}}, {"refused": {77: 2}}])
async def test_a_gateway_that_only_routes_addresses_needs_no_setting(run_edge, lacking):
    devices = [transmitter("TT-0", 0.0, faults={Fault.SILENT}), transmitter("TT-1", 1.0)]
    async with HartIpServer(HartGateway("GW", devices=devices, **lacking)) as server:
        channels = {"hart": {"url": server.url, "timeout": "300ms"}}
        async with run_edge(channels) as edge:
            await edge.reading("TT-1/pv", value=1.0)


async def test_a_gateway_that_refuses_to_relay_for_a_while_is_tried_again(run_edge, server):
    server.device.routes = False
    server.channels["hart"]["poll"] = "100ms"
    async with run_edge(server.channels) as edge:
        await edge.reading("TT-1/pv")
        server.device.refused = {77: 64}
        await edge.device("TT-1", Health.UNREACHABLE)
        server.device.refused = {}
        await edge.reading("TT-1/pv")


async def test_a_device_that_refuses_its_reads_at_first_is_not_ok_and_recovers(run_edge, server):
    device = server.device.sub_devices[0]
    device.refused = dict.fromkeys([1, 2, 3, 9], 16)
    async with run_edge(server.channels) as edge:
        await edge.event("TT-1", "joined", "cannot be read")
        await edge.device("TT-1", Health.UNKNOWN)
        await edge.reading("TT-1/pv", Quality.BAD)
        device.refused = {}
        await edge.reading("TT-1/pv", value=1.0)
        await edge.device("TT-1")


async def test_a_failed_read_of_the_details_does_not_clear_a_fault(run_edge, server):
    device = server.device.sub_devices[0]
    device.additional_status = {8: 0x02}
    async with run_edge(server.channels) as edge:
        await edge.reading("TT-1/pv")
        await edge.tunnel("TT-1", hart={"command": 48})
        await edge.device("TT-1", Health.FAILURE)
        device.refused = {48: 6}
        await edge.tunnel("TT-1", hart={"command": 48})
        status = (await edge.devices())["TT-1"].status
    assert (status.health, status.details_wanted) == (Health.FAILURE, True)
