"""The hierarchy over a real directory and real descriptions."""

import time

import pytest

from fieldloom.bus import BusError, Code
from fieldloom.descriptions import load_any_description
from fieldloom.monikers import Moniker
from fieldloom.v1.devices_pb2 import Device, HartIdentity
from fieldloom.v1.objects_pb2 import BrowseRequest
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._objects import Hierarchy

NORTH = "Root!Site!north"
VALVE = """
model: Valve
protocol: modbus
parameters:
  alarms: {table: input, offset: 0, type: uint16}
blocks:
  ao:
    type: output
    tag: "{tag}-OUT"
    parameters:
      mode: {table: holding, offset: 0, type: uint16, enum: {0: auto, 1: manual}, access: rw}
      units: {table: holding, offset: 1, type: uint16, enum: {0: "%", 1: mm}, access: rw}
      travel:
        {table: holding, type: float32, unit_from: units, access: rw,
         members: {lower: {offset: 2}, upper: {offset: 4, min: lower}}}
      curve: {count: 3, table: holding, offset: 20, type: float32}
write_as_one: [ao.travel]
methods:
  park: {block: ao, steps: [{write: {mode: manual}}]}
menus:
  setup:
    label: In/out!
    items: [ao, park, {label: More, items: [ao.mode]}, {label: more, items: [ao.curve]}]
"""
METER = """
model: Meter
extends: hart-7
"""


class Plant:
    """Named configurations need db-server, so an empty list stands in for them."""

    def __init__(self, folder):
        self.directory, self.loaded, self.models = Directory(), [], {}
        for name, text in (("valve", VALVE), ("meter", METER)):
            (folder / f"{name}.yaml").write_text(text)
            self.models[name] = load_any_description(folder / f"{name}.yaml")
        self.restart()

    def restart(self):
        self.hierarchy = Hierarchy(self, self.directory, self.describe)

    async def request(self, method, request):
        return method.response()

    async def describe(self, site, tag):
        device = self.directory.device(site, tag, time.monotonic())
        self.loaded.append(device.description_id)
        return device, self.models[device.description_id]

    def add(self, tag, model="meter", site="north", number=None, **more):
        if (rtu := self.directory.rtu(site, "rtu-1")) is None:
            rtu = self.directory.add_rtu(site, "rtu-1")
            rtu.described.channels.add(name="line")
        hart = number and HartIdentity(
            hart_revision=5, manufacturer_id=0xE6, device_type=0x4E, device_id=number
        )
        device = Device(tag=tag, description_id=model, channel="line", hart=hart, **more)
        self.directory.put(rtu, device)

    async def ask(self, reference, sites=("north",), **more):
        return await self.hierarchy.browse(BrowseRequest(reference=reference, sites=sites, **more))

    async def get(self, reference):
        return (await self.ask(reference)).object

    async def children(self, reference, limit=2):
        found, cursor = [], ""
        while True:
            page = await self.ask(reference, limit=limit, cursor=cursor)
            assert len(page.children) <= limit
            found += page.children
            if not (cursor := page.next_cursor):
                return found

    async def names(self, reference, limit=2):
        return [each.name for each in await self.children(reference, limit)]

    async def refusal(self, reference, code=Code.NOT_FOUND, **more):
        with pytest.raises(BusError) as caught:
            await self.ask(reference, **more)
        assert caught.value.code is code
        return str(caught.value)


@pytest.fixture
def plant(tmp_path):
    plant = Plant(tmp_path)
    plant.add("GW", number=1)
    plant.add("FT!1", number=0xABCDEF, gateway="GW", physical_tag="Pit 4")
    plant.add("FV-1", "valve")
    plant.add("SECRET", site="south")
    return plant


async def test_every_path_gives_the_same_object(plant):
    for canonical, point, *paths in [
        (
            "DeviceTag!FT~!1!Param!damping",
            ("FT!1", "damping"),
            "PhysicalTag!pit 4!Param!damping",
            "DeviceID!264eabcdef!Param!damping",
            "BlockTag!FT~!1!Param!damping",
            "Net!rtu-1!line!GW!SubDevice!FT~!1!Block!.!Param!damping",
        ),
        (
            "DeviceTag!FV-1!Param!ao.travel.upper",
            ("FV-1", "ao.travel.upper"),
            "BlockTag!FV-1-OUT!Param!travel!Member!upper",
            "Net!rtu-1!line!FV-1!Block!ao!Param!travel.upper",
            "DeviceTag!FV-1!Menu!In~-out~!!ao!Unit!units!ao.travel.upper",
            "DeviceTag!FV-1!WriteAsOne!ao.travel.lower!ao.travel.upper",
        ),
    ]:
        found = await plant.get(f"{NORTH}!{canonical}")
        assert (found.moniker, (found.tag, found.parameter)) == (f"{NORTH}!{canonical}", point)
        for path in paths:
            assert await plant.get(f"{NORTH}!{path}".swapcase()) == found
    mode = await plant.get(f"{NORTH}!BlockTag!FV-1-OUT!Param!mode!Enum!Manual")
    assert mode.moniker == f"{NORTH}!DeviceTag!FV-1!Param!ao.mode!Enum!1"


