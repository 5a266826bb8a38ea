import asyncio
import struct

import pytest

from fieldloom.bus import BusError, Code
from fieldloom.clock import now_us
from fieldloom.hart import Identity
from fieldloom.health import Health
from fieldloom.modbus import DataType, Field, Table
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_ANSWERED as ANSWERED
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_NOT_SENT as NOT_SENT
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_UNSPECIFIED as UNKNOWN
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, ModbusServer, ModbusUnit
from support.waiting import eventually

VALVE = {"position": {"table": "holding", "offset": 0, "type": "uint16", "access": "rw"}}


def move_to(position):
    return {"function": 6, "offset": 0, "count": 1, "payload": position.to_bytes(2)}


def damping(seconds):
    return {"command": 34, "data": struct.pack(">f", seconds)}


@pytest.fixture
async def valves():
    fields = [Field("position", Table.HOLDING, 0, DataType.UINT16)]
    async with ModbusServer({n: ModbusUnit(fields, {"position": 0}) for n in (1, 2)}) as server:
        devices = {f"V-{n}": {"unit": n, "description": "valve.yaml"} for n in server.units}
        line = {"url": server.url, "writable": True, "timeout": "400ms", "devices": devices}
        server.channels = {"line": line}
        yield server


async def refusal_of(tunnelling):
    with pytest.raises(BusError) as caught:
        await tunnelling
    return caught.value


async def test_a_write_acts_once_however_often_it_is_repeated(run_edge, valves):
    async with run_edge(valves.channels, valve=VALVE) as edge:
        repeats = [edge.tunnel("V-1", id="same", modbus=move_to(40)) for _ in range(3)]
        answers = [
            *await asyncio.gather(*repeats),
            await edge.tunnel("V-1", id="same", modbus=move_to(40)),
        ]
        await edge.reading("V-1/position", value=40)
        read = await edge.tunnel("V-1", modbus={"function": 3, "count": 1})
        beyond = await edge.tunnel("V-1", modbus={"function": 3, "offset": 9, "count": 1})
    assert [answer.outcome for answer in answers] == [ANSWERED] * 4
    assert len(valves.units[1].writes) == 1
    assert (read.modbus.payload, beyond.modbus.exception) == (b"\0\x28", 2)


async def test_a_channel_is_read_only_unless_it_says_otherwise(run_edge, valves):
    del valves.channels["line"]["writable"]
    device = HartDevice("TT-1")
    async with HartIpServer(device) as server:
        channels = valves.channels | {"hart": {"url": server.url}}
        async with run_edge(channels, valve=VALVE) as edge:
            await edge.device("TT-1")
            changes = [
                damping(3),
                {"command": 200},
                {"command": 48, "data": b"\0"},
                {"command": 77, "data": bytes(12)},
                {"command": 31, "data": b"\0\0"},
                {"command": 521},
            ]
            for hart in changes:
                assert (await refusal_of(edge.tunnel("TT-1", hart=hart))).code is Code.FORBIDDEN
            assert (await refusal_of(edge.tunnel("V-1", modbus=move_to(1)))).code is Code.FORBIDDEN
            assert (await edge.tunnel("TT-1", hart={"command": 16})).outcome == ANSWERED
    assert not device.asked.keys() & {31, 34, 48, 77, 200}
    assert {request.function for request in valves.requests} == {3}


@pytest.mark.parametrize(
    "wrong",
    [
        {"modbus": move_to(1) | {"payload": b"\1"}},
        {"modbus": move_to(1) | {"function": 8}},
        {"modbus": {"function": 3, "offset": 65535, "count": 2}},
        {"hart": damping(1)},
        {"modbus": move_to(1), "user": ""},
        {"modbus": move_to(1), "deadline_us": 0},
        {"modbus": move_to(1), "within": 3600},
    ],
)
async def test_a_malformed_request_is_refused(run_edge, valves, wrong):
    async with run_edge(valves.channels, valve=VALVE) as edge:
        assert (await refusal_of(edge.tunnel("V-1", **wrong))).code is Code.INVALID
    assert not valves.units[1].writes


async def test_a_command_that_was_held_up_or_predates_the_rtu_is_not_sent(run_edge, valves):
    before_start = now_us()
    async with run_edge(valves.channels, valve=VALVE) as edge:
        held_up = {"issued_us": now_us() - 60_000_000, "deadline_us": now_us() - 55_000_000}
        late = await edge.tunnel("V-1", modbus=move_to(100), **held_up)
        early = await edge.tunnel("V-1", modbus=move_to(100), issued_us=before_start)
    assert (late.outcome, late.cause) == (NOT_SENT, "the command has expired")
    assert early.outcome == UNKNOWN
    assert not valves.units[1].writes


