"""Comparing, saving, applying and restoring, through the API and the commands."""

import asyncio
import csv
import io
import json
import os
from datetime import UTC, datetime, timedelta

import psycopg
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
from support.waiting import eventually

SETTING = {"table": "holding", "type": "uint16", "access": "rw", "class": "config", "poll": "200ms"}
IN_AUTO = [{"when": 'mode == "auto"', "why": "the loop is in auto"}]
LOOP = {
    "mode": SETTING | {"offset": 0, "enum": {0: "manual", 1: "auto"}},
    "gain": SETTING | {"offset": 1, "max": 100, "read_only": IN_AUTO},
    "damping": SETTING | {"offset": 2, "scale": 0.1, "unit": "s", "max": 60},
}


def now(**ahead):
    return (datetime.now(UTC) + timedelta(**ahead)).isoformat()


async def send(site, path, body=None, status=200, *, method="POST", by=None):
    answer = await (by or site.http).request(method, path.replace("~", site.name), json=body)
    assert answer.status_code == status, answer.text
    return answer.json() if answer.content else None


async def run(site, *arguments, status=0):
    env = os.environ | {"FIELDLOOM_URL": site.centre.url, "FIELDLOOM_TOKEN": site.centre.token}
    words = (each.replace("~", site.name) for each in arguments)
    result = await asyncio.to_thread(fieldloom, *words, env=env, input="")
    assert result.returncode == status, result.stderr
    return result.stdout + result.stderr


async def compared(site, left, right, **query):
    sides = {"left": left.replace("~", site.name), "right": right.replace("~", site.name)}
    return {
        row["parameter"]: row for row in (await site.get("/comparison", **sides, **query))["items"]
    }


async def drift(site, **query):
    page = await site.get("/drift", site=site.name, matching=True, **query)
    return {d["tag"]: (d["state"], [s["parameter"] for s in d["settings"]]) for d in page["items"]}


def having(answer, action):
    return [step["parameter"] for step in answer["steps"] if step["action"] == action]


@pytest.fixture
async def loops(site):
    fields = [Field(name, Table.HOLDING, n, DataType.UINT16) for n, name in enumerate(LOOP)]
    async with ModbusServer({n: ModbusUnit(fields) for n in (1, 2, 3)}) as server:
        devices = {f"C-{n}": {"unit": n, "description": "loop.yaml"} for n in server.units}
        line = {"url": server.url, "writable": True, "timeout": "500ms", "devices": devices}
        points = [f"{tag}/damping" for tag in devices]
        async with site.rtu({"line": line}, *points, loop=LOOP, groups={"loops": "C-*"}):
            yield server


async def test_a_recipe_is_previewed_and_written_in_the_order_that_its_mode_needs(site, loops):
    values = {"mode": "auto", "gain": "7", "damping": 0}
    await send(site, "/configurations/~/Rezept ä", {"values": values}, 201)
    wanted, writes = {"source": f"config/{site.name}/rezept Ä"}, loops.units[1].writes
    viewer = await site.user("viewer")
    preview = await send(site, "/devices/~/C-1/preview", wanted, by=viewer)
    assert (having(preview, "change"), having(preview, "keep")) == (["gain", "mode"], ["damping"])
    await send(site, "/devices/~/C-1/apply", wanted, 403, by=viewer)
    await send(site, "/configurations/~/other", {"values": values}, 403, by=viewer)
    elsewhere = {"source": "config/elsewhere/secret"}
    await send(site, "/devices/~/C-1/preview", elsewhere, 403, by=viewer)
    assert not writes

    await site.put("C-1/gain", 3)
    stale = await send(site, "/devices/~/C-1/apply", wanted | {"preview": preview["preview"]}, 409)
    assert ("changed after the preview" in stale["detail"], len(writes)) == (True, 1)
    tied = {"preview": (await send(site, "/devices/~/C-1/preview", wanted))["preview"]}
    applied = await send(site, "/devices/~/C-1/apply", wanted | tied | {"reason": "Batch 4"})
    assert [step["outcome"]["value"] for step in applied["steps"][:2]] == [7, "auto"]
    assert (await send(site, "/devices/~/C-1/apply", wanted))["result"] == "unchanged"
    assert len(writes) == 3
    change = (await site.get("/transactions", point=f"{site.name}/C-1/gain"))["items"][-1]
    assert change["reason"] == f"Batch 4 (from configuration {site.name}/Rezept ä, version 1)"

    second = {"values": {"gain": 9, "damping": 2, "nothing": 1}, "after_version": 1}
    await send(site, "/configurations/~/Rezept ä", second, 201)
    await send(site, "/configurations/~/Rezept ä", second, 409)
    refused = await send(site, "/devices/~/C-1/apply", wanted, 409)
    assert (refused["result"], having(refused, "refuse")) == ("not_sent", ["gain", "nothing"])
    assert ("the loop is in auto" in refused["detail"], len(writes)) == (True, 3)
    partial = await send(site, "/devices/~/C-1/apply", wanted | {"keep_going": True}, 409)
    assert (partial["result"], await site.value("C-1/damping")) == ("partial", 2)
    lines = [line["outcome"] for line in await site.audit() if line["action"] == "apply_settings"]
    assert lines[1::2] == ["rejected", "done", "done", "rejected", "rejected"]

    rows = await compared(site, "config/~/Rezept ä/1", "config/~/Rezept ä")
    assert [row["result"] for row in rows.values()] == [
        *("only_left", "different", "different", "only_right")
    ]
    await send(site, "/configurations/~/Rezept ä", status=204, method="DELETE")
    assert not (await site.get("/configurations", site=site.name))["items"]
    first = await site.get(f"/configurations/{site.name}/Rezept ä/versions", limit=1)
    rest = await site.get(f"/configurations/{site.name}/Rezept ä/versions", cursor=first["next"])
    assert [each["version"] for each in first["items"] + rest["items"]] == [1, 2]