async def test_each_object_is_found_again_by_its_name_its_moniker_and_its_handle(plant):
    other, waiting, seen = Hierarchy(plant, plant.directory, plant.describe), ["Root"], {}
    while waiting:
        parent = waiting.pop()
        for child in await plant.children(parent, limit=7):
            by_name = await plant.get(str(Moniker.parse(parent).below(child.name)))
            assert (by_name.moniker, by_name.handle) == (child.moniker, child.handle)
            if child.handle not in seen:
                seen[child.handle] = by_name
                assert await plant.get(child.moniker) == by_name
                asked = BrowseRequest(reference=child.handle, sites=["north"])
                assert (await other.browse(asked)).object == by_name
                waiting += [child.moniker] * (child.tag != "GW" or child.kind == "device")
            assert seen[child.handle] == by_name
    assert len({each.moniker for each in seen.values()}) == len(seen)
    assert {each.kind for each in seen.values()} >= {
        *("site", "rtu", "channel", "device", "block", "variable", "record", "array"),
        *("choice", "menu", "method", "relation"),
    }


async def test_lists_are_whole_and_in_order(plant):
    assert await plant.names(f"{NORTH}!BlockTag", 1) == ["FT!1", "FV-1", "FV-1-OUT", "GW"]
    assert await plant.names(f"{NORTH}!Net!rtu-1!line") == ["FV-1", "GW"]
    menu = await plant.names(f"{NORTH}!DeviceTag!FV-1!Menu!In~-out~!")
    assert menu == ["ao", "park", "More", "more (2)"]
    assert await plant.names(f"{NORTH}!BlockTag!FV-1!Param") == ["alarms"]
    assert await plant.names(f"{NORTH}!BlockTag!FV-1!Method") == []
    assert await plant.names(f"{NORTH}!BlockTag!FV-1-OUT!Method") == ["park"]
    await plant.refusal(f"{NORTH}!DeviceTag!FV-1!Param", Code.INVALID, limit=1, cursor="x")


async def test_an_error_names_the_step_and_the_nearest(plant):
    assert await plant.refusal(f"{NORTH}!DeviceTag!GW!Param!dampnig") == (
        f"step 7: {NORTH}!DeviceTag!GW!Param has no 'dampnig' (did you mean 'damping'?)"
    )
    assert "did you mean 'FV-1'" in await plant.refusal(f"{NORTH}!DeviceTag!FV1!Param!x")
    assert "'ao.mode'" in await plant.refusal(f"{NORTH}!DeviceTag!FV-1!Param!mode")
    assert "no 'alarms'" in await plant.refusal(f"{NORTH}!BlockTag!FV-1-OUT!Param!alarms")
    assert "nothing below" in await plant.refusal(f"{NORTH}!DeviceTag!FV-1!Param!alarms!x")


async def test_an_ambiguous_tag_lists_its_candidates(plant):
    await plant.get(f"{NORTH}!PhysicalTag!Pit 4")
    plant.add("FV-1-OUT", physical_tag="PIT 4")
    why = await plant.refusal(f"{NORTH}!PhysicalTag!Pit 4!Param!pv", Code.CONFLICT)
    assert why.endswith(f"{NORTH}!DeviceTag!FT~!1, {NORTH}!DeviceTag!FV-1-OUT")
    why = await plant.refusal(f"{NORTH}!BlockTag!FV-1-OUT", Code.CONFLICT)
    assert why.endswith(f"{NORTH}!DeviceTag!FV-1!Block!ao, {NORTH}!DeviceTag!FV-1-OUT!Block!.")


async def test_a_handle_expires_with_its_instrument_or_description(plant):
    moniker = f"{NORTH}!DeviceTag!GW!Param!damping"
    handle = (await plant.get(moniker)).handle
    plant.add("GW", number=2)
    assert "expired" in await plant.refusal(handle)
    assert (await plant.get(moniker)).handle != handle
    plant.add("GW", "valve", number=1)
    assert "expired" in await plant.refusal(handle)
    plant.add("GW", number=1)
    plant.restart()
    assert (await plant.get(handle)).moniker == moniker


async def test_another_site_looks_like_none(plant):
    handle = (await plant.ask("Root!Site!south!DeviceTag!SECRET", ["south"])).object.handle

    async def answers():
        refusals = [await plant.refusal(one) for one in (handle, "Root!Site!sout")]
        return refusals, await plant.names("Root!Site")

    before = await answers()
    plant.directory.remove_rtu(plant.directory.rtu("south", "rtu-1"))
    assert await answers() == before


async def test_a_large_site_loads_no_description_and_is_not_scanned_again(plant, monkeypatch):
    for number in range(10_000):
        plant.add(f"T-{number}", number=number + 2, physical_tag=f"P-{number}")
    tags = await plant.names(f"{NORTH}!DeviceTag", 1000)
    assert len(set(tags)) == len(tags) == 10_003
    assert plant.loaded == []

    looks, owner = [], plant.directory.owner
    monkeypatch.setattr("fieldloom_device_server._objects._index._LONGEST_S", float("inf"))
    monkeypatch.setattr(plant.directory, "owner", lambda *key: looks.append(key) or owner(*key))
    handle = (await plant.get(f"{NORTH}!PhysicalTag!P-9000")).handle
    assert (await plant.get(handle)).tag == "T-9000"
    assert (await plant.get(f"{NORTH}!DeviceID!264E000003")).tag == "T-1"
    assert plant.loaded == []
    assert (await plant.get(f"{NORTH}!BlockTag!FV-1-OUT")).tag == "FV-1"
    assert plant.loaded == ["valve"]
    assert len(looks) < 20
