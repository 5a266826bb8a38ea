"""rtu-edge on the test's event loop, seen only through the bus."""

import contextlib
import json
import uuid

import pytest

from fieldloom.bus import BusError, methods, subjects
from fieldloom.clock import now_us
from fieldloom.events import EventKind
from fieldloom.health import Health
from fieldloom.readings import Quality, Reading
from fieldloom.samples import decode_batch
from fieldloom.v1.devices_pb2 import ReadPointsRequest
from fieldloom.v1.events_pb2 import Event
from fieldloom.v1.rtu_pb2 import ReadDevicesRequest, ReadStatusRequest, TunnelRequest
from fieldloom_rtu_edge import SERVICE
from support.waiting import eventually


def write_site(
    folder, channels, *, site="north", rtu="rtu-1", groups=None, library=None, **descriptions
):
    """Each keyword is a Modbus description's parameters, saved as KEYWORD.yaml."""
    for name, parameters in descriptions.items():
        description = {"model": name, "protocol": "modbus", "parameters": parameters}
        (folder / f"{name}.yaml").write_text(json.dumps(description, indent=1))
    path = folder / f"{site}-{rtu}.yaml"
    content = {"site": site, "rtus": {rtu: {"channels": channels}}}
    content |= {"groups": groups} if groups else {}
    content |= {"library": library} if library else {}
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False))
    return path


class Edge:
    def __init__(self, bus):
        self.bus = bus
        self.runtime = None
        self.groups = []
        self.events = []
        self._heard = set()

    async def read(self, name):
        request = ReadPointsRequest(names=[f"north/{name}"])
        answer = await self.bus.request(methods.RTU_READ_POINTS.at("north", "rtu-1"), request)
        (result,) = answer.results
        return Reading.from_proto(result.reading) if result.HasField("reading") else None

    async def devices(self):
        method = methods.RTU_READ_DEVICES.at("north", "rtu-1")
        answer = await self.bus.request(method, ReadDevicesRequest())
        return {device.tag: device for device in answer.devices}

    async def reading(self, name, quality=Quality.GOOD, **expected):
        """Wait for a point to have this quality, and this `value` or `reason` if given."""

        async def look():
            reading = await self.read(name)
            assert reading is not None, f"no point {name}"
            found = {"value": reading.value, "reason": reading.status.reason}
            assert reading.status.quality is quality, reading
            assert {key: found[key] for key in expected} == expected, reading
            return reading

        return await eventually(look, timeout=40)

    async def device(self, tag, health=Health.OK):
        async def look():
            devices = await self.devices()
            assert tag in devices, list(devices)
            assert devices[tag].status.health == health, devices[tag].status
            return devices[tag]

        return await eventually(look, timeout=40)

    async def status(self, **request):
        method = methods.RTU_READ_STATUS.at("north", "rtu-1")
        return await self.bus.request(method, ReadStatusRequest(**request))

    async def tunnel(self, tag, *, within=10.0, **fields):
        """`fields` has `hart` or `modbus`, and may set any other field of the request."""
        now = now_us()
        defaults = {"id": uuid.uuid4().hex, "user": "tester", "issued_us": now}
        request = TunnelRequest(
            tag=tag, **defaults | {"deadline_us": now + int(within * 1e6)} | fields
        )
        return await self.bus.request(
            methods.RTU_TUNNEL.at("north", "rtu-1"), request, timeout=max(within, 0) + 5
        )

    def told(self, tag):
        """The events of a device so far, as (kind, text)."""
        return [(EventKind(e.kind).word, e.text) for e in self.events if e.tag == tag]

    async def event(self, tag, kind, words=""):
        def look():
            assert any(k == kind and words in text for k, text in self.told(tag)), self.told(tag)
            return True

        await eventually(look, timeout=40)

    def published(self, name):
        """Every reading of a point that has passed on the bus."""
        tag, parameter = name.split("/")
        return [
            group.reading("north", group.layout.columns[parameter])
            for group in self.groups
            if group.tag == tag and parameter in group.layout.columns
        ]

    def spans(self, tag):
        return {group.since_us for group in self.groups if group.tag == tag}

    def _hear(self, subject, data):
        if data in self._heard:
            return  # Delivery is at least once.
        self._heard.add(data)
        if ".events." in subject:
            self.events.append(Event.FromString(data))
        else:
            self.groups += decode_batch(data).groups


@pytest.fixture
def run_edge(broker, bus, tmp_path):
    """`async with run_edge(channels, NAME=parameters) as edge:`"""

    @contextlib.asynccontextmanager
    async def run(channels, settings=None, **descriptions):
        edge = Edge(bus)
        listening = [
            await bus.subscribe(s, edge._hear) for s in (subjects.samples(), subjects.events())
        ]
        site_file = write_site(tmp_path, channels, **descriptions)
        async with broker.run(SERVICE, site_file=site_file, **(settings or {})) as edge.runtime:
            await eventually(lambda: _serves(edge))
            yield edge
        for subscription in listening:
            await subscription.close()

    return run


async def _serves(edge):
    with contextlib.suppress(BusError):
        return await edge.devices() is not None