async def test_drift_lists_what_differs_and_what_is_not_known(site, loops):
    await run(site, "config", "save", "~/=gold", "--from", "~/C-1")
    await run(site, "config", "assign", "~/=gold", "--group", "LOOPS")
    await send(site, "/golden/~/group/typo", {"configuration": "=gold"}, 404, method="PUT")
    await send(site, "/configurations/~/=gold", status=409, method="DELETE")
    await site.put("C-2/damping", 1.5)
    loops.units[3].faults.add(Fault.SILENT)
    expected = {"C-1": ("matching", []), "C-2": ("drifted", ["damping"]), "C-3": ("unknown", [])}

    async def reported():
        assert await drift(site) == expected
        return True

    await eventually(reported)
    first = await site.get("/drift", site=site.name, limit=1)
    rest = await site.get("/drift", cursor=first["next"])
    assert [each["tag"] for each in first["items"] + rest["items"]] == ["C-2", "C-3"]
    rows = list(csv.reader(io.StringIO(await run(site, "drift", "~", "--csv"))))
    assert rows[1][1:] == [
        *("C-2", "drifted", "'=gold", "1", "", "damping", "different", "0.0", "s", "1.5", "s", "")
    ]
    assert "does not answer" in rows[2][5]

    unread = await compared(site, "~/C-1", "~/C-3", fresh=True)
    assert {
        (row["result"], row["left"]["value"] == row["right"]["value"]) for row in unread.values()
    } == {("unknown", True)}
    await send(site, "/configurations/~/=gold", {"device": f"{site.name}/C-3"}, 503)

    await send(site, "/configurations/~/slow", {"values": {"damping": "1.5"}}, 201)
    await send(site, "/golden/~/device/C-2", {"configuration": "slow"}, method="PUT")
    assert await drift(site, tag="c-2") == {"C-2": ("matching", [])}
    await send(site, "/configurations/~/slow", {"values": {"damping": 3, "ramp": 1}}, 201)
    assert await drift(site, tag="C-2") == {"C-2": ("drifted", ["damping", "ramp"])}
    pinned = {"configuration": "slow", "version": 1}
    await send(site, "/golden/~/device/C-2", pinned, method="PUT")
    assert await drift(site, tag="C-2") == {"C-2": ("matching", [])}


