"""Changes to the site file while rtu-edge runs."""

import copy
import itertools

import pytest

from fieldloom.bus import SAMPLES, StreamReader, methods
from fieldloom.modbus import DataType, Field, Table
from fieldloom.samples import decode_batch
from fieldloom.v1.rtu_pb2 import ReadDevicesRequest
from fieldloom_sim import HartDevice, HartIpServer, ModbusServer, ModbusUnit
from support.edge import write_site
from support.waiting import eventually

COUNTER = {"n": {"table": "input", "offset": 0, "type": "uint32"}}


def counting_unit():
    counter = itertools.count(1)
    return ModbusUnit([Field("n", Table.INPUT, 0, DataType.UINT32)], {"n": lambda _: next(counter)})


@pytest.fixture
async def plant():
    async with (
        ModbusServer({1: counting_unit(), 2: counting_unit()}) as modbus,
        HartIpServer(HartDevice("TT-1")) as hart,
    ):
        devices = {"C-1": {"description": "counter.yaml"}}
        modbus.hart = hart
        modbus.channels = {
            "modbus": {"url": modbus.url, "poll": "100ms", "devices": devices},
            "hart": {"url": hart.url},
        }
        yield modbus


def sessions_opened(server):
    return sum(request.message.message_id == 0 for request in server.requests)


async def test_a_change_touches_only_its_own_channel(run_edge, plant, tmp_path):
    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await edge.device("TT-1")
        await edge.event("C-1", "joined")
        plant.channels["modbus"]["devices"]["C-2"] = {"unit": 2, "description": "counter.yaml"}
        write_site(tmp_path, plant.channels, groups={"all": "*"})
        await edge.reading("C-2/n")
        await edge.event("", "site_file", "Changed channels: modbus")
        assert (await edge.device("TT-1")).groups == ["all"]

        del plant.channels["modbus"]["devices"]["C-1"]
        write_site(tmp_path, plant.channels)
        await edge.event("C-1", "removed")
        assert set(await edge.devices()) == {"C-2", "TT-1"}
    assert sessions_opened(plant.hart) == 1
    assert [kind for kind, _ in edge.told("C-1")] == ["joined", "removed"]


async def test_a_changed_description_is_applied(run_edge, plant, tmp_path):
    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await edge.reading("C-1/n")
        write_site(tmp_path, plant.channels, counter={"total": COUNTER["n"] | {"unit": "m3"}})
        assert (await edge.reading("C-1/total")).unit == "m3"
        assert await edge.read("C-1/n") is None


async def test_a_wrong_file_is_refused_and_polling_goes_on(run_edge, bus, plant, tmp_path):
    async def problem():
        method = methods.RTU_READ_DEVICES.at("north", "rtu-1")
        return (await bus.request(method, ReadDevicesRequest())).rtu.problem

    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await edge.device("TT-1")
        wrong = copy.deepcopy(plant.channels)
        wrong["hart"]["pol"] = "2s"
        write_site(tmp_path, wrong)
        await edge.event("", "site_file", "did you mean 'poll'")
        assert "north-rtu-1.yaml:" in await problem()
        await edge.reading("C-1/n")
        write_site(tmp_path, plant.channels)
        await edge.event("", "site_file", "Changed channels: none")
        assert await problem() == ""
    assert sessions_opened(plant.hart) == 1


async def test_a_listed_device_takes_the_tag_of_a_discovered_one(run_edge, plant, tmp_path):
    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await edge.device("TT-1")
        plant.channels["modbus"]["devices"]["tt-1"] = {"unit": 2, "description": "counter.yaml"}
        write_site(tmp_path, plant.channels)
        await edge.reading("tt-1/n")
        await edge.event("TT-1", "removed")


async def test_the_same_file_again_while_samples_are_held(run_edge, broker, bus, plant, tmp_path):
    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await edge.reading("TT-1/pv")
        broker.kill()
        write_site(tmp_path, plant.channels, counter=COUNTER)
        last = len(plant.requests) + 25  # Long enough for the file to be read twice over.
        await eventually(lambda: len(plant.requests) >= last)
        broker.start()
        await bus.wait_connected()
        reader, counts = StreamReader(bus, SAMPLES, "test"), []

        async def read_on():
            for delivery in await reader.fetch(500, timeout=0.1):
                groups = decode_batch(delivery.data).groups
                counts.extend(g.reading("", 0).value for g in groups if g.tag == "C-1")
            return last in counts

        await eventually(read_on)
        assert edge.told("") == []
    assert sorted(set(counts))[:last] == list(range(1, last + 1))
    assert sessions_opened(plant.hart) == 1


async def test_a_deadband_thins_history_but_not_live_values(run_edge, plant):
    plant.channels["modbus"] |= {"poll": "20ms", "deadband": {"n": 4.5}}
    async with run_edge(plant.channels, counter=COUNTER) as edge:
        await eventually(lambda: len(edge.published("C-1/n")) > 30)
    groups = [group for group in edge.groups if group.tag == "C-1"]
    live = sorted({group.reading("", 0).value for group in groups})
    kept = [(group.since_us, group.reading("", 0).value) for group in groups if group.recorded[0]]
    assert live == list(range(1, len(live) + 1))
    assert {b[1] - a[1] for a, b in itertools.pairwise(kept) if a[0] == b[0]} == {5}
