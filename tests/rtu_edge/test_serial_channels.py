"""Serial and RTU channels from end to end: through rtu-edge, and through `fieldloom scan`."""

import asyncio
import itertools
import json
import struct

import pytest

from fieldloom.descriptions import load_description
from fieldloom.health import Health
from fieldloom.readings import Quality, Reason
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_ANSWERED, HartRequest, ModbusRequest
from fieldloom_sim import (
    Fault,
    HartDevice,
    HartLoop,
    Measurement,
    ModbusRtuServer,
    ModbusSerialServer,
    ModbusUnit,
    Wiring,
)
from support.commands import fieldloom
from support.edge import write_site
from support.waiting import eventually
from support.wires import watch_skips

METER = {
    # Too far apart for one read, and so two reads with replies of one length.
    "flow": {"table": "holding", "offset": 0, "type": "float32"},
    "total": {"table": "holding", "offset": 1000, "type": "float32"},
}

carriers = pytest.mark.parametrize("carrier", ["serial", "tcp"])


def transmitter(revision, poll_address, **options):
    return HartDevice(
        f"TT-{revision}",
        [Measurement(revision + 0.5, "degC")],
        revision=revision,
        poll_address=poll_address,
        wiring=Wiring.MULTIDROP,
        **options,
    )


def rtu_line(carrier, folder, *numbers):
    write_site(folder, {}, meter=METER)
    meter, counter = load_description(folder / "meter.yaml"), itertools.count(1)
    values = {"flow": lambda now: float(next(counter)), "total": -1.0}
    units = {number: ModbusUnit(meter, values) for number in numbers}
    if carrier == "serial":
        return ModbusSerialServer(units, folder / "adapter")
    return ModbusRtuServer(units)


def channel(line, **options):
    devices = {f"FT-{unit}": {"unit": unit, "description": "meter.yaml"} for unit in line.units}
    return {"line": {"url": line.url, "devices": devices, **options}}


def qualities(edge, name):
    return {reading.status.quality for reading in edge.published(name)}


async def scan(url, timeout):
    result = await asyncio.to_thread(fieldloom, "scan", url, "--json", "--timeout", timeout)
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout)["devices"]


async def test_hart_5_6_and_7_on_one_loop_are_found_read_and_written(run_edge, tmp_path):
    devices = [transmitter(5, 1, preambles=12), transmitter(6, 2), transmitter(7, 3)]
    async with HartLoop(devices, tmp_path / "modem", echo=True) as loop:
        options = {"url": loop.url, "poll": "2s", "poll_addresses": "1-4", "writable": True}
        async with run_edge({"loop": options}) as edge:
            for device in devices:
                await edge.reading(f"{device.tag}/pv", value=device.revision + 0.5)
                assert (await edge.device(device.tag)).hart.hart_revision == device.revision
            damping = HartRequest(command=34, data=struct.pack(">f", 4))
            devices[2].delayed[34] = 1
            response = await edge.tunnel("TT-7", hart=damping, within=30)
            assert (response.outcome, response.hart.data) == (TUNNEL_OUTCOME_ANSWERED, damping.data)
    assert (devices[2].damping_s, devices[2].change_counter) == (4, 2)


async def test_a_modem_that_is_absent_at_start_and_a_device_that_bursts(run_edge, tmp_path):
    device = HartDevice("TT-1", [Measurement(21.5, "degC")], revision=5)
    loop = HartLoop([device], tmp_path / "modem")
    listed = {"TT-1": {"poll_address": 0}}
    async with run_edge({"loop": {"url": loop.url, "poll": "1h", "devices": listed}}) as edge:
        absent = await edge.device("TT-1", Health.UNREACHABLE)
        assert absent.status.findings == [f"Cannot open {tmp_path}/modem: there is no such port"]
        async with loop:
            await edge.reading("TT-1/pv", value=21.5)
            device.burst_command, device.measurements[0].source = 3, 30.0
            await edge.reading("TT-1/pv", value=30.0)


async def test_scan_finds_devices_up_to_poll_address_63(tmp_path):
    devices = [transmitter(5, 15), transmitter(6, 16, preambles=20), transmitter(7, 63)]
    # An address that refuses is passed sooner than one that is silent.
    others = [HartDevice(f"X-{n}", poll_address=n, refused={0: 16}) for n in range(2, 63)]
    others = [each for each in others if each.poll_address not in (15, 16)]
    async with HartLoop([*devices, *others], tmp_path / "modem") as loop:
        found = await scan(loop.url, "500ms")
    assert [(d["tag"], d["hart_revision"], d["health"]) for d in found] == [
        (device.tag, device.revision, "ok") for device in devices
    ]
    assert [each["variables"]["pv"]["value"] for each in found] == [5.5, 6.5, 7.5]


