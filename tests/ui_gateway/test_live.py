import json
import socket

from prometheus_client import REGISTRY

from fieldloom.bus import Code, subjects
from fieldloom.clock import SECOND_US, now_us
from fieldloom.v1.samples_pb2 import SampleBatch
from fieldloom_ui_gateway.sockets import _connection
from support.waiting import eventually

HOUR_US = 3600 * SECOND_US


def state(reading):
    return reading["value"], reading["quality"], reading["reason"]


def narrow_socket(port):
    """Left to itself, the kernel would hold megabytes for a client that does not read."""
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**16)
    narrow.connect(("127.0.0.1", port))
    return narrow


async def test_the_current_value_comes_first_and_then_each_refresh(admin, field):
    written = f"{field.site}/pt-1/PV".swapcase()
    field.poll("PT-1", {"sv": 0.0, "pv": 1.5})
    async with admin.watching(written) as live:
        first = await live.next()
        assert (first["name"], first["value"]) == (written, 1.5)
        await field.send("PT-2", {"pv": 9.0})
        await field.send("PT-1", {"sv": 9.0})
        await field.send("PT-1", {"pv": 1.5})
        second = await live.next()
        assert (second["value"], second["time"] > first["time"]) == (1.5, True)

        await live.send("watch", [written])
        assert await live.next() == second
        await live.send("unwatch", [written, "never/watched/this"])
        await live.send("watch", [f"{field.site}/PT-2/pv"])
        assert (await live.next())["value"] == 9.0
        await field.send("PT-1", {"pv": 2.5})
        await field.send("PT-2", {"pv": 8.0})
        assert (await live.next())["value"] == 8.0


async def test_a_bad_name_or_frame_does_not_fail_the_rest(admin, field):
    good, late = f"{field.site}/PT-1/pv", f"{field.site}/PT-2/pv"
    field.poll("PT-1", {"pv": 1.5})
    async with admin.watching("no name", late, good) as live:
        told = await live.by_name(3)
        assert [told[name].get("status") for name in ("no name", late, good)] == [400, 404, None]
        for frame, cause in [
            ("{", "invalid JSON"),
            (b"{}", "text frames"),
            ('{"type": "wtach", "names": []}', "'watch' or 'unwatch'"),
            ('{"type": "watch", "names": [1]}', "names.0"),
            ('{"type": "watch", "names": ["\\ud800"]}', "invalid JSON"),
            (json.dumps({"type": "watch", "names": [good] * 1001}), "at most 1000"),
        ]:
            await live.socket.send(frame)
            error = await live.next()
            assert (error["name"], error["status"]) == (None, 400)
            assert cause in error["detail"]
        await field.send("PT-2", {"pv": 2.5})
        assert (await live.next())["value"] == 2.5


async def test_a_value_turns_stale_by_itself_even_from_a_clock_that_is_ahead(admin, field):
    field.poll("PT-1", {"pv": 1.0})
    async with admin.watching(f"{field.site}/PT-1/pv") as live:
        await live.next()
        await field.send("PT-1", {"pv": 2.0}, time_us=now_us() + HOUR_US, valid_s=1)
        assert state(await live.next()) == (2.0, "good", None)
        assert state(await live.next()) == (2.0, "bad", "stale")


async def test_a_backlog_a_repeat_and_garbage_change_nothing(admin, field):
    old = [field.poll("PT-1", {"pv": 1.0}, time_us=now_us() - s * SECOND_US) for s in (9, 8)]
    current = field.poll("PT-1", {"pv": 2.0})
    async with admin.watching(f"{field.site}/PT-1/pv") as live:
        assert (await live.next())["value"] == 2.0
        for batch in (*old, current):
            await field.publish(batch)
        await field.bus.publish(subjects.samples(field.site, "rtu-1"), SampleBatch(layouts=[b"?"]))
        later = current.groups[0]._replace(time_us=now_us())
        await field.publish(current._replace(site="another", groups=[later]))
        await eventually(lambda: len(field.reads) > 1, what="the doubt to be looked into")
        await field.send("PT-1", {"pv": 3.0})
        assert (await live.next())["value"] == 3.0


