"""What reaches JetStream when the broker comes and goes."""

import itertools

import pytest

from fieldloom.bus import SAMPLES, StreamReader
from fieldloom.modbus import DataType, Field, Table
from fieldloom.readings import Quality
from fieldloom.samples import decode_batch
from fieldloom_sim import ModbusServer, ModbusUnit
from support.waiting import eventually

COUNTER = {"n": {"table": "input", "offset": 0, "type": "uint32"}}


@pytest.fixture
async def counting():
    """A device whose value rises by one with each read."""
    counter = itertools.count(1)
    unit = ModbusUnit([Field("n", Table.INPUT, 0, DataType.UINT32)], {"n": lambda _: next(counter)})
    async with ModbusServer({1: unit}) as server:
        devices = {"C-1": {"description": "counter.yaml", "poll": "10ms"}}
        server.channels = {"line": {"url": server.url, "devices": devices}}
        yield server


async def polls(server, more):
    target = len(server.requests) + more
    await eventually(lambda: len(server.requests) >= target)
    return target


async def stored(bus, at_least):
    """The groups in the stream that hold a sample, once the count has reached `at_least`."""
    await bus.wait_connected()
    reader, batches = StreamReader(bus, SAMPLES, "test"), {}

    async def read_on():
        for delivery in await reader.fetch(500, timeout=0.1):
            batch = decode_batch(delivery.data)
            batches[batch.id] = batch
            await delivery.acknowledge()
        groups = [g for batch in batches.values() for g in batch.groups if g.recorded[0]]
        return groups if groups and count_of(groups[-1]) >= at_least else None

    return await eventually(read_on)


def count_of(group):
    return group.reading("north", 0).value


async def test_samples_are_held_while_the_broker_is_away(run_edge, broker, bus, counting):
    async with run_edge(counting.channels, counter=COUNTER):
        await polls(counting, 5)
        broker.kill()
        last = await polls(counting, 50)
        broker.start()
        counts = list(map(count_of, await stored(bus, last)))
    assert counts == list(range(1, len(counts) + 1))


async def test_a_full_outbox_keeps_the_oldest_and_marks_the_hole(run_edge, broker, bus, counting):
    async with run_edge(counting.channels, {"outbox_size": "4KiB"}, counter=COUNTER):
        broker.kill()
        last = await polls(counting, 150)
        broker.start()
        groups = await stored(bus, last)
    holes = [(a, b) for a, b in itertools.pairwise(groups) if count_of(b) > count_of(a) + 1]
    assert count_of(groups[0]) == 1
    assert count_of(holes[0][0]) > 20
    assert all(after.since_us == after.time_us for _, after in holes)


async def test_held_samples_survive_a_stop(run_edge, broker, bus, counting, tmp_path):
    settings = {"data_dir": tmp_path / "data"}
    async with run_edge(counting.channels, settings, counter=COUNTER):
        broker.kill()
        last = await polls(counting, 20) - 1
    broker.start()
    await bus.wait_connected()
    async with run_edge(counting.channels, settings, counter=COUNTER):
        counts = list(map(count_of, await stored(bus, last + 5)))
    assert counts[:last] == list(range(1, last + 1))
    assert not (tmp_path / "data" / "samples.pb").exists()


async def test_a_clean_stop_tells_readers_at_once(run_edge, bus, counting):
    counting.channels["line"]["devices"]["C-1"]["poll"] = "1h"
    async with run_edge(counting.channels, counter=COUNTER) as edge:
        first = await edge.reading("C-1/n")
    deliveries = await StreamReader(bus, SAMPLES, "test").fetch(10, timeout=0.2)
    last = decode_batch(deliveries[-1].data).groups[-1].reading("north", 0)
    in_a_minute = first.time_us + 60_000_000
    assert first.as_of(in_a_minute).status.quality is Quality.GOOD
    assert last.as_of(in_a_minute).status.quality is Quality.BAD