async def test_a_plan_shows_in_the_future_and_acts_once_when_an_engineer_says_so(site, loops):
    async def plan(values, status=201, time=None, by=None):
        body = {"tag": "C-1", "time": time or now(days=2), "values": values}
        return await send(site, "/plans/~", body, status, by=by)

    operator, engineer = await site.user("operator"), await site.user("engineer")
    await plan({"damping": 1}, 403, by=operator)
    assert "60" in (await plan({"damping": 61}, 400))["detail"]
    await plan({"dampnig": 1}, 404)
    await plan({"damping": 1}, 400, time=now(days=-1))
    soon, later = await plan({"damping": "2.5"}, time=now(seconds=3)), await plan({"gain": 4})
    assert await site.value("C-1/gain", at=now(days=1)) == 0
    rows = await compared(site, "~/C-1", "~/C-1", right_at=now(days=3), differences=True)
    assert {
        name: (row["right"]["value"], row["right"]["planned"]) for name, row in rows.items()
    } == {
        "gain": (4, True),
        "damping": (2.5, True),
    }

    async def due():
        found = await site.get(f"/plans/{site.name}/{soon['number']}")
        return found["due"] and found

    assert (await eventually(due))["settings"][0]["present"]["value"] == 0
    assert not loops.units[1].writes
    path = f"/plans/{site.name}/{soon['number']}/apply"
    await send(site, path, status=403, by=operator)
    answers = await asyncio.gather(*(who.post(path) for who in (site.http, engineer) * 3))
    assert sorted(answer.status_code for answer in answers) == [200] + [409] * 5
    assert (len(loops.units[1].writes), await site.value("C-1/damping")) == (1, 2.5)

    path = f"/plans/~/{later['number']}"
    assert "not due" in (await send(site, f"{path}/apply", status=409))["detail"]
    await site.put("C-1/mode", "auto")
    refused = await send(site, f"{path}/apply", {"early": True}, 409)
    assert (refused["state"], "in auto" in refused["detail"]) == ("pending", True)
    assert "--yes" in await run(site, "plan", "apply", f"~/{later['number']}", status=1)
    await run(site, "plan", "cancel", f"~/{later['number']}", "--reason", "Not needed")
    await send(site, f"{path}/apply", {"early": True}, 409)
    assert await site.value("C-1/gain", at=now(days=3)) == 0
    kept = (await site.get("/plans", site=site.name))["items"]
    assert [each["state"] for each in kept] == ["applied", "cancelled"]
    assert kept[0]["decision"]["steps"][0]["outcome"]["result"] == "accepted"


async def test_hart_settings_are_copied_restored_and_taken_over_after_a_swap(site, monkeypatch):
    monkeypatch.setattr("fieldloom_rtu_edge._hart._driver.SURVEY_PAUSE_S", 0.3)

    def transmitter(tag, unit, top, **options):
        return HartDevice(tag, [Measurement(1.0, unit)], pv_range=(0, top), **options)

    old, other = (
        transmitter("PT-1", "bar", 10.1, descriptor="FEED"),
        transmitter("PT-2", "mbar", 20_000),
    )
    gateway = HartGateway("GW", devices=[old, other])
    async with HartIpServer(gateway) as server:
        line = {"url": server.url, "discover": True, "writable": True, "timeout": "500ms"}
        async with site.rtu({"hart": line}, "PT-1/upper_range", "PT-2/upper_range"):

            async def logged():
                page = await site.get("/transactions", site=site.name, initial=True)
                ranged = {
                    each["tag"] for each in page["items"] if each["parameter"] == "upper_range"
                }
                return ranged >= {"PT-1", "PT-2"}

            await eventually(logged)
            await site.put("PT-2/damping", 0.7)
            before = now()
            copy = await send(site, "/devices/~/PT-2/apply", {"source": f"{site.name}/PT-1"})
            assert {"tag", "long_tag", "poll_address"} <= set(having(copy, "leave_out"))
            rows = await compared(site, "~/PT-1", "~/PT-2", fresh=True)
            upper = rows["upper_range"]
            assert (upper["result"], upper["right"]["value"], upper["right"]["unit"]) == (
                *("equal", 10.1, "bar"),
            )
            assert rows["long_tag"]["result"] == "different"
            await run(site, "restore", "~/PT-2", "--at", before, "--yes")
            held = await site.parameters("PT-2", fresh=True)
            restored = [held[name]["value"] for name in ("range_unit", "upper_range", "damping")]
            assert restored == ["mbar", 20_000, 0.7]

            await send(site, "/devices/~/PT-1/preview", {"predecessor": True}, 404)
            await site.put("PT-1/damping", 4.2)
            gateway.remove(old)
            gateway.add(transmitter("PT-1", "psi", 200, device_id=0x4242))

            async def swapped():
                events = await site.get("/events", site=site.name, kind="replaced")
                return events["items"] and await site.value("PT-1/range_unit") == "psi"

            await eventually(swapped, timeout=40)
            shown = await run(site, "restore", "~/PT-1", "--predecessor", status=1)
            assert ("10.1 bar" in shown, "nothing was written" in shown) == (True, True)
            assert await site.value("PT-1/range_unit", fresh=True) == "psi"
            told = await run(
                site, "restore", "~/PT-1", "--predecessor", "--expect", shown.split()[-1], "--json"
            )
            assert json.loads(told)["result"] == "accepted"
            held = await site.parameters("PT-1", fresh=True)
            names = ("range_unit", "upper_range", "damping", "descriptor")
            assert [held[name]["value"] for name in names] == ["bar", 10.1, 4.2, "FEED"]


