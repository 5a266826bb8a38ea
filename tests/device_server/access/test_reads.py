import asyncio
from datetime import UTC, datetime, timedelta

from fieldloom.bus import BusError, methods
from fieldloom.descriptions import Library, load_description
from fieldloom.descriptions import outline as outline_of
from fieldloom.modbus import DataType, Field, Table
from fieldloom.v1.devices_pb2 import ReadDescriptionRequest
from fieldloom_sim import Fault, HartDevice, HartIpServer, ModbusServer, ModbusUnit
from support.waiting import eventually


def moment(**later):
    return (datetime.now(UTC) + timedelta(**later)).isoformat()


async def test_every_parameter_reads_alike_whether_or_not_it_is_polled(site, transmitter):
    async with site.rtu(transmitter.channels, "PT-1/damping", "PT-1/pv"):
        transmitter.assembly = 1234
        unpolled = await site.read("pt-1/ASSEMBLY_number")
        assert (unpolled["value"], unpolled["quality"]) == (1234, "good")
        assert unpolled["name"] == f"{site.name}/PT-1/assembly_number"
        async with site.watching("PT-1/sensor.unit") as wait_for_value:
            assert (await wait_for_value("bar"))["quality"] == "good"

        found = await site.parameters("PT-1")
        assert (found["pv"]["class"], found["pv"]["writable"]) == ("dynamic", False)
        upper = found["upper_range"]
        assert (upper["value"], upper["unit"], upper["writable"]) == (10, "bar", True)
        assert upper["max"] == found["sensor.upper_limit"]["value"] >= 10
        assert (found["qv"]["value"], found["qv"]["quality"]) == (None, "bad")

        transmitter.short_tag, asked = "NEW", transmitter.asked[13]
        fresh = await site.parameters("PT-1", names="tag, descriptor,date", fresh=True)
        assert (list(fresh), fresh["tag"]["value"]) == (["tag", "descriptor", "date"], "NEW")
        assert transmitter.asked[13] == asked + 1

        for path, status in (
            ("points/{}/PT-1/nothing", 404),
            ("points/{}/PT-1/sensor?fresh=true", 404),
            ("points/{}/PT-1/pv?fresh=true&at=2026-01-01T00:00:00Z", 400),
            ("devices/{}/PT-1/parameters?names=nothing", 404),
            ("devices/{}/PT-2/parameters", 404),
        ):
            assert (await site.http.get(path.format(site.name))).status_code == status, path

        outline = await site.get(f"/devices/{site.name}/pt-1/description")
        assert outline == outline_of(Library().get("hart-7"), "PT-1")
        assert [each["name"] for each in outline["parameters"]] == list(found)
        picture = await site.http.get(f"/devices/{site.name}/PT-1/picture")
        assert picture.headers["content-type"] == "image/svg+xml"
        policy = picture.headers["content-security-policy"]
        assert {"sandbox", "default-src 'none'"} <= set(policy.split("; "))


async def test_past_future_and_a_device_that_is_away(site, transmitter):
    transmitter.channels["hart"] |= {"poll": "200ms", "timeout": "300ms"}

    async def is_last_known():
        for _ in range(6):
            found = await site.parameters("PT-1", names=["damping", "assembly_number", "pv"])
            assert {item["quality"] for item in found.values()} == {"bad"}
            for name, value in (("damping", 3), ("assembly_number", 77)):
                reading = await site.read(f"PT-1/{name}")
                assert (reading["value"], reading["quality"]) == (value, "bad")
                assert found[name]["value"] == value
        return True

    async with site.rtu(transmitter.channels, "PT-1/damping", "PT-1/pv"):
        times = [moment()]
        for value in (2, 3):
            await site.put("PT-1/damping", value)
            times.append(moment())
        await site.put("PT-1/assembly_number", 77)
        assert [await site.value("PT-1/damping", at=at) for at in times] == [0.5, 2, 3]

        async def stored():
            then = await site.parameters("PT-1", at=times[1])
            assert (then["damping"]["value"], then["damping"]["writable"]) == (2, False)
            return (then["pv"]["value"], then["pv"]["quality"]) == (5, "good")

        await eventually(stored)
        early = await site.read("PT-1/damping", at=moment(days=-1))
        assert (early["value"], early["reason"]) == (None, "not_read")
        for ahead in (moment(seconds=30), moment(days=2)):
            assert (await site.read("PT-1/pv", at=ahead))["quality"] == "bad"
            assert await site.value("PT-1/damping", at=ahead) == 3

        transmitter.faults.add(Fault.SILENT)
        await eventually(is_last_known, timeout=40)
        assert "was not sent" in (await site.put("PT-1/damping", 9, 503))["detail"]
    await eventually(is_last_known)
    await eventually(lambda: site.put("PT-1/damping", 9, 503))
    assert transmitter.asked[34] == 2


