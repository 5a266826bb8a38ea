"""The host's side of status: the schedule, command 48, events, and the stored hierarchy."""

import contextlib

import pytest

import fieldloom_db_server
import fieldloom_device_server
from fieldloom.bus import BusError, Code, methods
from fieldloom.events import EventKind
from fieldloom.hart import DeviceStatus
from fieldloom.health import Health
from fieldloom.v1 import schedule_pb2 as schedule
from fieldloom.v1.devices_pb2 import Device, ForgetRequest, ListDevicesRequest, ListRtusRequest
from fieldloom.v1.events_pb2 import ListEventsRequest
from fieldloom.v1.hierarchy_pb2 import LoadHierarchyRequest
from fieldloom.v1.rtu_pb2 import ReadStatusRequest
from fieldloom_device_server._rules import Rules, Sweep
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer
from support.waiting import eventually

RTU, GROUP, DEVICE = schedule.RULE_SCOPE_RTU, schedule.RULE_SCOPE_GROUP, schedule.RULE_SCOPE_DEVICE
GROUPS = {"flows": "FT-*", "temperatures": "TT-*"}


def rule(scope, name, seconds):
    return schedule.StatusRule(site="north", scope=scope, name=name, period_ms=seconds * 1000)


@pytest.fixture
async def mux():
    devices = [HartDevice("FT-1"), HartDevice("FT-2"), HartDevice("TT-1")]
    async with HartIpServer(HartGateway("MUX", devices=devices)) as server:
        server.devices = {device.tag: device for device in devices}
        server.channels = {"hart": {"url": server.url, "poll": "100ms"}}
        yield server


@pytest.fixture
async def store(broker, database_url, tmp_path):
    settings = {"database_url": database_url, "admin_password_file": tmp_path / "password"}
    async with broker.run(fieldloom_db_server.SERVICE, **settings):
        yield


@pytest.fixture
async def host(broker, store):
    async with broker.run(fieldloom_device_server.SERVICE):
        yield


async def device(bus, tag, health=Health.OK, finding=""):
    async def look():
        page = await bus.request(methods.LIST_DEVICES, ListDevicesRequest(all_sites=True, tag=tag))
        assert [found.status.health for found in page.devices] == [health], page
        assert finding in " ".join(page.devices[0].status.findings), page
        return page.devices[0]

    return await eventually(look)


async def stored_event(bus, kind, words=""):
    async def look():
        page = await bus.request(
            methods.LIST_EVENTS, ListEventsRequest(all_sites=True, kinds=[kind])
        )
        return [event for event in page.events if words in event.text]

    return await eventually(look)


def test_a_devices_own_rule_counts_first_then_its_quickest_group_then_its_rtu():
    groups = {
        "ft-1": ["Flows"],
        "ft-2": ["Flows"],
        "tt-1": ["Temps"],
        "tt-2": ["Temps", "Hot"],
        "x": [],
    }
    devices = {t: Device(site="North", rtu="r", tag=t, groups=g) for t, g in groups.items()}
    assert Rules().sweeps(devices) == [Sweep(30)]
    rules = [rule(RTU, "R", 60), rule(GROUP, "flows", 10), rule(GROUP, "temps", 30)]
    assert set(Rules(rules).sweeps(devices)) == {
        Sweep(10, "Flows"),
        Sweep(30, "Temps"),
        Sweep(60, tags=("x",)),
    }
    rules += [rule(GROUP, "hot", 10), rule(DEVICE, "FT-2", 300)]
    periods = {tag: Rules(rules).period_s(each) for tag, each in devices.items()}
    assert periods == {"ft-1": 10, "ft-2": 300, "tt-1": 30, "tt-2": 10, "x": 60}


@pytest.mark.usefixtures("host")
async def test_the_schedule_changes_while_running(run_edge, bus, mux):
    asked = []

    async def set_rule(*fields):
        request = schedule.SetStatusRuleRequest(rule=rule(*fields), user="operator")
        await bus.request(methods.SET_STATUS_RULE, request)

    subject = methods.RTU_READ_STATUS.at("north", "rtu-1").subject
    await bus.subscribe(subject, lambda _, data: asked.append(ReadStatusRequest.FromString(data)))
    async with run_edge(mux.channels, groups=GROUPS):
        for tag in ["MUX", *mux.devices]:
            await device(bus, tag)
        await set_rule(GROUP, "flows", 1)
        await eventually(lambda: [request.group for request in asked[-3:]] == ["flows"] * 3)
        flow, temperature = await device(bus, "FT-1"), await device(bus, "TT-1")
        assert flow.status.read_us > temperature.status.read_us + 1_000_000
        assert flow.status.heard_us > temperature.status.heard_us + 1_000_000
        await set_rule(GROUP, "flows", 0)
        await set_rule(DEVICE, "FT-2", 1)
        await eventually(lambda: [request.tags for request in asked[-2:]] == [["ft-2"]] * 2)


