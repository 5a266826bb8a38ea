"""The Modbus RTU wire, over a pseudo-terminal and over TCP."""

import asyncio
import contextlib

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer as TheirSerialServer
from pymodbus.server import ModbusTcpServer as TheirTcpServer
from pymodbus.simulator import DataType as TheirType
from pymodbus.simulator import SimData, SimDevice

from fieldloom.modbus import DataType, Field, RtuFrame, Table
from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge._failures import (
    GarbledError,
    NoConnectionError,
    NoReplyError,
    TimedOutError,
)
from fieldloom_rtu_edge._modbus._wire import RefusedError, modbus_wire
from fieldloom_sim import Fault, ModbusRtuServer, ModbusSerialServer, ModbusUnit
from fieldloom_sim._terminal import Terminal
from support.ports import free_port
from support.waiting import eventually
from support.wires import opened, watch_skips

PATIENT_S = 10
FIELDS = [Field(f"r{at}", Table.HOLDING, at, DataType.UINT16) for at in range(125)]


@pytest.fixture
def unit():
    return ModbusUnit(FIELDS, {"r0": 100, "r1": 101})


@pytest.fixture(params=["serial", "tcp"])
def server(request, unit, tmp_path):
    if request.param == "serial":
        return ModbusSerialServer({1: unit}, tmp_path / "adapter")
    return ModbusRtuServer({1: unit})


def wire_to(url, timeout_s=PATIENT_S):
    return opened(modbus_wire(parse_channel_url(url), timeout_s))


async def register(wire, offset, unit=1):
    return int.from_bytes(await wire.read(unit, Table.HOLDING, offset, 1))


def reply(value, unit=1):
    return RtuFrame(unit, b"\3\2" + value.to_bytes(2)).encode()


@contextlib.asynccontextmanager
async def pymodbus_server(carrier, folder):
    bits = [SimData(0, values=[True] + [False] * 15, datatype=TheirType.BITS)]
    registers = [SimData(0, values=list(range(125)), datatype=TheirType.REGISTERS)]
    device = SimDevice(17, (bits, bits, registers, registers))
    with contextlib.ExitStack() as cable:
        if carrier == "serial":
            ours = Terminal(folder / "ours", lambda data: theirs.write(data))
            theirs = Terminal(folder / "theirs", ours.write)
            for end in (ours, theirs):
                end.plug_in()
                cable.callback(end.unplug)
            server = TheirSerialServer(device, port=str(theirs.path), baudrate=19200)
            url = f"modbus-rtu://{ours.path}?baud=19200&parity=E"
        else:
            port = free_port()
            server = TheirTcpServer(device, address=("127.0.0.1", port), framer=FramerType.RTU)
            url = f"modbus-rtu+tcp://127.0.0.1:{port}"
        await server.serve_forever(background=True)
        try:
            yield url
        finally:
            await server.shutdown()


@pytest.mark.parametrize("carrier", ["serial", "tcp"])
async def test_every_function_with_a_server_that_we_did_not_write(carrier, tmp_path):
    skipped = watch_skips()
    async with pymodbus_server(carrier, tmp_path) as url, wire_to(url) as wire:
        assert await wire.read(17, Table.INPUT, 0, 125) == Table.INPUT.pack(range(125))
        assert await wire.read(17, Table.DISCRETE, 0, 9) == b"\1\0"
        await wire.write(17, 16, 1, 2, b"\x07\x7a\x42\x9b")
        await wire.write(17, 6, 3, 1, b"\xff\x00")
        assert (await wire.read(17, Table.HOLDING, 0, 5)).hex() == "0000077a429bff000004"
        await wire.write(17, 15, 0, 10, b"\xcc\x01")
        await wire.write(17, 5, 1, 1, b"\1")
        assert await wire.read(17, Table.COIL, 0, 10) == b"\xce\x01"
        with pytest.raises(RefusedError, match="illegal data address"):
            await wire.write(17, 6, 5000, 1, b"\0\0")
    assert skipped() == {}


async def test_damage_is_counted_and_the_reply_behind_it_is_read(server):
    too_long = RtuFrame(1, b"\3\4abcd").encode()
    server.before_reply += [b"\0\0", reply(7)[:-1] + b"\0", b"\1\3\xf0", too_long, reply(7, unit=2)]
    skipped = watch_skips()
    async with server, wire_to(server.url) as wire:
        assert [await register(wire, 0) for _ in range(5)] == [100] * 5
    assert skipped() == {"noise": 1, "checksum": 1, "cut": 1, "length": 1, "late": 1}
    assert len(server.requests) == 5


async def test_a_reply_with_a_bad_crc_fails_without_waiting_out_the_timeout(server):
    server.damage_replies = 1
    async with server, wire_to(server.url, timeout_s=3600) as wire:
        with pytest.raises(GarbledError, match="checksum"):
            await register(wire, 0)
        assert [await register(wire, offset) for offset in (0, 1)] == [100, 101]