async def test_a_description_is_stored_though_nobody_asks_and_a_long_one_is_paged(site):
    many = {f"r{n}": {"table": "input", "offset": n, "type": "uint16"} for n in range(600)}
    many["r0"]["label"] = site.name
    async with ModbusServer({}) as server, site.centre.broker.connect() as bus:
        line = {"url": server.url, "poll": "1h", "devices": {"M-1": {"description": "many.yaml"}}}
        rtu = site.rtu({"line": line}, "M-1/r0", many=many)
        server.units[1] = ModbusUnit(_fields(600))
        async with rtu:
            description = await asyncio.to_thread(load_description, site.folder / "many.yaml")

            async def stored():
                request = ReadDescriptionRequest(id=description.id)
                try:
                    return (await bus.request(methods.READ_DESCRIPTION, request)).packed
                except BusError:
                    return None

            assert await eventually(stored) == description.packed
        path = f"/devices/{site.name}/M-1/parameters"
        first = await site.get(path)
        rest = await site.get(path, cursor=first["next"])
    assert [item["parameter"] for item in first["items"] + rest["items"]] == list(many)
    assert rest["next"] is None


def _fields(count):
    return [Field(f"r{n}", Table.INPUT, n, DataType.UINT16) for n in range(count)]


async def test_a_setting_that_a_read_has_shown_to_be_outdated_is_not_served_again(site):
    setting = {"table": "holding", "type": "uint16", "class": "config"}
    meter = {
        "flow": {"table": "holding", "offset": 0, "type": "uint16"},
        "limit": setting | {"offset": 1},
        "cutoff": setting | {"table": "coil", "offset": 9, "type": "bool"},
    }
    fields = [
        Field(n, Table(p["table"]), p["offset"], DataType(p["type"])) for n, p in meter.items()
    ]
    unit = ModbusUnit(fields, {"flow": 1, "limit": 123, "cutoff": False})
    async with ModbusServer({1: unit}) as server:
        line = {"url": server.url, "poll": "1h", "devices": {"M-1": {"description": "meter.yaml"}}}
        async with site.rtu({"line": line}, "M-1/limit", "M-1/cutoff", meter=meter):
            unit.values["flow"] = 2
            assert (await site.parameters("M-1", fresh=True))["flow"]["value"] == 2
            for _ in range(4):
                assert await site.value("M-1/flow") == 1, "a moving value must not cause a poll"
            # The second change comes so soon that the RTU puts its own read off.
            for name, value in (("cutoff", True), ("limit", 500), ("limit", 501)):
                async with site.watching(f"M-1/{name}") as wait_for_value:
                    unit.values[name] = value
                    assert await site.value(f"M-1/{name}", fresh=True) == value
                    assert await site.value(f"M-1/{name}") == value
                    assert (await site.parameters("M-1"))[name]["value"] == value
                    if value != 500:
                        await wait_for_value(value)
            await eventually(lambda: _has(site, "M-1/flow", 2))


async def test_a_hart_setting_changed_with_no_flag_is_polled_once_a_read_has_shown_it(site):
    device = HartDevice("PT-5", revision=5)
    async with HartIpServer(device) as server:
        line = {"url": server.url, "discover": True, "timeout": "1s"}
        async with site.rtu({"hart": line}, "PT-5/damping"), site.watching("PT-5/damping") as seen:
            await seen(0.5)
            asked = device.asked[15]
            for _ in range(3):
                await site.read("PT-5/damping", fresh=True)
            assert device.asked[15] == asked + 3
            device.damping_s = 7.0
            assert await site.value("PT-5/damping", fresh=True) == 7
            assert await site.value("PT-5/damping") == 7
            assert (await seen(7))["quality"] == "good"


async def _has(site, point, value):
    return await site.value(point) == value
