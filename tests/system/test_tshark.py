"""What rtu-edge sends and is sent, read by Wireshark's dissectors."""

import pytest

from fieldloom.descriptions import load_description
from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge._modbus._wire import modbus_wire
from fieldloom_sim import (
    HartDevice,
    HartGateway,
    HartIpServer,
    Measurement,
    ModbusServer,
    ModbusUnit,
)
from support.capture import Capture
from support.edge import write_site
from support.wires import opened

CUT = bytes.fromhex("0001 0000 0004 01 03 0000")
METER = {
    "flow": {"table": "input", "offset": 0, "type": "float32"},
    "damping": {"table": "holding", "offset": 10, "type": "uint32"},
    "running": {"table": "coil", "offset": 3, "type": "bool"},
    "door": {"table": "discrete", "offset": 0, "type": "bool"},
}


def values(packets, field):
    return {value for packet in packets for value in packet[field]}


@pytest.mark.parametrize(("transport", "relays"), [("tcp", True), ("udp", False)])
async def test_hart_ip(run_edge, tmp_path, transport, relays):
    devices = [HartDevice(f"TT-{n}", [Measurement(n + 0.5, "degC")], revision=n) for n in (5, 6, 7)]
    gateway = HartGateway("MUX", devices=devices, refused={} if relays else {77: 64})
    async with (
        HartIpServer(gateway, transport) as server,
        Capture(server.url) as capture,
        run_edge({"hart": {"url": capture.url, "poll": "300ms"}}) as edge,
    ):
        for device in devices:
            await edge.reading(f"{device.tag}/pv")
            await edge.reading(f"{device.tag}/damping")
        server.publish(devices[2].burst_frame(1, 0))
    fields = "hart_ip.message_type", "hart_ip.message_id", "hart_ip.pt.command", "hart_ip.pt.rsp.pv"
    packets = capture.decode(tmp_path, *fields)
    kinds, messages, commands, pvs = (values(packets, field) for field in fields)
    assert (kinds, messages - {"2"}) == ({"0", "1", "2"}, {"0", "1", "3"})
    assert commands >= {"0", "9", "13", "15", "74", "77", "84"}
    assert "7.5" in pvs


async def test_modbus_tcp(run_edge, tmp_path):
    write_site(tmp_path, {}, meter=METER)
    unit = ModbusUnit(load_description(tmp_path / "meter.yaml"), {"flow": 77.5})
    async with ModbusServer({1: unit}) as server, Capture(server.url) as capture:
        devices = {"FT-1": {"unit": 1, "description": "meter.yaml"}}
        async with run_edge({"meters": {"url": capture.url, "devices": devices}}) as edge:
            for name in METER:
                await edge.reading(f"FT-1/{name}")
        async with opened(modbus_wire(parse_channel_url(capture.url), 10)) as wire:
            await wire.write(1, 5, 3, 1, b"\1")
            await wire.write(1, 15, 0, 4, b"\5")
            await wire.write(1, 6, 10, 1, b"\0\7")
            await wire.write(1, 16, 10, 2, b"\0\0\x30\x39")
    packets = capture.decode(tmp_path, "modbus.func_code", "modbus.regval_uint16")
    assert values(packets, "modbus.func_code") == {"1", "2", "3", "4", "5", "6", "15", "16"}
    assert {"17051", "12345"} <= values(packets, "modbus.regval_uint16")


@pytest.mark.parametrize(
    ("payloads", "words"),
    [([], "nothing was recorded"), ([b"hello"], "does not decode"), ([CUT], "Malformed")],
)
async def test_the_check_itself_can_fail(tmp_path, payloads, words):
    async with ModbusServer({}) as server, Capture(server.url) as capture:
        capture.payloads += [(1, True, payload) for payload in payloads]
    with pytest.raises(AssertionError, match=words):
        capture.decode(tmp_path)
