"""The Modbus server on real sockets, with pymodbus as the client that we did not write."""

import asyncio
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import AsyncModbusTcpClient

from fieldloom.modbus import DataType, Field, Order, Table
from fieldloom_sim import Fault, ModbusServer, ModbusUnit

FIELDS = [
    Field("flow", Table.INPUT, 0, DataType.FLOAT32, order=Order.CDAB),
    Field("power", Table.INPUT, 4, DataType.INT16, scale=0.1, no_value=(0x8000,)),
    Field("ready", Table.INPUT, 5, DataType.BOOL, bit=0),
    Field("mode", Table.INPUT, 5, DataType.UINT16, bit=4, bit_count=4),
    Field("name", Table.HOLDING, 10, DataType.STRING, length=2),
    Field("running", Table.COIL, 9, DataType.BOOL),
    Field("door", Table.DISCRETE, 0, DataType.BOOL),
]
VALUES = {"flow": 77.5146, "power": -1.5, "ready": True, "mode": 3, "name": "AB1", "running": True}
REGISTERS = [0x077A, 0x429B, 0, 0, 0xFFF1, 0x0031]
READ_FLOW = bytes.fromhex("04 0000 0002")


@pytest.fixture
async def server():
    async with ModbusServer({unit: ModbusUnit(FIELDS, VALUES) for unit in (1, 2, 3)}) as server:
        yield server


@pytest.fixture
async def client(server):
    async with AsyncModbusTcpClient("127.0.0.1", port=server.port, timeout=20, retries=0) as client:
        yield client


@pytest.fixture
async def stream(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    yield reader, writer
    writer.close()


async def test_an_independent_client_reads_all_four_tables(server, client):
    assert (await client.read_input_registers(0, count=6)).registers == REGISTERS
    assert (await client.read_input_registers(1, count=1)).registers == [0x429B]
    assert (await client.read_holding_registers(10, count=2)).registers == [0x4142, 0x3100]
    assert (await client.read_coils(1, count=9)).bits[:9] == [False] * 8 + [True]
    assert (await client.read_discrete_inputs(0, device_id=3)).bits[0] is False
    last = server.requests[-1]
    assert (last.unit, last.function, last.offset, last.count) == (3, 2, 0, 1)


async def test_exceptions(server, client):
    unit = server.units[1]
    assert (await client.read_input_registers(0, count=7)).exception_code == 2
    assert (await client.read_input_registers(0, device_id=9)).exception_code == 11
    unit.write_protected = True
    assert (await client.write_register(10, 1)).exception_code == 1
    unit.holes.add((Table.INPUT, 3))
    assert (await client.read_input_registers(0, count=6)).exception_code == 2
    assert (await client.read_input_registers(0, count=3)).registers == REGISTERS[:3]
    unit.faults.add(Fault.MALFUNCTION)
    assert (await client.read_input_registers(0)).exception_code == 4
    unit.exception = 6
    assert (await client.read_input_registers(0)).exception_code == 6


async def test_no_value_and_raw_registers(server, client):
    server.units[1].faults.add(Fault.NO_VALUE)
    server.units[1].raw[Table.INPUT, 2] = 7
    registers = (await client.read_input_registers(0, count=6)).registers
    assert registers == [0, 0x7FC0, 7, 0, 0x8000, 0x0031]


async def test_a_slow_or_silent_unit_holds_up_no_other(server, stream):
    reader, writer = stream
    server.units[1].faults, server.units[1].slow_s = {Fault.SLOW}, 0.2
    server.units[2].faults = {Fault.SILENT}
    writer.write(b"".join(struct.pack(">HHHB", n, 0, 6, n) + READ_FLOW for n in (1, 2, 3)))
    assert [(await reader.readexactly(13))[6] for _ in range(2)] == [3, 1]


async def test_noise_ends_only_that_connection(client, stream):
    reader, writer = stream
    writer.write(b"GET / HTTP/1.1\r\n\r\n")
    assert await reader.read() == b""
    assert (await client.read_input_registers(0, count=6)).registers == REGISTERS


def test_frozen_values():
    unit = ModbusUnit(FIELDS, {"power": lambda now: now})

    def power(now):
        return int.from_bytes(unit.answer(bytes.fromhex("04 0004 0001"), now).pdu[2:])

    unit.faults.add(Fault.FROZEN)
    assert [power(1), power(2)] == [10, 10]
    unit.faults.clear()
    assert power(3) == 30


def test_garbage_never_has_the_shape_of_a_reply():
    unit = ModbusUnit(FIELDS, VALUES)
    unit.faults.add(Fault.GARBAGE)
    for _ in range(200):
        pdu = unit.answer(READ_FLOW, 0).pdu
        assert (pdu[:2], len(pdu)) != (b"\4\4", 6)
        assert pdu[0] != 0x84


def test_a_value_for_no_field_is_refused():
    with pytest.raises(ValueError, match="no parameter flwo"):
        ModbusUnit(FIELDS, {"flwo": 1})


reads = st.builds(struct.Struct(">BHH").pack, st.integers(1, 4), *[st.integers(0, 13)] * 2)


@given(reads | st.binary(min_size=1, max_size=253))
def test_every_request_gets_a_reply_or_an_exception(request):
    pdu = ModbusUnit(FIELDS, VALUES).answer(request, 0).pdu
    if pdu[0] & 0x80:
        assert (pdu[0], len(pdu)) == (request[0] | 0x80, 2)
    else:
        assert (pdu[0], pdu[1]) == (request[0], len(pdu) - 2)