@pytest.mark.parametrize("next_offset", [0, 1])
async def test_a_reply_at_600_ms_to_a_read_that_timed_out_at_500(server, unit, next_offset):
    unit.faults, unit.slow_s = {Fault.SLOW}, 0.6
    skipped = watch_skips()
    async with server, wire_to(server.url, timeout_s=0.5) as wire:
        with pytest.raises(TimedOutError):
            await register(wire, 0)
        unit.slow_s, unit.values["r0"] = 0.2, 200
        assert await register(wire, next_offset) == [200, 101][next_offset]
    assert (skipped(), server.most_open) == ({"late": 1}, 1)


@pytest.mark.parametrize("late", [b"\3\2\0\x64", b"\x83\2"], ids=["value", "exception"])
async def test_a_reply_that_is_later_than_the_guard_time_is_not_taken_either(server, unit, late):
    def still_at_the_first_request(request, now):
        del unit.answer
        return unit.answer(request, now)._replace(pdu=late)

    unit.faults.add(Fault.SILENT)
    async with server, wire_to(server.url, timeout_s=0.3) as wire:
        with pytest.raises(TimedOutError):
            await register(wire, 0)
        unit.faults.clear()
        unit.answer = still_at_the_first_request
        assert await register(wire, 1) == 101


@pytest.mark.parametrize(("holes", "markers"), [(set(), 1), ({(Table.HOLDING, 2)}, 3)])
async def test_the_doubt_after_lost_replies_is_cleared_up_once(unit, holes, markers):
    unit.faults, unit.holes = {Fault.SILENT}, holes
    async with ModbusRtuServer({1: unit}) as server, wire_to(server.url, timeout_s=0.3) as wire:
        for _ in range(2):
            with pytest.raises(TimedOutError):
                await register(wire, 0)
        unit.faults.clear()
        server.requests.clear()
        assert [await register(wire, offset) for offset in (1, 0, 1)] == [101, 100, 101]
    asked = [(request.offset, request.count) for request in server.requests]
    assert asked == [(1, 1), *[(1, 2)] * markers, (1, 1), (0, 1), (1, 1)]


async def test_a_slow_line_gets_its_silence_and_the_time_for_a_long_reply(server):
    server.baud = 1200
    async with server, wire_to(server.url, timeout_s=0.4) as wire:
        assert len(await wire.read(1, Table.HOLDING, 0, 30)) * 11 / 1200 > 0.4
        assert await register(wire, 1) == 101
    assert 3.5 * 11 / 1200 <= server.shortest_silence_s < float("inf")


@pytest.mark.parametrize("told", [True, False])
async def test_an_echo_never_confirms_a_write(server, unit, told):
    server.echo, skipped = True, watch_skips()
    async with server, wire_to(server.url + "?echo=true" * told, timeout_s=0.3) as wire:
        if not told:
            assert await register(wire, 0) == 100
        await wire.write(1, 6, 0, 1, b"\0\7")
        assert unit.values["r0"] == 7
        with pytest.raises(TimedOutError):
            await wire.write(2, 6, 0, 1, b"\0\7")
    assert skipped() == {}


async def test_a_write_is_sent_once_and_never_to_every_device(server, unit):
    unit.unanswered.add(16)
    async with server, wire_to(server.url, timeout_s=0.2) as wire:
        with pytest.raises(NoReplyError, match="every device"):
            await wire.write(0, 16, 0, 1, b"\0\1")
        with pytest.raises(TimedOutError):
            await wire.write(1, 16, 0, 1, b"\0\2")
        # Its confirmation looks just like the one that is missing, so it proves nothing.
        unit.unanswered.clear()
        with pytest.raises(TimedOutError):
            await wire.write(1, 16, 0, 1, b"\0\3")
        assert await register(wire, 0) == 3
        await wire.write(1, 16, 0, 1, b"\0\4")
    assert [request.payload for request in server.requests] == [b"\0\2", b"\0\3", b"", b"\0\4"]


async def test_after_a_cancelled_read_the_line_waits_for_its_reply(server):
    server.latency_s = 0.3
    async with server, wire_to(server.url) as wire:
        reading = asyncio.create_task(register(wire, 0))
        await eventually(lambda: server.requests)
        reading.cancel()
        assert await register(wire, 1) == 101
    assert server.most_open == 1


async def test_a_line_that_goes_away_in_an_exchange_and_comes_back(server):
    async with server:
        wire = modbus_wire(parse_channel_url(server.url), PATIENT_S)
        await wire.open()
        reading = asyncio.create_task(register(wire, 0, unit=2))
        await eventually(lambda: server.requests)
    with pytest.raises(NoConnectionError):
        await reading
    with pytest.raises(NoConnectionError, match=r"no such port|connection refused"):
        await wire.open()
    async with server, opened(wire):
        assert await register(wire, 0) == 100


async def test_a_device_server_that_floods_is_hung_up_on(unit):
    async with ModbusRtuServer({1: unit}) as server, wire_to(server.url) as wire:
        server.before_reply.append(bytes(range(256)) * 400)
        with pytest.raises(NoConnectionError):
            await register(wire, 0)
        await wire.open()
        assert await register(wire, 0) == 100
