"""A slowly polled point is stale as soon as its RTU is silent, and not only once it expires."""

import asyncio
from dataclasses import replace

import pytest

from fieldloom.bus import Code, subjects
from fieldloom.v1.rtu_pb2 import RtuHeartbeat
from fieldloom_ui_gateway.live import _latest, _roll_call
from fieldloom_ui_gateway.live._roll_call import RollCall
from support.waiting import eventually

GOOD, STALE = ("good", None), ("bad", "stale")


class Rtu:
    """While it is away, device-server answers for its one device from the store."""

    def __init__(self, field, name, tag):
        self.field, self.name, self.run = field, name, "first"
        self.point = f"{field.site}/{tag}/pv"
        self.batch = field.poll(tag, {"pv": 1.0}, valid_s=3600)._replace(publisher=name)
        self._polled = field.cache[self.point.lower()]
        self._beating = None

    async def start(self):
        self.field.cache[self.point.lower()] = self._polled
        await self.beat()
        self._beating = asyncio.create_task(self._beat())

    def lose_cache(self):
        self.field.cache[self.point.lower()] = replace(self._polled.expired(), valid_until_us=0)

    def stop(self):
        self.lose_cache()
        if self._beating:
            self._beating.cancel()

    async def beat(self):
        beat = RtuHeartbeat(site=self.field.site, rtu=self.name, run=self.run)
        await self.field.bus.publish(subjects.heartbeat(self.field.site, self.name), beat)

    async def _beat(self):
        while True:
            await self.beat()
            await asyncio.sleep(0.05)


@pytest.fixture
async def user(replica, client, centre, monkeypatch):
    """Of a gateway whose routine reads are so rare that they cannot be what notices."""
    monkeypatch.setattr(_latest, "SILENCE_S", 1000)
    monkeypatch.setattr(_latest, "RETRY_S", 1000)
    monkeypatch.setattr(_roll_call, "SILENT_AFTER_S", 1)
    monkeypatch.setattr(_roll_call, "_HELD_UP_S", 0.75)
    async with replica() as runtime:
        yield client(runtime.http_port, centre.token)


@pytest.fixture
async def rtus(field):
    made = Rtu(field, "Nord 1", "PT-1"), Rtu(field, "Nord 2", "PT-2")
    yield made
    for rtu in made:
        rtu.stop()


async def told(live):
    reading = await live.next()
    return reading["name"], (reading["quality"], reading["reason"])


async def roll_call_is_over(field):
    """With it, points that no batch has accounted for are read a second time."""
    await eventually(lambda: len(field.reads) > 1)


@pytest.mark.parametrize("device_server", [None, Code.UNAVAILABLE], ids=["asked", "away too"])
async def test_a_point_is_stale_while_its_rtu_is_silent(user, field, rtus, device_server):
    one, other = rtus
    async with user.watching(one.point, other.point) as live:
        await live.by_name(2)
        for rtu in rtus:
            await rtu.start()
        await field.publish(other.batch)
        await roll_call_is_over(field)
        field.failure = device_server
        reads = len(field.reads)
        one.stop()
        assert await told(live) == (one.point, STALE)
        await eventually(lambda: len(field.reads) > reads)
        field.failure = None
        await one.start()
        assert await told(live) == (one.point, GOOD)


async def test_a_batch_names_the_rtu_so_that_no_read_is_needed(user, field, rtus):
    one, other = rtus
    async with user.watching(one.point, other.point) as live:
        await live.by_name(2)
        for rtu in rtus:
            await rtu.start()
        await field.publish(one.batch)
        await roll_call_is_over(field)
        field.answering.clear()
        one.stop()
        assert await told(live) == (one.point, STALE)
        field.answering.set()
        await one.start()
        assert await told(live) == (one.point, GOOD)


async def test_an_rtu_that_stops_before_it_was_ever_heard(user, rtus):
    async with user.websocket("/om") as socket, asyncio.timeout(30):
        await socket.send(f"OMOPEN {rtus[0].point}")
        assert (await socket.recv()).endswith("=1")
        rtus[0].stop()
        assert (await socket.recv()).endswith("=?bad:stale")


async def test_an_rtu_that_is_restarted_between_two_heartbeats(user, field, rtus):
    one = rtus[0]
    async with user.watching(one.point) as live:
        await live.next()
        await one.start()
        await roll_call_is_over(field)
        one.lose_cache()
        one.run = "second"
        assert await told(live) == (one.point, STALE)


def test_a_gateway_that_was_held_up_looks_again_before_it_blames_an_rtu():
    roll_call = RollCall(0)
    for rtu in ("alive", "dead"):
        roll_call.heard(rtu, "run", 0)
    assert not roll_call.news(10).lost
    roll_call.heard("alive", "run", 10)
    assert roll_call.news(roll_call.next_silence()).lost == {"dead"}
    assert not roll_call.news(20).lost
    assert roll_call.news(30).lost == {"alive"}, "being held up all the time is no excuse"
