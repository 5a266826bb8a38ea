import asyncio
import json
import os
from datetime import UTC, datetime

from support.commands import fieldloom
from support.waiting import eventually

GAUGE = """
model: Gauge
protocol: none
parameters:
  span: {unit: bar, min: -1, max: 16, default: 10}
  remark: {type: text}
"""


def now():
    return datetime.now(UTC).isoformat()


async def test_a_conventional_device_looks_like_any_other(site):
    await site.add("TT-9", description="conventional-transmitter", physical_tag="Rack 4")
    (listed,) = (await site.get("/devices", site=site.name))["items"]
    assert (listed["tag"], listed["health"]) == ("TT-9", "unknown")
    assert listed["physical_tag"] == "Rack 4"
    assert "there is no RTU" in (await site.http.get(f"/hierarchy/{site.name}")).text
    assert "no digital link" in listed["findings"][0]
    assert (await site.read("TT-9/damping"))["quality"] == "bad"

    start = now()
    await site.patch("TT-9", {"range_unit": "degC", "upper_range": 150})
    between = now()
    await site.put("TT-9/upper_range", 200, reason="Re-ranged")
    await site.put("TT-9/damping", -1, 400)
    for _ in range(6):
        reading = await site.read("TT-9/upper_range")
        assert (reading["value"], reading["unit"], reading["quality"]) == (200, "degC", "good")
    async with site.watching("TT-9/upper_range") as wait_for_value:
        assert (await wait_for_value(200))["quality"] == "good"
    assert await site.value("TT-9/upper_range", at=between) == 150
    assert await site.changes("TT-9/upper_range") == [(None, 150, "user"), (150, 200, "user")]
    path = f"/history/{site.name}/TT-9/upper_range"
    assert [item["value"] for item in (await site.get(path))["items"]] == [150, 200]
    later = await site.get(path, **{"from": between})
    assert (later["before"]["value"], len(later["items"])) == (150, 1)

    async def stepped():
        steps = (await site.get(path, every="1s", **{"from": start}))["items"]
        return [step["value"] for step in steps[:1] + steps[-1:]] == [None, 200]

    await eventually(stepped)

    assert (await site.http.delete(f"/devices/{site.name}/TT-9")).status_code == 204
    for _ in range(6):
        await site.put("TT-9/upper_range", 1, 404)
    assert await site.value("TT-9/upper_range", at=between) == 150


async def test_what_cannot_be_added(site):
    await site.add("PI-1", 403, by=await site.user("operator"), description="hart-7")
    await site.add("PI-1", description_text=GAUGE)
    assert await site.value("PI-1/span") == 10
    await site.add("pi-1", 409, description="hart-7")
    (site.folder / "base.yaml").write_text(GAUGE)
    for body, cause in (
        ({"description": "hart-8"}, "hart-7"),
        ({}, "either"),
        ({"description_text": GAUGE.replace("min: -1", "mni: -1")}, "line 5"),
        ({"description_text": f"model: M\nextends: {site.folder}/base.yaml"}, "library"),
        ({"description_text": f"{GAUGE}picture: ../photo.png"}, "own pictures"),
        ({"description_packed": "AAAA"}, "not a packed"),
        ({"description": "hart-7", "physical_tag": "a\0b"}, "control character"),
    ):
        assert cause in (await site.add("PI-2", 400, **body))["detail"], body


async def test_a_real_device_takes_over_with_the_history(site, transmitter):
    await site.add("PT-1", description="hart-7")
    written = await site.put("PT-1/descriptor", "On order")
    assert (written["result"], written["value"]) == ("adjusted", "ON ORDER")
    assert (await site.read("PT-1/pv"))["quality"] == "bad"
    ordered = now()

    async def handed_over():
        assert "take_over_device" in [line["action"] for line in await site.audit()]
        return len(changes := await site.changes("PT-1/descriptor")) == 2 and changes

    async with site.rtu(transmitter.channels, "PT-1/pv"):
        changes = await eventually(handed_over)
        assert changes == [(None, "ON ORDER", "user"), ("ON ORDER", "OLD", "external")]
        assert await site.value("PT-1/descriptor", at=ordered) == "ON ORDER"
        await site.put("PT-1/descriptor", "REAL")
        assert transmitter.descriptor == "REAL"
        assert len((await site.get("/devices", site=site.name))["items"]) == 1


async def test_the_commands(site):
    variables = {"FIELDLOOM_URL": site.centre.url, "FIELDLOOM_TOKEN": site.centre.token}
    tag = f"{site.name}/PI 1"

    async def run(*arguments, status=0):
        done = await asyncio.to_thread(fieldloom, *arguments, env=os.environ | variables)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    (site.folder / "base.yaml").write_text(GAUGE)
    (site.folder / "own.yaml").write_text("model: Own gauge\nextends: base.yaml", "utf-16")
    assert "Own gauge" in await run("device", "add", tag, site.folder / "own.yaml")
    assert await run("write", f"{tag}/span", "-0.5") == "accepted: span = -0.5 bar\n"
    several, refused, mistyped = await asyncio.gather(
        run("write", tag, "span=4", "remark=a=b", "--reason", "New", "--json"),
        run("write", f"{tag}/span", "17", status=1),
        run("write", f"{tag}/remark", "--jsno", status=1),
    )
    assert [each["value"] for each in json.loads(several)["results"]] == [4, "a=b"]
    assert refused == "span: expected -1 to 16 bar, not 17\n"
    assert "no option --jsno" in mistyped
    read, table = await asyncio.gather(run("read", f"{tag}/span", "--json"), run("parameters", tag))
    assert json.loads(read)["items"][0]["value"] == 4
    assert " ".join(table.splitlines()[1].split()) == "span 4 bar good config -1 to 16"
    await run("device", "remove", tag)
    assert (await site.get("/devices", site=site.name))["items"] == []
