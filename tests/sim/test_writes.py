"""What changes a simulated device, and what takes it time."""

import asyncio
import struct

import pytest
from pymodbus.client import AsyncModbusTcpClient

from fieldloom import hart
from fieldloom.hart import DeviceStatus, Frame
from fieldloom.modbus import DataType, Field, Table
from fieldloom_sim import Fault, HartDevice, HartGateway, Measurement, ModbusServer, ModbusUnit

CHANGED = DeviceStatus.CONFIGURATION_CHANGED
DAMPING = struct.pack(">f", 2.5)
LABEL = hart.TagDescriptorDate("NEW", "BOILER", hart.Date(1, 2, 2003)).encode()
FIELDS = [
    Field("setpoint", Table.HOLDING, 0, DataType.FLOAT32),
    Field("remote", Table.HOLDING, 3, DataType.BOOL, bit=1),
    Field("running", Table.COIL, 9, DataType.BOOL),
]


def ask(device, command, data=b"", primary=True):
    answer = device.answer(Frame.request(device.address, command, data, primary=primary), 0)
    return answer and answer.frame


def thermometer(**options):
    return HartDevice("TT-1", [Measurement(50.0, "degC")], **options)


@pytest.mark.parametrize(
    ("write", "data", "read", "at"),
    [
        (6, b"\x09\x00", 7, 0),
        (17, hart.DeviceMessage("HELLO").encode(), 12, 0),
        (18, LABEL, 13, 0),
        (19, b"\1\2\3", 16, 0),
        (22, hart.LongTag("Kühler").encode(), 20, 0),
        (34, DAMPING, 15, 11),
        (35, struct.pack(">Bff", hart.unit_code("degC"), 80, 20), 15, 2),
        (44, bytes([hart.unit_code("K")]), 1, 0),
    ],
)
def test_a_hart_write_is_read_back_and_counted_unless_protected(write, data, read, at):
    device = thermometer(write_protected=True)
    assert ask(device, write, data).response_code == 7
    assert not ask(device, read).data[at:].startswith(data)
    device.write_protected = False
    assert ask(device, write).response_code == 5
    assert device.change_counter == 1
    reply = ask(device, write, data)
    assert (reply.response_code, reply.data, reply.device_status & CHANGED) == (0, data, CHANGED)
    assert ask(device, read).data[at:].startswith(data)
    assert device.change_counter == 2


def test_a_new_unit_converts_the_pv_and_its_range():
    device = thermometer()
    assert ask(device, 44, bytes([hart.unit_code("bar")])).response_code == 2
    ask(device, 44, bytes([hart.unit_code("degF")]))
    assert hart.Variable.parse(ask(device, 1).data).value == pytest.approx(122)
    assert device.pv_range == pytest.approx((32, 212))
    assert ask(device, 35, struct.pack(">Bff", hart.unit_code("degC"), 151, 0)).response_code == 11


@pytest.mark.parametrize(("revision", "left"), [(5, 0), (7, CHANGED)])
def test_hart_7_clears_the_flag_for_one_master_only(revision, left):
    device = thermometer(revision=revision)
    device.note_change()
    if revision == 7:
        assert ask(device, 38, b"\0\1").response_code == 9
    assert ask(device, 1).device_status == CHANGED
    assert ask(device, 38, b"\0\2" * (revision == 7)).device_status == 0
    assert ask(device, 1, primary=False).device_status == left


def test_cold_start_shows_in_one_reply():
    device = thermometer(faults={Fault.SILENT})
    device.restart()
    assert ask(device, 34, DAMPING) is None
    device.faults.clear()
    assert [ask(device, 1).device_status for _ in range(2)] == [DeviceStatus.COLD_START, 0]


def test_a_delayed_write_acts_once_at_its_end():
    device = thermometer(delayed={34: 2})
    assert [ask(device, 34, DAMPING).response_code for _ in range(3)] == [33, 34, 34]
    assert (ask(device, 34, bytes(4)).response_code, device.damping_s) == (36, 0.5)
    assert ask(device, 34, DAMPING).response_code == 0
    assert (device.damping_s, device.change_counter) == (2.5, 2)


@pytest.mark.parametrize("command", [1, 3, 9, 48])
def test_a_burst_frame_holds_what_a_poll_would(command):
    device = thermometer()
    frame = Frame.decode(device.burst_frame(command, 0).encode())
    assert (frame.kind, frame.burst_mode) == (hart.FrameKind.BURST, True)
    assert frame.data == ask(device, command, b"\0").data


def test_real_timing_queues_each_loop_and_waits_out_the_dead():
    devices = [HartDevice(f"PT-{n}") for n in range(4)]
    devices[3].faults.add(Fault.SILENT)
    gateway = HartGateway(
        "MUX", devices=devices, devices_per_loop=2, real_timing=True, silence_code=35
    )
    delays = [gateway.answer(Frame.request(each.address, 1), 0).delay for each in devices]
    one_s = (14 + 21) * 11 / 1200 + 0.05
    dead_s = 4 * (14 + 33) * 11 / 1200
    rest_s = 8 * 11 / 1200
    assert delays == pytest.approx([one_s, 2 * one_s + rest_s, one_s, one_s + rest_s + dead_s])


async def test_an_independent_client_writes_by_all_four_functions():
    unit = ModbusUnit(FIELDS, {"setpoint": 1.0})
    async with (
        ModbusServer({1: unit}) as server,
        AsyncModbusTcpClient("127.0.0.1", port=server.port, timeout=20, retries=0) as client,
    ):
        await client.write_registers(0, [0x4020, 0, 77])
        await client.write_register(3, 0x8002)
        await client.write_coils(0, [True, False, True])
        await client.write_coil(9, True)
        assert unit.values == {"setpoint": 2.5, "remote": True, "running": True}
        assert (await client.read_holding_registers(0, count=4)).registers == [0x4020, 0, 77, 32770]
        assert (await client.read_coils(0, count=3)).bits[:3] == [True, False, True]
        unit.values["remote"] = False
        assert (await client.read_holding_registers(3)).registers == [0x8000]
        assert (await client.write_register(4, 1)).exception_code == 2
    assert [write.function for write in unit.writes] == [16, 6, 15, 5]
    assert server.requests[1].payload == b"\x80\x02"


async def test_overlapping_requests_are_recorded():
    request = bytes.fromhex("0001 0000 0006 01 03 0000 0001")
    async with ModbusServer({1: ModbusUnit(FIELDS)}, latency_s=0.01) as server:
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        for at_once, most in [(1, 1), (1, 1), (3, 3)]:
            writer.write(request * at_once)
            await reader.readexactly(11 * at_once)
            assert server.most_open == most
        writer.close()
