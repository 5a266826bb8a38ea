"""Devices polled by their descriptions."""

import json
import struct

import pytest

from fieldloom.bus import BusError, Code, methods
from fieldloom.descriptions import Library, load_any_description, unpack_description
from fieldloom.health import Health
from fieldloom.readings import Quality
from fieldloom.v1.devices_pb2 import ReadDescriptionRequest
from fieldloom_sim import (
    Fault,
    HartDevice,
    HartGateway,
    HartIpServer,
    ModbusServer,
    ModbusUnit,
    OwnCommands,
)
from support.waiting import eventually

DAMPER = """
model: Damper
extends: hart-7
match: {manufacturer: 240, device_type: 0xF009, revision: 1}
parameters:
  opening: {type: float32, unit_from: scale, access: rw}
  scale: {type: unit, class: config, access: rw}
  mode:
    type: uint8
    class: config
    enum: {0: auto, 1: local}
    status: {values: {local: {health: function_check, text: It is in local}}}
  secret: {type: uint8, poll: never}
commands:
  read_opening: {number: 130, reads: true, reply: [opening]}
  write_opening: {number: 131, request: [opening]}
  read_setup: {number: 132, reads: true, reply: [scale, mode]}
  write_scale: {number: 133, request: [scale]}
  read_secret: {number: 134, reads: true, request: [{byte: 1}], reply: [secret]}
more_status:
  0.3: {health: maintenance, text: The linkage is loose}
"""


@pytest.fixture
def library(tmp_path):
    (tmp_path / "library").mkdir()
    (tmp_path / "library" / "damper.yaml").write_text(DAMPER)
    return tmp_path / "library"


@pytest.fixture
def damper(library):
    values = {"opening": 12.5, "scale": "mm", "mode": "auto", "secret": 7}
    own = OwnCommands(load_any_description(library / "damper.yaml"), values)
    return HartDevice("XV-1", model=9, own_commands=own)


def channel(server, **options):
    return {"hart": {"url": server.url, "poll": "200ms", "timeout": "1s", **options}}


async def served(edge, tag):
    request = ReadDescriptionRequest(id=(await edge.devices())[tag].description_id)
    answer = await edge.bus.request(methods.RTU_READ_DESCRIPTION.at("north", "rtu-1"), request)
    return unpack_description(answer.packed)


async def has_model(edge, tag, model):
    return (await edge.devices())[tag].model == model


async def test_a_matched_device_has_its_models_points_status_and_reads(run_edge, damper):
    damper.own_commands.values["mode"] = "local"
    async with HartIpServer(damper) as server, run_edge(channel(server), library="library") as edge:
        assert (await edge.reading("XV-1/opening", value=12.5)).unit == "mm"
        device = await edge.device("XV-1", Health.FUNCTION_CHECK)
        assert (await served(edge, "XV-1")).id == damper.own_commands.description.id
        assert not damper.asked[134]

        damper.own_commands.values |= {"mode": "auto", "scale": "in"}
        damper.note_change()
        damper.additional_status[0] = 0x08
        await edge.tunnel("XV-1", hart={"command": 48})
        sick = await edge.device("XV-1", Health.MAINTENANCE)
        await eventually(lambda: edge.published("XV-1/opening")[-1].unit == "in")

        read = await edge.tunnel("XV-1", hart={"command": 134, "data": b"\1"})
        for change in ({"command": 134, "data": b"\2"}, {"command": 131, "data": bytes(4)}):
            with pytest.raises(BusError, match="read-only"):
                await edge.tunnel("XV-1", hart=change)
    assert read.hart.data == b"\7"
    assert "The linkage is loose" in sick.status.findings
    assert device.model == "Damper"
    assert {"opening", "scale", "mode"} <= {point.parameter for point in device.points}
    assert {reading.unit for reading in edge.published("XV-1/opening")} == {"mm", "in"}
    assert edge.told("XV-1")[0] == ("joined", "It answers for the first time. It is in local")


