"""Under `fieldloom up`, with device-server killed in the middle of writes."""

import asyncio

import httpx

from fieldloom.modbus import DataType, Field, Table
from fieldloom_sim import Fault, ModbusServer, ModbusUnit
from support.edge import write_site
from support.platform import Platform
from support.waiting import eventually

GAIN = {"table": "holding", "offset": 0, "type": "uint16", "access": "rw", "class": "config"}


async def test_a_kill_before_the_wire_and_one_after_it_leave_a_truthful_log(tmp_path):
    fields = [Field("gain", Table.HOLDING, 0, DataType.UINT16)]
    early, late = ModbusUnit(fields), ModbusUnit(fields)
    async with ModbusServer({1: early}) as one, ModbusServer({1: late}) as other:
        line = {"writable": True, "timeout": "5s"}
        channels = {
            tag: line | {"url": server.url, "devices": {tag: {"description": "loop.yaml"}}}
            for tag, server in (("EARLY", one), ("LATE", other))
        }
        loop = {"gain": GAIN | {"poll": "500ms"}}
        platform = Platform(tmp_path, write_site(tmp_path, channels, loop=loop))
        try:
            await asyncio.to_thread(platform.launch().wait_ready)
            async with httpx.AsyncClient(
                base_url=f"{platform.url}/api/v1",
                headers={"Authorization": f"Bearer {platform.token}"},
                timeout=60,
                trust_env=False,
            ) as http:
                await _kill_amid_writes(platform, http, early, late)
        finally:
            await asyncio.to_thread(platform.close)


async def _kill_amid_writes(platform, http, early, late):
    async def put(tag, value, **headers):
        path = f"/points/north/{tag}/gain?within=4"
        return await http.put(path, json={"value": value}, headers=headers)

    async def outcomes(tag):
        lines = (await http.get("/audit", params={"target": tag})).json()["items"]
        return [line["outcome"] for line in lines]

    async def changes(tag):
        page = (await http.get("/transactions", params={"point": f"north/{tag}/gain"})).json()
        return [(t["old"], t["new"], t["user"], t["inferred"]) for t in page["items"]]

    first = (0, 1, "admin", False)
    for tag in ("EARLY", "LATE"):
        assert (await put(tag, 1)).json()["result"] == "accepted"
        assert await changes(tag) == [first]

    # One write is held in the read that comes before it, and the other waits for its reply.
    early.faults.add(Fault.SILENT)
    late.unanswered.add(6)
    key = {"Idempotency-Key": "second"}
    writes = asyncio.gather(put("EARLY", 2), put("LATE", 2, **key))

    async def both_open():
        return len(late.writes) == 2 and len(await outcomes("EARLY")) == 3

    await eventually(both_open)
    await asyncio.to_thread(platform.kill_child, "device-server")
    early.faults.clear()
    late.unanswered.clear()

    assert [answer.status_code for answer in await writes] == [504, 504]
    for tag in ("EARLY", "LATE"):
        assert await outcomes(tag) == ["requested", "done", "requested", "unknown"]

    async def inferred():
        return await changes("LATE") == [first, (1, 2, "admin", True)]

    await eventually(inferred)
    assert (await changes("EARLY"), len(early.writes)) == ([first], 1)

    assert (await put("LATE", 2, **key)).status_code == 409
    assert len(late.writes) == 2
    assert (await put("EARLY", 3)).status_code == 200