async def test_a_write_whose_reply_is_lost_is_unknown_and_is_not_repeated(run_edge, valves):
    valves.units[1].unanswered.add(6)
    async with run_edge(valves.channels, valve=VALVE) as edge:
        answer = await edge.tunnel("V-1", modbus=move_to(7))
    assert (answer.outcome, len(valves.units[1].writes)) == (UNKNOWN, 1)


async def test_a_write_is_not_kept_for_a_channel_that_is_down(run_edge, valves):
    async with run_edge(valves.channels, valve=VALVE) as edge:
        await valves.__aexit__()
        await edge.device("V-1", Health.UNREACHABLE)
        await eventually(lambda: "refused" in edge.told("V-1")[-1][1])
        answer = await edge.tunnel("V-1", modbus=move_to(7))
        await valves.__aenter__()
        await edge.device("V-1")
    assert answer.outcome == NOT_SENT
    assert not valves.units[1].writes


async def test_writes_to_a_dead_device_do_not_hold_up_a_healthy_one(run_edge, valves):
    async with run_edge(valves.channels, valve=VALVE) as edge:
        await edge.device("V-2")
        valves.units[1].faults.add(Fault.SILENT)
        doomed = [edge.tunnel("V-1", modbus=move_to(n), within=2) for n in range(10)]
        *failures, healthy = await asyncio.gather(*doomed, edge.tunnel("V-2", modbus=move_to(50)))
        sent = [request.unit for request in valves.requests if request.function == 6]
        valves.units[1].faults.clear()
        polled = len(valves.requests)
        await eventually(lambda: any(r.unit == 1 for r in list(valves.requests)[polled:]))
    assert healthy.outcome == ANSWERED
    assert sent.index(2) <= 1
    outcomes = [failure.outcome for failure in failures]
    assert outcomes.count(UNKNOWN) == sent.count(1) < 10
    assert outcomes.count(NOT_SENT) == 10 - sent.count(1)
    assert not valves.units[1].writes


async def test_a_write_during_a_poll_goes_next_and_alone(run_edge, valves):
    """Both polls are always overdue here."""
    valves.latency_s = 1.0
    valves.channels["line"] |= {"poll": "10ms", "timeout": "5s"}
    async with run_edge(valves.channels, valve=VALVE) as edge:
        before = len(valves.requests)
        await eventually(lambda: len(valves.requests) > before)
        before = len(valves.requests)
        await edge.tunnel("V-1", modbus=move_to(5))
    assert valves.requests[before].function == 6
    assert valves.most_open == 1


async def test_a_flood_of_commands_leaves_the_polls_their_share(run_edge, valves):
    valves.latency_s = 0.02
    valves.channels["line"] |= {"poll": "10ms", "timeout": "5s"}
    async with run_edge(valves.channels, valve=VALVE) as edge:
        await asyncio.gather(*(edge.tunnel("V-1", modbus=move_to(n)) for n in range(20)))
    functions = "".join(str(request.function) for request in valves.requests)
    assert "66666" not in functions
    assert [write.payload[1] for write in valves.units[1].writes] == list(range(20))


async def test_a_hart_change_through_a_gateway_with_a_delayed_response(run_edge):
    async def counts_change(edge):
        return Identity.parse((await edge.devices())["TT-1"].hart.reply).change_counter == 2

    device = HartDevice("TT-1", delayed={34: 2})
    async with HartIpServer(HartGateway("MUX", devices=[device])) as server:
        channels = {"hart": {"url": server.url, "writable": True}}
        async with run_edge(channels) as edge:
            await edge.reading("TT-1/damping", value=0.5)
            done = await edge.tunnel("tt-1", hart=damping(4))
            await edge.reading("TT-1/damping", value=4.0)
            await eventually(lambda: counts_change(edge))
            swapped = damping(9) | {"unique_id": bytes(HartDevice("TT-2").address)}
            assert (await refusal_of(edge.tunnel("TT-1", hart=swapped))).code is Code.NOT_FOUND
            refused = await edge.tunnel("TT-1", hart=damping(999))
    assert (done.outcome, done.hart.response_code, done.hart.data) == (
        ANSWERED,
        0,
        damping(4)["data"],
    )
    assert (refused.outcome, refused.hart.response_code) == (ANSWERED, 3)
    assert device.change_counter == 2