async def test_the_description_follows_the_library_the_firmware_and_a_replacement(
    run_edge, damper, library, monkeypatch
):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver.SURVEY_PAUSE_S", 0.3)
    gateway = HartGateway("MUX", devices=[damper])
    async with (
        HartIpServer(gateway) as server,
        run_edge(channel(server), library="library") as edge,
    ):
        await edge.reading("XV-1/opening")
        (library / "damper.yaml").write_text(DAMPER.replace("Damper", "Louvre"))
        await eventually(lambda: has_model(edge, "XV-1", "Louvre"))
        await edge.reading("XV-1/opening")

        damper.device_revision, damper.descriptor = 2, "UPGRADED"
        damper.restart()
        await eventually(lambda: has_model(edge, "XV-1", "UPGRADED"))
        assert await edge.read("XV-1/opening") is None
        assert (await served(edge, "XV-1")).id == Library().generic(7).id

        gateway.remove(damper)
        gateway.add(HartDevice("XV-1", revision=5, device_id=5, descriptor="SPARE"))
        await eventually(lambda: has_model(edge, "XV-1", "SPARE"), timeout=40)
        assert (await served(edge, "XV-1")).id == Library().generic(5).id


async def test_a_silent_device_keeps_its_description_over_a_restart(run_edge, damper, tmp_path):
    options = {"settings": {"data_dir": tmp_path / "data"}, "library": "library"}
    async with HartIpServer(damper) as server:
        channels = channel(server, devices={"XV-1": {"physical_tag": "DUCT-3"}})
        async with run_edge(channels, **options) as edge:
            await edge.reading("XV-1/opening")
        damper.faults.add(Fault.SILENT)
        async with run_edge(channels, **options) as edge:
            assert (await served(edge, "XV-1")).model == "Damper"
            assert (await edge.devices())["XV-1"].physical_tag == "DUCT-3"
            method = methods.RTU_READ_DESCRIPTION.at("north", "rtu-1")
            with pytest.raises(BusError) as caught:
                await edge.bus.request(method, ReadDescriptionRequest(id="0" * 32))
    assert caught.value.code is Code.NOT_FOUND


async def test_a_stream_of_hart_outputs_has_only_its_own_point_read_again(run_edge, damper):
    async with HartIpServer(damper) as server:
        listed = {"XV-1": {"description": "library/damper.yaml"}}
        async with run_edge(channel(server, poll="1h", writable=True, devices=listed)) as edge:
            for name in ("opening", "damping", "tag", "message", "long_tag"):
                await edge.reading(f"XV-1/{name}")
            before = damper.asked.copy()
            for opening in range(20, 30):
                await edge.tunnel("XV-1", hart={"command": 131, "data": struct.pack(">f", opening)})
                await edge.reading("XV-1/opening", value=opening)
            assert not (damper.asked - before).keys() & {9, 12, 13, 15, 20, 132}

            # What the description lacks may have changed anything.
            before, damper.message = damper.asked.copy(), "CHANGED"
            for _ in range(20):
                await edge.tunnel("XV-1", hart={"command": 38})
            await edge.reading("XV-1/message", value="CHANGED")
            assert (damper.asked - before)[12] < 10


async def test_a_modbus_write_has_only_what_it_touches_read_again(run_edge, tmp_path):
    holding = {"table": "holding", "type": "uint16", "access": "rw"}
    parameters = {
        "level": holding | {"offset": 0, "unit_from": "scale"},
        "scale": holding | {"offset": 100, "enum": {"0": "m", "1": "ft"}, "poll": "never"},
        "other": holding | {"offset": 200},
        "spare": holding | {"offset": 300, "poll": "never"},
    }
    path = tmp_path / "gauge.yaml"
    path.write_text(json.dumps({"model": "Gauge", "protocol": "modbus", "parameters": parameters}))
    async with ModbusServer({1: ModbusUnit(load_any_description(path), {"level": 3})}) as server:
        devices = {"LT-1": {"description": "gauge.yaml", "physical_tag": "T-1"}}
        line = {"url": server.url, "poll": "1h", "writable": True, "devices": devices}
        async with run_edge({"line": line}) as edge:
            assert (await edge.reading("LT-1/level")).unit == "m"
            await edge.reading("LT-1/other")
            write = {"function": 6, "offset": 100, "count": 1, "payload": b"\0\1"}
            await edge.tunnel("LT-1", modbus=write)
            await eventually(lambda: "ft" in {each.unit for each in edge.published("LT-1/level")})
            assert (await served(edge, "LT-1")).model == "Gauge"
            assert (await edge.devices())["LT-1"].physical_tag == "T-1"
    offsets = [request.offset for request in server.requests]
    assert (offsets.count(200), offsets.count(300)) == (1, 0)
    good = [each for each in edge.published("LT-1/level") if each.status.quality is Quality.GOOD]
    assert {each.unit for each in good} == {"m", "ft"}
