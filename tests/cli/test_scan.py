import asyncio
import json

import pytest

from fieldloom.modbus import DataType, Field, Table
from fieldloom_sim import (
    Fault,
    HartDevice,
    HartGateway,
    HartIpServer,
    Measurement,
    ModbusServer,
    ModbusUnit,
)
from support.commands import fieldloom
from support.hart_replay import HartReplay
from support.modbus_peer import ModbusPeer
from support.ports import free_port


def scan(url):
    result = fieldloom("scan", url, "--json", "--timeout", "500ms")
    assert (result.returncode, result.stderr) == (0, "")
    return json.loads(result.stdout, parse_constant=pytest.fail)["devices"]


@pytest.mark.parametrize(
    ("transport", "unrecorded", "match", "tv", "qv"),
    [("tcp", "silent", "command", 32.25, 31.75), ("udp", "not-implemented", "exact", 32.5, 32.0)],
)
def test_the_recorded_gateway(shared_data, transport, unrecorded, match, tv, qv):
    with HartReplay(shared_data, transport, unrecorded=unrecorded, match=match) as gateway:
        (device,) = scan(gateway.url)
    identity = [device[key] for key in ("manufacturer_id", "device_type", "device_id")]
    assert identity == [0x26, 0x264E, 0xD2]
    assert (device["tag"], device["hart_revision"], device["health"]) == ("wihartgw", 7, "failure")
    assert {n: (v["value"], v["unit"], v["quality"]) for n, v in device["variables"].items()} == {
        "pv": (0, "", "bad"),
        "sv": (0, "", "good"),
        "tv": (tv, "degC", "good"),
        "qv": (qv, "degC", "good"),
        "loop_current": (None, "mA", "bad"),
    }
    assert set(gateway.commands) <= {0, 3, 9, 20, 48, 74}
    assert gateway.asked[-1].message_id == 1


async def test_a_gateway_comes_first_and_a_sick_device_costs_only_itself():
    devices = [
        HartDevice("[bold]PT-1", [Measurement(1.1, "bar")], faults={Fault.MAINTENANCE}),
        HartDevice("PT-2", faults={Fault.SILENT}),
        HartDevice("PT-3", faults={Fault.GARBAGE}),
        HartDevice("PT-4", [Measurement(4.4, "bar")], revision=5, ignored={3}, busy_for=2),
    ]
    async with HartIpServer(HartGateway("MUX", devices=devices, refused={20: 64})) as server:
        found = await asyncio.to_thread(scan, server.url)
        table = await asyncio.to_thread(fieldloom, "scan", server.url, "--timeout", "500ms")
    assert [(d["tag"], d["health"], d["variables"].get("pv", {}).get("value")) for d in found] == [
        ("MUX", "ok", 31.0),
        ("[bold]PT-1", "maintenance", 1.1),
        ("PT-2", "unreachable", None),
        ("PT-3", "unreachable", None),
        ("PT-4", "ok", 4.4),
    ]
    assert [d["device_id"] for d in found[1:]] == [device.device_id for device in devices]
    assert "[bold]PT-1" in table.stdout
    assert "pv 1.1 bar" in table.stdout


async def test_the_units_of_a_modbus_gateway():
    unit = ModbusUnit([Field("n", Table.INPUT, 0, DataType.UINT16)])
    async with ModbusServer({3: unit, 200: unit}) as server:
        found = await asyncio.to_thread(scan, server.url)
    assert [device["unit"] for device in found] == [3, 200]
    assert {request.function for request in server.requests} <= {3, 4}


def test_the_units_of_a_modbus_server_that_we_did_not_write():
    with ModbusPeer(units=(1, 7)) as peer:
        assert [device["unit"] for device in scan(peer.url)] == [1, 7]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("hart-ip://127.0.0.1:{port}", "cannot connect to 127.0.0.1:{port}: connection refused"),
        ("hart-ip://127.0.0.1:{port}?transport=udp", "no reply within 0.1 s"),
        ("modbus-tcp://127.0.0.1:{port}", "connection refused"),
        ("hartip://127.0.0.1:{port}", "hart-ip"),
    ],
)
def test_a_failure_is_one_plain_line(url, cause):
    port = free_port()
    result = fieldloom("scan", url.format(port=port), "--json", "--timeout", "100ms")
    assert (result.returncode, result.stdout) == (1, "")
    assert cause.format(port=port) in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_the_four_byte_orders_side_by_side():
    with ModbusPeer() as peer:
        peer.set(6, "4s", bytes.fromhex("077A429B"))
        found = json.loads(fieldloom("scan", peer.url, "--register", "input:6", "--json").stdout)
        table = fieldloom("scan", peer.url, "--register", "holding:6").stdout
        refused = fieldloom("scan", peer.url, "--register", "input:5000")
    assert (found["bytes"], found["orders"]["CDAB"]["float32"]) == ("07 7A 42 9B", 77.5146)
    assert {order: values["uint32"] for order, values in found["orders"].items()} == {
        "ABCD": 0x077A429B,
        "CDAB": 0x429B077A,
        "BADC": 0x7A079B42,
        "DCBA": 0x9B427A07,
    }
    assert ["CDAB", "77.5146"] in [line.split()[:2] for line in table.splitlines()]
    assert (refused.returncode, "exception 2" in refused.stderr) == (1, True)