@pytest.mark.usefixtures("host")
async def test_a_change_is_pushed_and_its_details_are_read_once(run_edge, bus, mux):
    sick = mux.devices["FT-1"]
    request = schedule.SetStatusRuleRequest(rule=rule(RTU, "rtu-1", 3600), user="operator")
    await bus.request(methods.SET_STATUS_RULE, request)
    async with run_edge(mux.channels):
        await device(bus, "FT-1")
        sick.additional_status = {9: 0x08}  # Only command 48 shows this.
        found = await device(bus, "FT-1", Health.MAINTENANCE, "battery")
        assert found.status.details[9] == 0x08
        await stored_event(bus, EventKind.STATUS, "battery")
        polls = sick.asked[9]
        await eventually(lambda: sick.asked[9] > polls + 30)
        assert sick.asked[48] == 1

        sick.faults.add(Fault.MALFUNCTION)
        await device(bus, "FT-1", Health.FAILURE, "electronics")
        sick.faults.clear()
        sick.additional_status = {}
        assert (await device(bus, "FT-1")).status.details == b""
    assert sick.asked[48] <= 3
    assert not mux.devices["FT-2"].asked[48]


@pytest.mark.usefixtures("host")
async def test_details_that_change_under_a_standing_bit(run_edge, bus, mux, monkeypatch):
    monkeypatch.setattr("fieldloom_device_server._details.REFRESH_S", 0.5)
    mux.devices["FT-1"].additional_status = {0: 0x01}
    async with run_edge(mux.channels):
        await device(bus, "FT-1", finding="byte 0 has bit 0")
        mux.devices["FT-1"].additional_status = {8: 0x02}
        await device(bus, "FT-1", Health.FAILURE, "memory")


@pytest.mark.usefixtures("host")
async def test_a_device_that_refuses_command_48_is_not_asked_again_and_again(run_edge, bus, mux):
    odd = mux.devices["FT-1"]
    odd.device_status, odd.refused = DeviceStatus.MORE_STATUS, {48: 64}
    async with run_edge(mux.channels):
        await eventually(lambda: odd.asked[48])
        polls = odd.asked[9]
        await eventually(lambda: odd.asked[9] > polls + 30)
    assert odd.asked[48] <= 2


@pytest.mark.usefixtures("store")
async def test_the_hierarchy_and_last_status_are_there_while_the_rtu_is_not(
    run_edge, broker, bus, mux
):
    async def stored():
        page = await bus.request(methods.LOAD_HIERARCHY, LoadHierarchyRequest())
        return {each.tag: each.status.health for each in page.devices}

    async def is_stored(expected):
        return await stored() == expected

    mux.devices["TT-1"].device_status = DeviceStatus.MALFUNCTION
    async with run_edge(mux.channels), broker.run(fieldloom_device_server.SERVICE):
        healths = dict.fromkeys(["MUX", "FT-1", "FT-2"], Health.OK) | {"TT-1": Health.FAILURE}
        await eventually(lambda: is_stored(healths))

    async with broker.run(fieldloom_device_server.SERVICE):
        last = await device(bus, "TT-1", Health.UNREACHABLE, "Last known: The device reports a mal")
        assert (last.rtu, last.channel, last.gateway) == ("rtu-1", "hart", "MUX")
        assert (last.status.status_byte, last.status.old) == (DeviceStatus.MALFUNCTION, True)
        (rtu,) = (await bus.request(methods.LIST_RTUS, ListRtusRequest(all_sites=True))).rtus
        assert (rtu.answering, [channel.url for channel in rtu.channels]) == (False, [mux.url])
        assert len(await stored_event(bus, EventKind.RTU_LOST)) == 1

        forget = ForgetRequest(site="north", rtu="rtu-1")
        async with run_edge(mux.channels):
            await stored_event(bus, EventKind.RTU_BACK)
            with pytest.raises(BusError) as refusal:
                await bus.request(methods.FORGET, forget)
            assert refusal.value.code is Code.CONFLICT

        async def forgotten():
            with contextlib.suppress(BusError):
                return await bus.request(methods.FORGET, forget) is not None

        await eventually(forgotten)
        assert await stored() == {}
        assert not (
            await bus.request(methods.LIST_DEVICES, ListDevicesRequest(all_sites=True))
        ).devices
