"""What `up` waits for in the field, asked of a real rtu-edge at chosen moments."""

import pytest

from fieldloom.health import Health
from fieldloom.v1.devices_pb2 import Channel
from fieldloom_cli._supervisor._devices import ChannelReport, PlannedRtu, Survey, _channels_of
from fieldloom_cli._supervisor._first_readings import Deadlines, channel_problems, worth_waiting
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, Measurement
from support.ports import free_port
from support.waiting import eventually

RTU = PlannedRtu(None, "north", "rtu-1")


async def waits(edge, second):
    survey = Survey(await _channels_of(edge.bus, RTU), [], lagging=False)
    return await worth_waiting(edge.bus, survey, Deadlines.after(0, None), second)


async def until_it_goes_on(edge):
    async def goes_on():
        return not await waits(edge, 0)

    await eventually(goes_on)


def transmitter():
    return HartDevice("TT-1", [Measurement(1.0, "degC")])


async def test_a_refused_connection_is_not_waited_for(run_edge):
    url = f"hart-ip://127.0.0.1:{free_port()}"
    async with run_edge({"hart": {"url": url}}) as edge:
        await until_it_goes_on(edge)
        (line,) = channel_problems(await _channels_of(edge.bus, RTU))
    assert line.startswith(f"north/rtu-1/hart ({url}): ")
    assert "refused" in line


async def test_a_channel_that_says_nothing_gets_only_the_short_wait(run_edge):
    device = transmitter()
    device.faults.add(Fault.SILENT)
    async with (
        HartIpServer(device) as server,
        run_edge({"hart": {"url": server.url, "timeout": "30s"}}) as edge,
    ):
        assert [await waits(edge, second) for second in (2.9, 3)] == [True, False]
        (line,) = channel_problems(await _channels_of(edge.bus, RTU))
    assert line.endswith("no device has answered yet")


async def test_a_healthy_device_is_waited_for_until_its_settings_are_read(run_edge):
    device = transmitter()
    device.delayed[15] = 10**6  # The range and the damping.
    async with HartIpServer(device) as server, run_edge({"hart": {"url": server.url}}) as edge:
        await edge.device("TT-1")
        await edge.reading("TT-1/pv")
        assert [await waits(edge, second) for second in (7.9, 8)] == [True, False]


async def test_a_gateway_is_waited_for_until_it_has_given_its_list(run_edge, monkeypatch):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver.SURVEY_PAUSE_S", 0.3)
    async with (
        HartIpServer(gateway := HartGateway("GW", devices=[])) as server,
        run_edge({"hart": {"url": server.url}}) as edge,
    ):
        await edge.device("GW", Health.OK)
        assert await waits(edge, 5)
        gateway.add(transmitter())
        await until_it_goes_on(edge)
        assert (await edge.read("TT-1/damping")).value is not None
        assert channel_problems(await _channels_of(edge.bus, RTU)) == []


@pytest.mark.parametrize(("began", "until"), [(2, 10), (6, 11), (10, 13)])
def test_a_second_start_waits_less_the_longer_it_has_taken(began, until):
    assert Deadlines.after(began, restarted_at=0).first_readings == until
    assert Deadlines.after(began, restarted_at=None).first_readings == began + 8


def test_a_plant_full_of_problems_does_not_push_the_sign_in_off_the_screen():
    lines = channel_problems([ChannelReport(RTU, Channel(problem="down"), [])] * 25)
    assert (len(lines), lines[-1]) == (11, "... and 15 more")
