import asyncio
import struct

import psycopg
import pytest

from fieldloom.bus import methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.modbus import DataType, Field, Table
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor, Setting, Value
from fieldloom_sim import Fault, ModbusServer, ModbusUnit
from support.modbus_peer import ModbusPeer
from support.opcua_peer import Link
from support.waiting import eventually

RW = {"table": "holding", "type": "uint16", "access": "rw"}
SETTING = RW | {"class": "config", "poll": "1h"}
VALVE = {"position": RW | {"offset": 0}, "damping": SETTING | {"offset": 1, "scale": 0.1}}
DRIVE = VALVE | {
    "gain": SETTING | {"offset": 2, "type": "float32", "order": "CDAB"},
    "enabled": SETTING | {"offset": 4, "type": "bool", "bit": 0},
    "reversed": SETTING | {"offset": 4, "type": "bool", "bit": 5},
    "limits": SETTING | {"max": 100, "members": {"low": {"offset": 6}, "high": {"offset": 7}}},
}


class Writable(ModbusPeer):
    """pymodbus keeps what is written, where the usual peer would put its own values back."""

    async def _read(self, function, start, address, count, registers, written):
        if not self.functions:
            registers[:200] = self.registers
        self.functions.append(function)
        self.registers = registers


@pytest.fixture
async def valves():
    fields = [Field(name, Table.HOLDING, n, DataType.UINT16) for n, name in enumerate(VALVE)]
    async with ModbusServer({n: ModbusUnit(fields) for n in (1, 2)}) as server:
        devices = {f"V-{n}": {"unit": n, "description": "valve.yaml"} for n in server.units}
        server.line = {"url": server.url, "writable": True, "timeout": "500ms", "devices": devices}
        yield server


def rtu_of(site, valves, **options):
    points = ("V-1/position", "V-1/damping", "V-2/position")
    return site.rtu({"line": valves.line}, *points, valve=VALVE, **options)


async def test_values_bits_and_records_reach_a_server_that_we_did_not_write(site):
    with Writable() as peer:
        peer.registers[4] = 0x0F00
        devices = {"D-1": {"description": "drive.yaml"}}
        line = {"url": peer.url, "writable": True, "devices": devices}
        async with site.rtu({"line": line}, "D-1/gain", "D-1/position", drive=DRIVE):
            assert (await site.put("D-1/gain", 77.5146))["result"] == "accepted"
            assert struct.pack(">2H", *peer.registers[2:4]).hex() == "077a429b"

            rounded = await site.put("D-1/damping", 2.54)
            assert (rounded["result"], rounded["value"], peer.registers[1]) == ("adjusted", 2.5, 25)

            await asyncio.gather(site.put("D-1/enabled", True), site.put("D-1/reversed", True))
            assert peer.registers[4] == 0x0F21

            assert (await site.put("D-1/limits", [10, 90]))["value"] == {"low": 10, "high": 90}
            await site.put("D-1/limits", {"low": 20, "high": 101}, 400)
            for misshapen in ([1], 5, {}, [1, [2]]):
                assert "limits" in (await site.put("D-1/limits", misshapen, 400))["detail"]
            for unfit in (2**70, float("nan"), "\ud800", 1.5, True, 70_000):
                assert "position" in (await site.put("D-1/position", unfit, 400))["detail"]
            assert peer.registers[6:8] == [10, 90]

            for value in range(1, 9):
                await site.put("D-1/position", value)
                assert await site.value("D-1/position") == value
                assert (await site.changes("D-1/position"))[-1] == (value - 1, value, "user")


async def test_a_device_that_is_slow_to_show_a_value_is_not_read_from_the_cache(site, valves):
    unit = valves.units[1]
    answer = unit.answer

    def lagging(request, now):
        if request[0] != 6:
            return answer(request, now)
        asyncio.get_running_loop().call_later(0.4, answer, request, now)
        return valves.units[2].answer(request, now)

    async with rtu_of(site, valves):
        unit.answer = lagging
        assert (await site.put("V-1/damping", 3))["result"] == "accepted"
        assert [await site.value("V-1/damping") for _ in range(8)] == [3] * 8
        assert await site.changes("V-1/damping") == [(0, 3, "user")]


async def test_roles_and_a_read_only_channel(site, valves):
    viewer, operator, engineer = [await site.user(r) for r in ("viewer", "operator", "engineer")]
    async with rtu_of(site, valves):
        assert "operator" in (await site.put("V-1/position", 1, 403, by=viewer))["detail"]
        assert "engineer" in (await site.put("V-1/damping", 1, 403, by=operator))["detail"]
        await site.put("V-1/position", 2, by=operator)
        await site.put("V-1/damping", 2, by=engineer)
    lines = [(line["user"].split()[0], line["outcome"]) for line in await site.audit()]
    assert {("viewer", "not_sent"), ("operator", "not_sent")} <= set(lines)

    del valves.line["writable"]
    async with rtu_of(site, valves):
        await eventually(lambda: site.put("V-1/position", 3, 409))
        assert "writable: true" in (await site.put("V-1/position", 3, 409))["detail"]
    assert len(valves.units[1].writes) == 2