async def test_values_go_on_after_the_publishers_clock_steps_back(admin, field):
    field.poll("PT-1", {"pv": 1.0}, time_us=now_us() + HOUR_US)
    async with admin.watching(f"{field.site}/PT-1/pv") as live:
        await live.next()
        for value in (2.0, 3.0):
            await field.send("PT-1", {"pv": value})
            assert state(await live.next()) == (value, "good", None)


async def test_a_name_starts_to_work_with_no_sample_once_it_can_be_read(admin, field):
    field.failure = Code.TIMEOUT
    field.poll("PT-1", {"pv": 1.5})
    async with admin.watching(f"{field.site}/PT-1/pv") as live:
        assert (await live.next())["status"] == 503
        field.failure = None
        assert state(await live.next()) == (1.5, "good", None)


async def test_clients_share_points_within_limits_and_leave_nothing_behind(
    replica, client, centre, field
):
    def watched():
        return [REGISTRY.get_sample_value(f"fieldloom_live_{what}") for what in ("sites", "points")]

    names = [f"{field.site}/PT-1/p{number}" for number in range(5001)]
    for start in range(0, 6000, 2000):
        field.poll("PT-1", {f"p{number}": 1.0 for number in range(start, start + 2000)})
    async with replica(max_live_points=5000) as runtime:
        admin = client(runtime.http_port, centre.token)
        async with admin.watching() as one, admin.watching() as other:
            for start in range(0, len(names), 1000):
                await one.send("watch", names[start : start + 1000])
            told = await one.by_name(5001)
            assert [name for name in names if "status" in told[name]] == names[-1:]
            assert "at most 5000" in told[names[-1]]["detail"]

            await other.send("watch", [names[0].upper(), names[-1]])
            told = await other.by_name(2)
            assert (told[names[0].upper()]["value"], told[names[-1]]["status"]) == (1.0, 429)
            assert watched() == [1, 5000]
            # A site's samples, heartbeats and writes, and the two kinds of event for locks.
            assert len(runtime.bus._subscriptions) == 5
        await eventually(lambda: watched() == [0, 0] and not runtime.bus._subscriptions)


async def test_a_slow_client_gets_the_latest_values_and_holds_up_nobody(admin, field, centre):
    rounds, padding = 120, "x" * 20_000
    parameters = [f"p{number}" for number in range(10)]
    names = [f"{field.site}/PT-1/{parameter}" for parameter in parameters]
    field.poll("PT-1", dict.fromkeys(parameters, "start"))
    async with (
        admin.watching(*names, sock=narrow_socket(centre.port), max_queue=1) as slow,
        admin.watching(*names) as quick,
    ):
        await slow.by_name(10)
        await quick.by_name(10)
        for number in range(rounds):
            last = f"{number} {padding}"
            await field.send("PT-1", dict.fromkeys(parameters, last))
            assert {reading["value"] for reading in (await quick.by_name(10)).values()} == {last}

        held, received = {}, 0
        while [*held.values()] != [last] * 10:
            reading = await slow.next()
            held[reading["name"]] = reading["value"]
            received += 1
        assert received < rounds * 10 / 2


async def test_a_client_that_has_stopped_reading_is_let_go(
    replica, client, centre, field, monkeypatch
):
    monkeypatch.setattr(_connection, "SEND_TIMEOUT_S", 0.2)
    monkeypatch.setattr(_connection, "_CLOSE_TIMEOUT_S", 0.2)
    field.poll("PT-1", {"note": "start"})
    async with replica() as runtime:
        admin = client(runtime.http_port, centre.token)
        narrow = narrow_socket(runtime.http_port)
        async with admin.watching(f"{field.site}/PT-1/note", sock=narrow, max_queue=1) as live:
            await live.next()

            async def let_go():
                await field.send("PT-1", {"note": "x" * 500_000})
                return REGISTRY.get_sample_value("fieldloom_live_points") == 0

            await eventually(let_go)
