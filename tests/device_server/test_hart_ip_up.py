"""The HART-IP server in a process of its own, under `fieldloom up`."""

import asyncio
import struct

from fieldloom_sim import HartDevice, HartIpServer
from support.edge import write_site
from support.hart_ip_tool import GATEWAY, session
from support.platform import Platform
from support.ports import accepts, free_port
from support.waiting import eventually


async def test_variables_turn_it_on_and_a_tool_finds_the_same_gateway_after_a_crash(tmp_path):
    device, port = HartDevice("PT-1"), free_port()
    variables = {"PORT": str(port), "ALLOW": "127.0.0.2", "WRITABLE": "true", "TAG": "North plant"}

    async def visit(transport, damping_s):
        await eventually(lambda: accepts(port), timeout=60)
        async with session(port, transport, "127.0.0.2") as tool:
            assert list(await eventually(tool.walk, timeout=60)) == ["PT-1"]
            assert (await tool.ask(GATEWAY, 20)).data.rstrip(b"\0") == b"North plant"
            assert (await tool.ask(device.address, 34, struct.pack(">f", damping_s))).succeeded
            assert device.damping_s == damping_s
            return (await tool.ask(GATEWAY, 0)).data

    async with HartIpServer(device) as server:
        line = {"url": server.url, "discover": True, "writable": True}
        platform = Platform(
            tmp_path,
            write_site(tmp_path, {"line": line}),
            env={f"FIELDLOOM_HART_IP_{name}": value for name, value in variables.items()},
        )
        try:
            await asyncio.to_thread(platform.launch().wait_ready)
            identity = await visit("tcp", 2)
            await asyncio.to_thread(platform.kill_child, "device-server")
            assert await visit("udp", 3) == identity
        finally:
            await asyncio.to_thread(platform.close)