async def test_case_8_writes_to_a_dead_device_do_not_hold_up_a_healthy_one(site, valves):
    async with rtu_of(site, valves):
        valves.units[2].faults.add(Fault.SILENT)
        path = f"/points/{site.name}/V-2/position?within=4"
        doomed = [asyncio.create_task(site.http.put(path, json={"value": n})) for n in range(10)]
        await eventually(site.audit)
        await site.put("V-1/position", 50)
        assert not all(task.done() for task in doomed)
        answers = [(await task).json() for task in doomed]
    assert {answer["result"] for answer in answers} == {"not_sent"}
    assert {answer["status"] for answer in answers} <= {409, 503}
    assert [request.unit for request in valves.requests if request.function == 6] == [1]
    assert (await site.outcomes()).count("not_sent") == 10


async def test_case_10_a_write_during_a_poll_waits_for_its_reply(site, valves):
    valves.latency_s, valves.line["poll"] = 0.03, "100ms"
    async with rtu_of(site, valves):
        for value in range(1, 6):
            await site.put("V-1/position", value)
    assert (valves.most_open, len(valves.units[1].writes)) == (1, 5)


class FailingLink(Link):
    """It goes dead just as the request that carries `marker` would pass."""

    marker = None

    async def _carry(self, reader, writer):
        read = reader.read

        async def watching(size):
            data = await read(size)
            if self.marker and b".tunnel " in data and self.marker in data:
                self.marker = None
                self.pause()
            return data

        reader.read = watching
        await super()._carry(reader, writer)


async def test_case_17_a_write_that_a_dead_link_holds_up_never_reaches_the_device(site, valves):
    async def back():
        return [await site.value("V-1/position", fresh=True) for _ in range(6)] == [0] * 6

    async with FailingLink(site.centre.broker.port) as link:
        url = link.url.replace("opc.tcp", "nats")
        async with rtu_of(site, valves, broker_url=url):
            link.pause()
            refused = await site.put("V-1/position", 100, 409, within=1)
            assert (refused["results"][0]["refusal"], refused["result"]) == ("expired", "not_sent")
            assert "expired" in (await site.audit())[-1]["detail"]
            link.resume()
            await eventually(back)

            # Here the command itself is on its way, so the centre cannot know that it was in vain.
            link.marker = (0xBEEF).to_bytes(2)
            await site.put("V-1/position", 0xBEEF, 504, within=2)
            link.resume()
            await eventually(back)
            assert (0xBEEF).to_bytes(2) in link.passed

            async with site.centre.broker.connect() as bus:
                late = pb.WriteParametersRequest(
                    id=site.name,
                    actor=Actor(user="Ann", reason="Open the valve"),
                    deadline_us=now_us() - 60 * SECOND_US,
                    site=site.name,
                    tag="V-1",
                    settings=[Setting(parameter="position", value=Value(integer=100))],
                )
                (result,) = (await bus.request(methods.WRITE_PARAMETERS, late)).results
            assert result.refusal == pb.REFUSAL_EXPIRED
    last = (await site.audit())[-1]
    assert (last["user"], last["outcome"]) == ("Ann", "not_sent")
    assert "expired" in last["detail"]
    assert not valves.units[1].writes
    assert await site.changes("V-1/position") == []


async def test_nothing_is_sent_to_a_gateway_that_has_lost_the_device(site, valves):
    async with rtu_of(site, valves):
        del valves.units[1]
        assert "gateway" in (await site.put("V-1/position", 1, 503))["detail"]
    assert 6 not in {request.function for request in valves.requests}


async def test_no_record_no_write(site, valves):
    async with rtu_of(site, valves):
        connecting = psycopg.AsyncConnection.connect(site.centre.database)
        async with await connecting as connection:
            await connection.execute("LOCK TABLE fieldloom.writes IN EXCLUSIVE MODE")
            assert "recorded" in (await site.put("V-1/position", 1, 503))["detail"]
    assert not valves.units[1].writes


async def test_an_opc_ua_variable_is_written_and_read_back(site, opcua_peer, opcua_channel):
    rw = {"access": "rw", "class": "config"}
    channels = await opcua_channel({"writable": True}, {"gain": rw, "fixed": rw}, fixed=1.0)
    peer = opcua_peer
    await peer.add(f"{opcua_channel.prefix}.gain", 1.5, "Float")
    await peer.do(peer.node(f"{opcua_channel.prefix}.gain").set_writable())
    async with site.rtu(channels, "FT-1/gain"):
        written = await site.put("FT-1/gain", "2.1")
        assert (written["result"], written["value"]) == ("accepted", 2.1)
        assert await site.value("FT-1/gain") == 2.1
        assert await site.changes("FT-1/gain") == [(1.5, 2.1, "user")]
        assert (await site.put("FT-1/fixed", 2, 422))["result"] == "rejected"