async def test_offline_devices_and_bad_input(site):
    for tag in ("TT-1", "TT-2"):
        await site.add(tag, description="conventional-transmitter")
    await site.patch("TT-1", {"range_unit": "degC", "upper_range": 150})
    saved = await send(site, "/configurations/~/t", {"device": f"{site.name}/TT-1"}, 201)
    assert "damping" in saved["left_out"]
    await send(site, "/golden/~/device/TT-2", {"configuration": "t"}, method="PUT")
    assert (await drift(site))["TT-2"][0] == "unknown"
    await send(site, "/devices/~/TT-2/apply", {"source": f"config/{site.name}/t"})
    assert await drift(site) == {"TT-2": ("matching", [])}

    for body in (
        {},
        {"values": {}},
        {"values": {"a": None}},
        {"values": {"a": [1]}},
        {"values": {"a": 1, "A": 2}},
        {"values": {"a": 2**70}},
        {"values": {"a": "x" * 100_001}},
        {"values": {"a": 1}, "units": {"b": "s"}},
        {"device": "TT-1"},
    ):
        answer = await site.http.post(f"/configurations/{site.name}/bad", json=body)
        assert answer.status_code in (400, 422), (body, answer.text)
    misspelt = {"source": f"{site.name}/TT-1", "names": ["uper_range"]}
    assert "uper_range" in (await send(site, "/devices/~/TT-2/apply", misspelt, 404))["detail"]
    await send(site, "/devices/~/TT-2/apply", {"at": now(days=1)}, 400)
    await send(site, "/devices/~/TT-2/apply", {"at": "2001-01-01T00:00Z"}, 409)


async def test_a_plan_whose_outcome_never_came_is_unknown_and_is_not_sent_again(site):
    await site.add("TT-1", description="conventional-transmitter")
    values = {"range_unit": "degF", "upper_range": 300}
    plan = await send(site, "/plans/~", {"tag": "TT-1", "time": now(days=1), "values": values}, 201)
    assert plan["settings"][1]["unit"] == "degF"
    async with await psycopg.AsyncConnection.connect(site.centre.database) as connection:
        await connection.execute(
            "UPDATE fieldloom.plans SET state = 'applying', lapses = now() WHERE number = %s",
            [plan["number"]],
        )
    assert len((await site.get("/plans", site=site.name, state="unknown"))["items"]) == 1
    refused = await send(site, f"/plans/~/{plan['number']}/apply", {"early": True}, 409)
    assert "unknown" in refused["detail"]
    assert await site.changes("TT-1/upper_range") == []


async def test_what_saving_and_copying_leave_out_on_purpose_is_no_obstacle_or_difference(site):
    devices = [HartDevice("FT-7", revision=7), HartDevice("PT-5", revision=5)]
    async with HartIpServer(HartGateway("GW", devices=devices)) as server:
        line = {"url": server.url, "discover": True, "writable": True, "timeout": "1s"}
        async with site.rtu({"hart": line}, "FT-7/long_tag", "FT-7/damping", "PT-5/damping"):
            await send(site, "/configurations/~/flow", {"device": f"{site.name}/FT-7"}, 201)
            sides = "~/FT-7", "config/~/flow"
            assert await compared(site, *sides, differences=True, fresh=True) == {}
            assert await compared(site, *reversed(sides), differences=True) == {}
            for query in ({}, {"differences": True, "names": "sensor"}):
                rows = await compared(site, *sides, **query)
                assert rows["sensor.upper_limit"]["result"] == "only_left"
            await send(site, "/configurations/~/quiet", {"values": {"damping": 8}}, 201)
            rows = await compared(site, "~/FT-7", "config/~/quiet", differences=True)
            assert rows["upper_range"]["result"] == "only_left"

            lacking = {"long_tag", "poll_address"}
            for source in (f"config/{site.name}/flow", f"{site.name}/FT-7"):
                preview = await send(site, "/devices/~/PT-5/preview", {"source": source})
                assert lacking <= set(having(preview, "leave_out"))
                asked = {"source": source, "identity": True}
                preview = await send(site, "/devices/~/PT-5/preview", asked)
                assert lacking <= set(having(preview, "refuse"))
            await send(site, "/golden/~/device/PT-5", {"configuration": "flow"}, method="PUT")
            assert lacking.isdisjoint((await drift(site))["PT-5"][1])
