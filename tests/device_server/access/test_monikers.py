"""Monikers and handles by REST and by command, with two replicas of device-server."""

import asyncio
import json
import os
from datetime import UTC, datetime

from support.commands import fieldloom


def now():
    return datetime.now(UTC).isoformat()


async def command(site, *arguments, status=0):
    env = os.environ | {"FIELDLOOM_URL": site.centre.url, "FIELDLOOM_TOKEN": site.centre.token}
    result = await asyncio.to_thread(fieldloom, *arguments, env=env)
    assert result.returncode == status, result.stderr
    return result.stderr if status else result.stdout


async def test_a_handle_reads_and_writes_as_its_point_does(site, transmitter):
    top = f"Root!Site!{site.name}"
    async with site.rtu(transmitter.channels, "PT-1/damping"):
        (device,) = (await site.get(f"/objects/{top}!DeviceID/children"))["items"]
        found = await site.get(f"/objects/{top}!DeviceID!{device['name']}!Param!DAMPING")
        assert found["moniker"] == f"{top}!DeviceTag!PT-1!Param!damping"
        assert found["point"] == f"{site.name}/PT-1/damping"
        assert device["name"] == str(transmitter.identity().address)
        value = f"/objects/{found['handle']}/value"

        written = await site.http.put(value, json={"value": 2.5})
        assert written.json() == await site.put("PT-1/damping", 2.5)
        assert written.json()["result"] == "accepted"
        for _ in range(8):
            assert (await site.get(value))["value"] == 2.5
        assert (await site.get(value, fresh=True))["name"] == found["point"]
        refused = await site.http.put(value, json={"value": "much"})
        assert refused.json() == await site.put("PT-1/damping", "much", 400)

        operator = await site.user("operator")
        refused = await operator.put(value, json={"value": 3})
        assert refused.json() == await site.put("PT-1/damping", 3, 403, by=operator)
        assert (await site.http.put(f"/objects/{top}/value", json={"value": 1})).status_code == 400


async def test_a_view_time_applies_below_and_outlasts_the_device(site):
    await site.add("TT!1", description="conventional-transmitter")
    parameters = f"Root!Site!{site.name}!DeviceTag!TT~!1!Param"
    await site.put("TT!1/damping", 1)
    then = now()
    handle = (await site.get(f"/objects/{parameters}!damping"))["handle"]
    assert "accepted: damping = 4" in await command(site, "write", handle, "4")
    read = json.loads(await command(site, "read", f"{parameters}!damping", "--json"))
    assert read["items"][0]["value"] == 4
    listed = await command(site, "browse", parameters, "--at", then)
    (line,) = (each for each in listed.splitlines() if handle in each)
    assert line.split()[:2] + line.split()[-2:] == ["damping", "variable", "1", "s"]

    page = await site.get(f"/objects/{parameters}/children", values=True, limit=8)
    rest = await site.get(f"/objects/{parameters}/children", cursor=page["next"])
    assert (rest["items"][0]["name"], rest["items"][0]["reading"]["value"]) == ("damping", 4)

    (await site.http.delete(f"/devices/{site.name}/TT!1")).raise_for_status()
    assert (await site.get(f"/objects/{parameters}!damping/value", at=then))["value"] == 1
    gone = await site.http.get(f"/objects/{handle}/value")
    assert (gone.status_code, "expired" in gone.json()["detail"]) == (404, True)


async def test_a_handle_grants_nothing(site):
    viewer, own = await site.user("viewer"), site.name
    await site.add("A", description="conventional-valve")
    site.name += " other"
    await site.add("B", description="conventional-transmitter")
    moniker = f"Root!Site!{site.name}!DeviceTag!B!Param!damping"
    handle = (await site.get(f"/objects/{moniker}"))["handle"]

    listed = (await viewer.get("/objects/Root!Site/children")).json()
    assert [each["name"] for each in listed["items"]] == [own]
    for reference, status in ((moniker, 403), ("Root!Site!nowhere", 403), (handle, 404)):
        assert (await viewer.get(f"/objects/{reference}")).status_code == status
    for reference, status in ((moniker, 403), (handle, 404)):
        answer = await viewer.put(f"/objects/{reference}/value", json={"value": 1})
        assert answer.status_code == status
    assert site.name not in answer.text
    assert await site.changes("B/damping") == []


async def test_a_named_configuration_is_seen_in_its_version_of_the_view_time(site):
    await site.add("A", description="conventional-valve")
    named, times = f"Root!Site!{site.name}!NamedConfig", [now()]
    for damping in (1, 2):
        body = {"values": {"damping": damping}}
        (await site.http.post(f"/configurations/{site.name}/Gold", json=body)).raise_for_status()
        times.append(now())
    (listed,) = (await site.get(f"/objects/{named}/children"))["items"]
    assert (await site.get(f"/objects/{listed['handle']}"))["moniker"] == f"{named}!Gold"
    found = await site.get(f"/objects/{named}!gold!Param!damping", values=True)
    assert (found["reading"]["value"], found["point"]) == (2, None)
    value = f"/objects/{found['handle']}/value"
    assert (await site.get(value, at=times[1]))["value"] == 1
    assert (
        await site.http.get(f"/objects/{named}!Gold", params={"at": times[0]})
    ).status_code == 404
    assert (await site.http.put(value, json={"value": 3})).status_code == 400
