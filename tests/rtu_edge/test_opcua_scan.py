import asyncio
import json

import pytest
from asyncua import ua

from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge import scan
from fieldloom_rtu_edge._failures import WireError
from fieldloom_rtu_edge._opcua import _scan
from support.commands import fieldloom
from support.opcua_peer import NAMESPACE
from support.ports import free_port


async def scanned(url, timeout_s=20):
    return await scan(parse_channel_url(url), timeout_s, lambda done, total: None)


async def test_the_command_lists_endpoints_and_nodes(opcua_peer):
    await opcua_peer.add("FT-90.PV", 77.5146, "Float", unit="m³/h")
    await opcua_peer.add("FT-90.Note", "\x1b[2Jhello\x9b")
    await opcua_peer.add("FT-90.Odd", float("inf"))
    await opcua_peer.add("FT-90.Range", ua.Range(0, 1))
    limits = opcua_peer.node("FT-90.Range")
    await opcua_peer.do(limits.add_variable(ua.NodeId(9001, opcua_peer.index), "High", 1.0))
    text, as_json = await asyncio.gather(
        *(
            asyncio.to_thread(fieldloom, "scan", opcua_peer.url, "--timeout", "20s", *flags)
            for flags in ([], ["--json"])
        )
    )
    assert [(each.returncode, each.stderr) for each in (text, as_json)] == [(0, "")] * 2

    server, *objects = json.loads(as_json.stdout, parse_constant=pytest.fail)["devices"]
    assert (server["tag"], server["health"], server["findings"]) == ("Test DCS", "ok", [])
    assert {
        "policy": "Basic256Sha256",
        "mode": "sign",
        "logins": ["anonymous", "user", "certificate"],
        "fingerprint": opcua_peer.fingerprint,
    } in server["endpoints"]
    variables = {each["tag"]: each["variables"] for each in objects}
    assert variables["FT-90"]["PV"] == {
        "value": 77.5146,
        "unit": "m³/h",
        "quality": "good",
        "reason": None,
        "node": f"nsu={NAMESPACE};s=FT-90.PV",
    }
    assert [variables["FT-90"][name]["quality"] for name in ("Odd", "Range")] == ["bad", "bad"]
    assert variables["FT-90.Range"]["High"]["node"] == f"nsu={NAMESPACE};i=9001"

    lines = [" ".join(line.split()) for line in text.stdout.splitlines()]
    assert f"PV 77.5146 m³/h nsu={NAMESPACE};s=FT-90.PV" in lines
    assert f"Certificate's SHA-256 fingerprint: {opcua_peer.fingerprint}" in lines
    assert text.stdout.replace("\n", "").isprintable()


async def test_a_scan_is_bounded(opcua_peer, monkeypatch):
    for name in "abcd":
        await opcua_peer.add(f"FT-91.{name}", 1.0)
        await opcua_peer.add(f"FT-92.{name}", 1.0)
    monkeypatch.setattr(_scan, "MAX_VARIABLES", 3)
    server, *objects = await scanned(opcua_peer.url)
    assert sum(len(each.variables) for each in objects) == 3
    assert "cut short" in server.findings[0]


async def test_a_secured_server_still_shows_how_to_get_in(opcua_peer):
    attempts = len(opcua_peer.logins)
    with opcua_peer.offering(lambda each: None if "#None" in each.SecurityPolicyUri else each):
        (server,) = await scanned(opcua_peer.url)
    assert {endpoint.fingerprint for endpoint in server.endpoints} == {opcua_peer.fingerprint}
    assert "asks for security" in server.findings[0]
    assert len(opcua_peer.logins) == attempts


@pytest.mark.parametrize(
    "answer",
    [
        b"",
        b"HTTP/1.1 400 Bad Request\r\n\r\n",
        b"ACKF\x08\0\0\0",
        b"ERRF\x10\0\0\0\0\0\x83\x80\0\0\0\0",
    ],
)
async def test_what_is_not_an_opc_ua_server_gets_a_plain_error(answer):
    async def reply(reader, writer):
        await reader.read(1000)
        writer.write(answer)
        writer.close()

    async with await asyncio.start_server(reply, "127.0.0.1", port := free_port()):
        with pytest.raises(WireError, match=r"was lost|refused the connection \(BadTcpEndpointUrl"):
            await scanned(f"opc.tcp://127.0.0.1:{port}")
