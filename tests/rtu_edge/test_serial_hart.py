"""The wired HART wire, over a pseudo-terminal."""

import asyncio
import struct
from dataclasses import replace

import pytest

from fieldloom import hart
from fieldloom.hart import DeviceStatus, Frame, LineFrame, PollAddress
from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge._failures import GarbledError, NoConnectionError, TimedOutError
from fieldloom_rtu_edge._hart._wires import hart_wire
from fieldloom_sim import Fault, HartDevice, HartLoop, Measurement
from support.waiting import eventually
from support.wires import opened, watch_skips

PATIENT_S = 10


@pytest.fixture
def device():
    return HartDevice("TT-1", [Measurement(21.5, "degC"), Measurement(108.0, "ohm")])


@pytest.fixture
def loop(device, tmp_path):
    return HartLoop([device], tmp_path / "modem")


def wire_to(loop, options="preambles=5", timeout_s=PATIENT_S):
    return opened(hart_wire(parse_channel_url(f"{loop.url}?{options}"), timeout_s, 0))


async def pv(wire, device):
    return hart.Variable.parse((await wire.exchange(Frame.request(device.address, 1))).data).value


@pytest.mark.parametrize(
    ("options", "primary", "preambles"),
    [("", True, [20, 9]), ("master=secondary&preambles=12", False, [12, 12])],
)
async def test_the_master_bit_and_the_preambles(loop, device, options, primary, preambles):
    device.preambles = 9
    async with loop, wire_to(loop, options) as wire:
        reply = await wire.exchange(Frame.request(PollAddress(0), 0))
        assert hart.Identity.parse(reply.data).address == device.address
        assert await pv(wire, device) == 21.5
    assert [request.preambles for request in loop.requests] == preambles
    assert {request.frame.primary for request in loop.requests} == {primary}
    first, second = loop.requests
    assert second.time - first.time >= hart.LINK_GRANT_S


async def test_a_reply_at_real_speed_may_outlast_the_timeout_once_it_has_begun(loop, device):
    loop.real_timing = loop.echo = True
    loop.before_reply.append(b"\xff" * 15)
    device.tag, skipped = "A" * 32, watch_skips()
    async with loop, wire_to(loop, "rts=high", timeout_s=0.45) as wire:
        reply = await wire.exchange(Frame.request(device.address, 20))
    assert len(LineFrame(reply, 20).encode()) * hart.CHARACTER_S > 0.45
    assert (reply.data, skipped()) == (b"A" * 32, {})


async def test_damage_is_counted_and_the_reply_behind_it_is_read(loop, device):
    wrong = LineFrame(Frame.request(device.address, 1).reply(b"\x20" + bytes(4))).encode()
    stray = LineFrame(Frame.request(device.address, 2).reply(bytes(8))).encode()
    for_the_other = Frame.request(device.address, 1, primary=False).reply(b"\x20" + bytes(4))
    loop.before_reply += [
        b"\x00\x17\xff",
        wrong[:-1] + b"\x00",
        wrong[:12] + b"\xf0",
        bytes.fromhex("FFFF 06 80 00 01 00 87"),
        stray,
        LineFrame(for_the_other).encode(),
    ]
    skipped = watch_skips()
    async with loop, wire_to(loop) as wire:
        assert [await pv(wire, device) for _ in range(6)] == [21.5] * 6
    assert skipped() == {"noise": 1, "checksum": 1, "cut": 1, "length": 1, "late": 1}
    assert len(loop.requests) == 6


async def test_silence_and_two_devices_at_one_address_are_told_apart(loop, device):
    async with loop, wire_to(loop, timeout_s=0.01) as wire:
        with pytest.raises(TimedOutError, match=r"within 0\.30\d s"):
            await wire.exchange(Frame.request(PollAddress(1), 0))
        loop.devices.append(HartDevice("TT-2"))
        with pytest.raises(GarbledError, match="checksum"):
            await wire.exchange(Frame.request(PollAddress(0), 0))
        assert await pv(wire, device) == 21.5


