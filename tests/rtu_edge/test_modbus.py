import asyncio
import itertools

import pytest

from fieldloom.descriptions import load_description
from fieldloom.health import Health
from fieldloom.modbus import Table
from fieldloom.readings import Quality, Reason
from fieldloom.v1.devices_pb2 import LINK_NEVER_HEARD, LINK_UNREACHABLE
from fieldloom_rtu_edge._modbus import _wire
from fieldloom_sim import Fault, ModbusServer, ModbusUnit
from support.edge import write_site
from support.modbus_peer import ModbusPeer
from support.ports import free_port
from support.waiting import eventually

METER = {"flow": {"table": "input", "offset": 0, "type": "float32", "unit": "m3/h"}}


def line(url, *units, timeout="300ms", poll="100ms", description="meter.yaml"):
    devices = {f"FT-{unit}": {"unit": unit, "description": description} for unit in units or [1]}
    return {"line": {"url": url, "timeout": timeout, "poll": poll, "devices": devices}}


@pytest.fixture
def unit(tmp_path):
    def make(parameters=METER, values=None, **options):
        write_site(tmp_path, {}, simulated=parameters)
        counter = itertools.count()
        values = {"flow": lambda now: float(next(counter))} if values is None else values
        return ModbusUnit(load_description(tmp_path / "simulated.yaml"), values, **options)

    return make


async def test_values_from_a_server_that_we_did_not_write(run_edge):
    meter = {
        "flow": {"table": "input", "offset": 0, "type": "float32", "order": "CDAB", "unit": "m3/h"},
        "broken": {"table": "input", "offset": 2, "type": "float32"},
        "power": {
            "table": "input",
            "offset": 4,
            "type": "int16",
            "scale": 0.1,
            "no_value": [32768],
        },
        "total": {"table": "holding", "offset": 10, "type": "uint64"},
    }
    with ModbusPeer() as peer:
        peer.set(0, "10s", bytes.fromhex("077A429B 7FC00000 8000"))
        peer.set(10, ">Q", 2**64 - 3)
        async with run_edge(line(peer.url), meter=meter) as edge:
            assert (await edge.reading("ft-1/FLOW", value=77.5146)).unit == "m3/h"
            await edge.reading("FT-1/broken", Quality.BAD, value=None, reason=Reason.NO_VALUE)
            await edge.reading("FT-1/power", Quality.BAD, value=None, reason=Reason.NO_VALUE)
            await edge.reading("FT-1/total", value=2**64 - 3)
            peer.set(4, ">h", -123)
            await edge.reading("FT-1/power", value=-12.3)
            device = await edge.device("FT-1")
    assert [point.parameter for point in device.points] == list(meter)
    assert set(peer.functions) == {3, 4}


async def test_a_hole_is_learnt_and_a_missing_register_costs_only_itself(run_edge, unit):
    meter = {
        name: {"table": "holding", "offset": offset, "type": "uint16"}
        for name, offset in [("a", 11174), ("b", 11176), ("c", 11177), ("gone", 11178)]
    }
    holes = [(Table.HOLDING, 11175), (Table.HOLDING, 11178)]
    async with (
        ModbusServer({1: unit(meter, {"a": 1, "b": 2, "c": 3}, holes=holes)}) as server,
        run_edge(line(server.url), meter=meter) as edge,
    ):
        await edge.reading("FT-1/gone", Quality.BAD, reason=Reason.REFUSED)
        for value, name in enumerate("abc", 1):
            await edge.reading(f"FT-1/{name}", value=value)
        device = await edge.device("FT-1")
        server.requests.clear()
        await eventually(lambda: len(server.requests) > 12)
    assert {(r.offset, r.count) for r in server.requests} == {(11174, 1), (11176, 2), (11178, 1)}
    assert device.status.findings == [
        "The read of gone is refused: illegal data address (Modbus exception 2)"
    ]


@pytest.mark.parametrize("fault", [Fault.SILENT, Fault.GARBAGE, Fault.SLOW])
async def test_one_sick_unit_leaves_its_neighbours_good_and_returns_by_itself(
    run_edge, unit, fault
):
    units = {1: unit(), 2: unit(), 3: unit()}
    units[2].slow_s = 1.4
    channels = line(None, 1, 2, 3, timeout="1200ms", poll="400ms")
    async with ModbusServer(units) as server:
        channels["line"]["url"] = server.url
        async with run_edge(channels, meter=METER) as edge:
            await edge.reading("FT-3/flow")
            units[2].faults.add(fault)
            device = await edge.device("FT-2", Health.UNREACHABLE)
            await edge.reading("FT-2/flow", Quality.BAD, value=None)
            units[2].faults.clear()
            await edge.reading("FT-2/flow")
            await edge.device("FT-2")
            for tag in ("FT-1", "FT-3"):
                assert {r.status.quality for r in edge.published(f"{tag}/flow")} == {Quality.GOOD}
                assert len(edge.spans(tag)) == 1
    assert device.status.link == LINK_UNREACHABLE