async def test_scan_finds_the_units_of_an_rtu_line(tmp_path):
    async with (
        rtu_line("serial", tmp_path, 1, 7) as serial,
        rtu_line("tcp", tmp_path, 1, 7) as tcp,
    ):
        scans = await asyncio.gather(scan(serial.url, "260ms"), scan(tcp.url, "260ms"))
    for found in scans:
        assert [each["unit"] for each in found] == [1, 7]
        assert "a timeout of 250ms or less tries them all" in found[0]["findings"][1]


@carriers
async def test_a_silent_unit_leaves_its_neighbours_good_and_returns(run_edge, tmp_path, carrier):
    async with (
        rtu_line(carrier, tmp_path, 1, 2, 3) as line,
        run_edge(channel(line, timeout="400ms", poll="500ms"), meter=METER) as edge,
    ):
        await edge.reading("FT-3/total")
        line.units[2].faults.add(Fault.SILENT)
        await edge.device("FT-2", Health.UNREACHABLE)
        await edge.reading("FT-2/flow", Quality.BAD, reason=Reason.NO_REPLY)
        line.requests.clear()
        await eventually(lambda: len(line.requests) > 12)
        asked = [request.unit for request in line.requests]
        line.units[2].faults.clear()
        await edge.reading("FT-2/flow")
        await edge.reading("FT-2/total", value=-1.0)
        for tag in ("FT-1", "FT-3"):
            flows = (g for g in edge.groups if g.tag == tag and "flow" in g.layout.columns)
            assert len({group.since_us for group in flows}) == 1, "it went stale in between"
            assert qualities(edge, f"{tag}/flow") == {Quality.GOOD}
    assert asked.count(2) < asked.count(1)


@carriers
async def test_a_late_reply_never_shows_as_another_point(run_edge, tmp_path, carrier):
    skipped = watch_skips()
    async with rtu_line(carrier, tmp_path, 1) as line:
        unit = line.units[1]
        unit.faults, unit.slow_s = {Fault.SLOW}, 0.6
        options = channel(line, timeout="500ms", poll="300ms", retries=0, writable=True)
        async with run_edge(options, meter=METER) as edge:
            await eventually(lambda: skipped().get("late", 0) >= 2)
            assert Quality.GOOD not in qualities(edge, "FT-1/flow") | qualities(edge, "FT-1/total")
            unit.faults.clear()
            await edge.reading("FT-1/flow")
            await edge.reading("FT-1/total", value=-1.0)
            write = ModbusRequest(function=16, offset=1000, count=2, payload=struct.pack(">f", -2))
            assert (await edge.tunnel("FT-1", modbus=write)).outcome == TUNNEL_OUTCOME_ANSWERED
            await edge.reading("FT-1/total", value=-2.0)
    assert all(each.value is None or each.value > 0 for each in edge.published("FT-1/flow"))
    assert {each.value for each in edge.published("FT-1/total")} <= {None, -1.0, -2.0}


async def test_a_write_that_waits_for_a_busy_loop_is_dropped_at_its_deadline(run_edge, tmp_path):
    device = transmitter(7, 0)
    async with HartLoop([device], tmp_path / "modem") as loop:
        line = {"url": loop.url, "writable": True, "poll": "1h", "poll_addresses": "0"}
        async with run_edge({"loop": line}) as edge:
            await edge.reading("TT-7/damping")
            carrier = asyncio.Event()

            async def hold_the_loop():
                loop.inject(b"\xff" * 5 + b"\x81" + bytes(5) + b"\x03\xfe")
                while True:
                    await asyncio.sleep(0.009)  # The pace of a frame that goes on and on.
                    loop.inject(b"\x55")
                    carrier.set()

            holding = asyncio.create_task(hold_the_loop())
            await carrier.wait()
            damping = HartRequest(command=34, data=struct.pack(">f", 9))
            answer = await edge.tunnel("TT-7", hart=damping, within=0.1)
            holding.cancel()
            after = await edge.tunnel("TT-7", hart=HartRequest(command=1))
    assert answer.outcome != TUNNEL_OUTCOME_ANSWERED
    assert after.outcome == TUNNEL_OUTCOME_ANSWERED
    assert not device.asked[34]


async def test_a_swap_on_a_loop_does_not_wait_for_the_next_survey(run_edge, tmp_path, monkeypatch):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver.SURVEY_PAUSE_S", 1.0)
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver._SURVEY_SHARE", 1e-9)
    async with HartLoop([transmitter(7, 0)], tmp_path / "modem") as loop:
        line = {"url": loop.url, "poll": "500ms", "poll_addresses": "0"}
        async with run_edge({"loop": line}) as edge:
            await edge.reading("TT-7/pv")
            loop.devices = [transmitter(7, 0, device_id=0x4242)]
            await edge.event("TT-7", "replaced")
