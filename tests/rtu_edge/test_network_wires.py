"""The HART-IP and Modbus TCP wires alone."""

import asyncio
import contextlib

import pytest

from fieldloom import hart
from fieldloom.hart import Frame
from fieldloom.modbus import DataType, Field, Table
from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge._failures import GarbledError, TimedOutError, WireError
from fieldloom_rtu_edge._hart._wires import hart_wire
from fieldloom_rtu_edge._modbus._wire import RefusedError, modbus_wire
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, ModbusServer, ModbusUnit
from support.waiting import eventually
from support.wires import opened, watch_skips

FIELDS = [
    Field("setpoint", Table.HOLDING, 0, DataType.UINT32),
    Field("running", Table.COIL, 3, DataType.BOOL),
]


@contextlib.asynccontextmanager
async def scripted(replies, timeout_s=0.3):
    """A Modbus TCP server that sends these, with each "TTTT" made the request's number."""

    async def serve(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while request := await reader.read(300):
                writer.write(bytes.fromhex(replies.pop(0).replace("TTTT", request[:2].hex())))

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = parse_channel_url(f"modbus-tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        async with opened(modbus_wire(url, timeout_s)) as wire:
            yield wire


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_published_messages_reach_a_listener_that_raises(transport):
    device, heard = HartDevice("TT-1"), []

    def listener(frame):
        heard.append(frame)
        raise ZeroDivisionError

    async with (
        HartIpServer(device, transport) as server,
        opened(hart_wire(parse_channel_url(server.url), 10, 0)) as wire,
    ):
        wire.on_burst = listener
        for _ in range(2):
            server.publish(device.burst_frame(9, 0))
        assert (await wire.exchange(Frame.request(device.address, 1))).succeeded
    assert heard == [device.burst_frame(9, 0)] * 2


async def test_a_secondary_master_says_so_in_the_session_and_in_every_frame():
    device = HartDevice("TT-1")
    gateway = HartGateway("MUX", devices=[device])
    relay = hart.RelayRequest(0, 0, Frame.request(device.address, 1)).encode()
    async with HartIpServer(gateway) as server:
        url = parse_channel_url(f"{server.url}?master=secondary")
        async with opened(hart_wire(url, 10, 0)) as wire:
            await wire.exchange(Frame.request(gateway.address, 77, relay))
    initiate, relayed, _ = server.requests
    assert hart.SessionInitiate.parse(initiate.message.body).master_type == 0
    assert not relayed.frame.primary
    assert not hart.RelayRequest.parse(relayed.frame.data).frame.primary


async def test_hart_ip_counts_what_it_skips():
    device, skipped = HartDevice("TT-1", faults={Fault.SLOW}, slow_s=0.5), watch_skips()
    request = Frame.request(device.address, 1)
    async with (
        HartIpServer(device, "udp") as server,
        opened(hart_wire(parse_channel_url(server.url), 0.3, 5)) as wire,
    ):
        with pytest.raises(TimedOutError):
            await wire.exchange(request)
        await eventually(lambda: skipped() == {"late": 1})
        device.faults = {Fault.GARBAGE}
        with pytest.raises(GarbledError):
            await wire.exchange(request)
        server.faults.add(Fault.GARBAGE)
        with pytest.raises(GarbledError):
            await wire.exchange(request)
        assert skipped() == {"late": 1, "length": 1, "noise": 1}
        server.faults.clear()


async def test_modbus_tcp_writes_once():
    unit = ModbusUnit(FIELDS)
    async with (
        ModbusServer({1: unit}) as server,
        opened(modbus_wire(parse_channel_url(server.url), 0.5)) as wire,
    ):
        await wire.write(1, 16, 0, 2, b"\0\1\0\0")
        await wire.write(1, 6, 1, 1, b"\0\2")
        await wire.write(1, 5, 3, 1, b"\1")
        assert unit.values == {"setpoint": 0x10002, "running": True}
        with pytest.raises(RefusedError):
            await wire.write(1, 6, 9, 1, b"\0\2")
        unit.unanswered.add(15)
        with pytest.raises(TimedOutError):
            await wire.write(1, 15, 0, 4, b"\1")
    assert [request.function for request in server.requests] == [16, 6, 5, 6, 15]


async def test_a_write_that_is_confirmed_with_another_value_has_failed():
    async with scripted(["TTTT 0000 0006 01 06 0000 0009"], timeout_s=10) as wire:
        with pytest.raises(GarbledError, match="does not repeat"):
            await wire.write(1, 6, 0, 1, b"\0\2")


@pytest.mark.parametrize(
    ("sent", "kind"),
    [
        ("TTTT 0000 0005 01 03 02 00", "cut"),
        ("TTTT 0000 0007 01 03 04 00000000", "length"),
        ("TTTT 0000 0005 02 03 02 0007", "noise"),
        ("TTTT 1234 0005 01 03 02 0007", "noise"),
        ("7777 0000 0005 01 03 02 0007", "late"),
    ],
)
async def test_modbus_tcp_counts_what_it_skips_and_reads_on(sent, kind):
    skipped = watch_skips()
    async with scripted([sent, "TTTT 0000 0005 01 03 02 0064"]) as wire:
        with pytest.raises(WireError):
            await wire.read(1, Table.HOLDING, 0, 1)
        if not wire.is_open:
            await wire.open()
        assert await wire.read(1, Table.HOLDING, 0, 1) == b"\0\x64"
    assert skipped() == {kind: 1}


@pytest.mark.parametrize(("number", "stays_open"), [("TTTT", True), ("0000", False)])
async def test_a_timeout_ends_a_connection_whose_replies_have_no_numbers(number, stays_open):
    async with scripted([f"{number} 0000 0005 01 03 02 0064", ""]) as wire:
        assert await wire.read(1, Table.HOLDING, 0, 1) == b"\0\x64"
        with pytest.raises(TimedOutError):
            await wire.read(1, Table.HOLDING, 0, 1)
        assert wire.is_open == stays_open