async def test_a_server_that_is_absent_at_start_and_again_later(run_edge, unit):
    hourly = METER | {"serial": {"table": "input", "offset": 2, "type": "uint16", "poll": "1h"}}
    server = ModbusServer({1: unit(hourly, {"serial": 7})}, port=free_port())
    async with run_edge(line(server.url), meter=hourly) as edge:
        device = await edge.device("FT-1", Health.UNREACHABLE)
        assert device.status.link == LINK_NEVER_HEARD
        assert device.status.findings == [
            f"Cannot connect to 127.0.0.1:{server.port}: connection refused"
        ]
        for _ in range(2):
            await edge.reading("FT-1/serial", Quality.BAD, reason=Reason.NO_CONNECTION)
            async with server:
                await edge.reading("FT-1/serial", value=7)
                await edge.device("FT-1")


async def test_a_server_that_drops_an_idle_connection_leaves_no_mark(run_edge, unit):
    async with (
        ModbusServer({1: unit()}) as server,
        run_edge(line(server.url, poll="400ms"), meter=METER) as edge,
    ):
        for count in (1, 2, 3):
            await eventually(lambda count=count: len(edge.published("FT-1/flow")) >= count)
            server.drop_connections()
        assert {r.status.quality for r in edge.published("FT-1/flow")} == {Quality.GOOD}


async def test_a_device_that_reports_its_failure(run_edge, unit):
    meter = unit()
    meter.exception = 4
    async with ModbusServer({1: meter}) as server, run_edge(line(server.url), meter=METER) as edge:
        await edge.reading("FT-1/flow", Quality.BAD, reason=Reason.DEVICE_FAILURE)
        await edge.device("FT-1", Health.FAILURE)
        meter.exception = None
        await edge.device("FT-1")


async def test_an_endless_stream_of_noise_disturbs_no_other_channel(run_edge, unit):
    async def babble(reader, writer):
        try:
            while await reader.read(100):
                writer.write(bytes(range(256)) * 40)
        except ConnectionError:
            pass
        finally:
            writer.close()

    async with (
        await asyncio.start_server(babble, "127.0.0.1", 0) as noisy,
        ModbusServer({1: unit()}) as server,
    ):
        noisy_url = f"modbus-tcp://127.0.0.1:{noisy.sockets[0].getsockname()[1]}"
        channels = line(server.url, poll="400ms") | {"noisy": line(noisy_url, 9)["line"]}
        async with run_edge(channels, meter=METER) as edge:
            await edge.reading("FT-9/flow", Quality.BAD, reason=Reason.GARBLED)
            await edge.reading("FT-1/flow")
            assert len(edge.spans("FT-1")) == 1


async def test_a_driver_fault_shows_in_health_and_polling_goes_on(run_edge, unit, monkeypatch):
    real_read = _wire.ModbusWire.read

    async def faulty_read(self, unit, *request):
        if unit == 2:
            raise ZeroDivisionError
        return await real_read(self, unit, *request)

    async with ModbusServer({1: unit(), 2: unit()}) as server:
        monkeypatch.setattr(_wire.ModbusWire, "read", faulty_read)
        async with run_edge(line(server.url, 1, 2), meter=METER) as edge:
            await edge.reading("FT-2/flow", Quality.BAD, reason=Reason.DRIVER_FAULT)
            device = await edge.device("FT-2", Health.UNKNOWN)
            assert "ZeroDivisionError" in device.status.findings[0]
            await eventually(lambda: len(edge.published("FT-1/flow")) > 3)
            monkeypatch.undo()
            await edge.reading("FT-2/flow")
            await edge.device("FT-2")


async def test_a_gateway_that_goes_silent_leaves_nothing_good_for_long(run_edge, unit):
    """The timeout is many periods long."""
    async with (
        ModbusServer({n: unit() for n in (1, 2, 3)}) as server,
        run_edge(line(server.url, 1, 2, 3, timeout="1min", poll="200ms"), meter=METER) as edge,
    ):
        await edge.reading("FT-3/flow")
        server.faults.add(Fault.SILENT)
        for tag in ("FT-1", "FT-2", "FT-3"):
            last = await edge.reading(f"{tag}/flow", Quality.BAD, reason=Reason.STALE)
            assert last.valid_until_us - last.time_us <= 3 * 200_000 + 1_000_000
            device = await edge.device(tag, Health.UNKNOWN)
            assert device.status.findings == ["Its answer is overdue"]