@pytest.mark.parametrize("when", ["in the guard time", "in the next exchange"])
async def test_a_late_reply_is_not_taken_for_the_next(loop, device, when):
    first, second = (Frame.request(device.address, 9, bytes([slot])) for slot in (0, 1))
    device.restart()
    late = LineFrame(device.answer(first, 0).frame).encode()
    device.ignored.add(9)
    async with loop, wire_to(loop, timeout_s=0.3) as wire:
        with pytest.raises(TimedOutError):
            await wire.exchange(first)
        device.ignored.clear()
        if when == "in the guard time":
            loop.inject(late)
        else:
            loop.before_reply.append(late)
        reply = await wire.exchange(second)
    assert hart.DeviceVariables.parse(reply.data).slots[0].value == 108
    assert reply.device_status == DeviceStatus.COLD_START, "only the late reply had this bit"


async def test_command_0_clears_up_the_doubt_after_a_lost_reply(loop, device):
    first, second = (Frame.request(device.address, 9, bytes([slot])) for slot in (0, 1))
    device.ignored.add(9)
    async with loop, wire_to(loop, timeout_s=0.3) as wire:
        with pytest.raises(TimedOutError):
            await wire.exchange(first)
        device.ignored.clear()
        for request in (second, first):
            assert (await wire.exchange(request)).data[1] == request.data[0]
    assert [request.frame.command for request in loop.requests] == [9, 9, 0, 9, 9]


async def test_a_write_is_never_sent_twice_to_clear_up_a_doubt(loop, device):
    first, second = (Frame.request(device.address, 34, struct.pack(">f", s)) for s in (1, 2))
    device.ignored.add(34)
    async with loop, wire_to(loop, timeout_s=0.3) as wire:
        with pytest.raises(TimedOutError):
            await wire.exchange(first)
        loop.before_reply.append(LineFrame(first.reply(response_code=7)).encode())
        device.ignored.clear()
        assert (await wire.exchange(second)).data == second.data
    assert device.asked[34] == 2


@pytest.mark.parametrize(
    ("master", "bursts", "shared"),
    [("primary", False, True), ("secondary", True, True), ("primary", True, False)],
)
async def test_it_shares_the_loop_without_a_collision(loop, device, master, bursts, shared):
    loop.real_timing, heard = True, []
    device.burst_command = 1 if bursts else None
    if shared:
        loop.other_master = Frame.request(device.address, 16, primary=master != "primary")
    async with loop, wire_to(loop, f"master={master}&preambles=5") as wire:
        wire.on_burst = heard.append
        for _ in range(2):
            others = device.asked[16]
            assert await pv(wire, device) == 21.5
    assert (loop.collisions, len(loop.requests)) == (0, 2)
    assert bool(heard) == bursts
    assert (device.asked[16] > others) == shared


async def test_bursts_are_heard_while_idle_whatever_the_listener_does(loop, device):
    device.burst_command, heard = 3, []

    def listener(frame):
        heard.append(frame)
        raise ZeroDivisionError

    async with loop, wire_to(loop) as wire:
        wire.on_burst = listener
        await eventually(lambda: len(heard) >= 3)
        assert wire.is_open
    assert replace(heard[-1], primary=True) == device.burst_frame(3, 0)
    assert not loop.requests


async def test_an_exchange_cancelled_before_its_turn_sends_nothing(loop, device):
    async with loop, wire_to(loop) as wire:
        writing = asyncio.create_task(wire.exchange(Frame.request(device.address, 34, bytes(4))))
        await asyncio.sleep(0)
        writing.cancel()
        assert await pv(wire, device) == 21.5
    assert [request.frame.command for request in loop.requests] == [1]


async def test_a_modem_that_is_unplugged_in_an_exchange_and_comes_back(loop, device):
    wire, openings = hart_wire(parse_channel_url(loop.url), PATIENT_S, 0), []
    wire.on_open = lambda: openings.append(wire.is_open)
    async with loop:
        await wire.open()
        loop.faults.add(Fault.SILENT)
        asking = asyncio.create_task(pv(wire, device))
        await eventually(lambda: loop.requests)
    with pytest.raises(NoConnectionError, match="unplugged"):
        await asking
    assert not wire.is_open
    loop.faults.clear()
    async with loop, opened(wire):
        assert (await wire.exchange(Frame.request(PollAddress(0), 0))).succeeded
    assert openings == [True, True]
