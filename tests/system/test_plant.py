"""A user's own devices under `fieldloom up`, seen through the REST API alone."""

import json
import signal
from datetime import UTC, datetime, timedelta

import pytest

from support.edge import write_site
from support.hart_replay import HartReplay
from support.modbus_peer import ModbusPeer
from support.platform import Platform
from support.waiting import wait_for

METER = {"flow": {"table": "input", "offset": 0, "type": "float32", "unit": "m3/h"}}
FLOW = "north/FT-201/flow"
POLL = timedelta(milliseconds=500)


@pytest.fixture(scope="module")
def peer():
    with ModbusPeer() as peer:
        yield peer


@pytest.fixture(scope="module")
def plant(tmp_path_factory, peer):
    folder = tmp_path_factory.mktemp("plant")
    devices = {"FT-201": {"unit": 1, "description": "meter.yaml", "poll": "500ms"}}
    site = write_site(folder, {"meters": {"url": peer.url, "devices": devices}}, meter=METER)
    with Platform(folder, site) as platform:
        yield platform


def point(plant, name=FLOW, **expected):
    def look():
        reading = plant.get(f"points/{name}")
        assert {key: reading[key] for key in expected} == expected
        return reading

    return wait_for(look, timeout=40)


def history(plant, since):
    return plant.get(f"history/{FLOW}", **{"from": since.isoformat()})["items"]


def health(plant):
    return {device["tag"]: device["health"] for device in plant.get("devices")["items"]}


def change_to(plant, peer, value):
    peer.set(0, ">f", value)
    point(plant, value=value, quality="good")


def stored_values(plant, since, expected):
    def look():
        values = [item["value"] for item in history(plant, since) if item["quality"] == "good"]
        # After a hole, history states the value afresh.
        assert list(dict.fromkeys(values)) == expected
        return values

    return wait_for(look, timeout=40)


def test_history_has_each_change_once_and_survives_a_restart(plant, peer):
    point(plant, quality="good")
    start = datetime.now(UTC)
    for value in (1.5, 2.5, 3.5):
        change_to(plant, peer, value)
    stored_values(plant, start, [1.5, 2.5, 3.5])
    before = history(plant, start)
    plant.kill()
    plant.start()
    change_to(plant, peer, 4.5)
    stored_values(plant, start, [1.5, 2.5, 3.5, 4.5])
    after = history(plant, start)
    assert after[: len(before)] == before
    assert after[len(before)]["quality"] == "bad"
    assert plant.get(f"points/{FLOW}", at=before[1]["time"])["value"] == before[1]["value"]


def test_nothing_stays_good_while_rtu_edge_hangs(plant, peer):
    start = datetime.now(UTC)
    change_to(plant, peer, 10.0)
    wait_for(lambda: 10.0 in [item["value"] for item in history(plant, start)])
    plant.signal_child("rtu-edge", signal.SIGSTOP)
    stopped = datetime.now(UTC)
    try:
        point(plant, quality="bad", reason="stale", value=10.0)
        wait_for(lambda: health(plant) == {"FT-201": "unreachable"})
        (marker,) = wait_for(lambda: history(plant, stopped))
    finally:
        plant.signal_child("rtu-edge", signal.SIGCONT)
    assert marker["quality"] == "bad"
    assert datetime.fromisoformat(marker["time"]) <= stopped + 3 * POLL
    point(plant, quality="good")
    wait_for(lambda: health(plant) == {"FT-201": "ok"})


@pytest.mark.parametrize("name", ["nats-server", "postgres", "db-server"])
def test_no_change_is_lost_when_a_part_is_killed(plant, peer, name):
    point(plant, quality="good")
    start = datetime.now(UTC)
    values = [100.0 + len(name) + step / 4 for step in range(3)]
    plant.signal_child(name, signal.SIGKILL)
    for value in values:
        peer.set(0, ">f", value)
        reads = len(peer.functions)
        wait_for(lambda reads=reads: len(peer.functions) > reads + 1)

    def changes():
        items = [item for item in history(plant, start) if item["value"] in values]
        assert [item["value"] for item in items] == values
        return items

    wait_for(changes, timeout=60)


def test_the_recorded_gateway_over_tcp_and_udp(tmp_path, shared_data):
    with (
        HartReplay(shared_data, "tcp") as tcp,
        HartReplay(shared_data, "udp", unrecorded="not-implemented") as udp,
    ):
        sites = [
            write_site(tmp_path, {"wireless": {"url": gateway.url, "discover": True}}, site=name)
            for name, gateway in [("north", tcp), ("south", udp)]
        ]
        with Platform(tmp_path, *sites) as platform:
            point(platform, "north/wihartgw/tv", value=32.25, unit="degC", quality="good")
            point(platform, "south/wihartgw/tv", value=32.5, unit="degC", quality="good")
            point(platform, "south/wihartgw/loop_current", value=None, quality="bad")
            devices = platform.get("devices")["items"]
    assert [(d["site"], d["tag"], d["health"]) for d in devices] == [
        ("north", "wihartgw", "failure"),
        ("south", "wihartgw", "failure"),
    ]
    assert udp.session_port != udp.port


def test_rtus_come_and_go_with_the_site_file(plant, peer):
    (site,) = plant.site_files
    original = site.read_text()
    first = plant.pid("rtu-edge/north/rtu-1")
    content = json.loads(original)
    content["rtus"]["rtu-2"] = json.loads(original.replace("FT-201", "FT-202"))["rtus"]["rtu-1"]

    site.write_text(json.dumps(content))
    point(plant, "north/FT-202/flow", quality="good")
    site.write_text(json.dumps(content).replace("devices", "devises"))
    wait_for(lambda: "did you mean 'devices'" in plant.output)
    site.write_text(original)
    wait_for(lambda: health(plant) == {"FT-201": "ok"}, timeout=40)
    assert [name for name in plant.children() if "/" in name] == ["rtu-edge/north/rtu-1"]
    assert plant.pid("rtu-edge") == first
    assert plant.get("history/north/FT-202/flow")["items"]
