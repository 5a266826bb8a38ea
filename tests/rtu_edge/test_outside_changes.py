"""Changes made at a HART device, which are found by reads alone."""

import pytest

from fieldloom.hart import Frame, only_reads
from fieldloom_rtu_edge._hart._changes import look_period
from fieldloom_sim import HartDevice, HartGateway, HartIpServer
from support.waiting import eventually


def channel(server, poll="100ms"):
    return {"hart": {"url": server.url, "poll": poll, "timeout": "500ms"}}


def set_damping(device, seconds):
    device.damping_s = seconds
    device.note_change()


async def test_every_change_is_noticed_while_the_flag_stays_set(run_edge, monkeypatch):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._changes.LOOK_S", 0.2)
    devices = [HartDevice(f"PT-{revision}", revision=revision) for revision in (5, 6, 7)]
    devices[0].note_change()
    gateway = HartGateway("MUX", devices=devices)
    async with HartIpServer(gateway) as server, run_edge(channel(server)) as edge:
        for seconds in (1.0, 2.0, 3.0):
            for device in devices:
                set_damping(device, seconds)
            for device in devices:
                await edge.reading(f"{device.tag}/damping", value=seconds)
        newest = devices[2]
        looks = newest.asked[0]
        await eventually(lambda: newest.asked[0] > looks + 1)
        before = newest.asked.copy()
        await eventually(lambda: newest.asked[0] > before[0] + 1)
    assert not (newest.asked - before).keys() & {12, 13, 15, 20}
    assert all(only_reads(command) for device in devices for command in device.asked)


@pytest.mark.parametrize("revision", [5, 7])
async def test_a_last_change_before_another_host_resets_the_flag(run_edge, monkeypatch, revision):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._changes.LOOK_S", 3600)
    device = HartDevice("PT-1", revision=revision)
    gateway = HartGateway("MUX", devices=[device])
    async with HartIpServer(gateway) as server, run_edge(channel(server)) as edge:
        await edge.reading("PT-1/damping")
        set_damping(device, 1.0)
        await edge.reading("PT-1/damping", value=1.0)
        polls = device.asked[3] + device.asked[9]
        await eventually(lambda: device.asked[3] + device.asked[9] > polls + 2)
        set_damping(device, 2.0)
        device.answer(Frame.request(device.address, 38), 0)
        await edge.reading("PT-1/damping", value=2.0)


def test_looking_takes_a_tenth_of_a_line_and_spares_what_is_seldom_polled():
    assert look_period(poll_s=1, round_s=0.01) == 4
    assert look_period(poll_s=1, round_s=15 * 0.45) == pytest.approx(67.5)
    assert look_period(poll_s=60, round_s=0.01) == 120
