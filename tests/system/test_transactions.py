"""The transaction log of a real plant, seen through the commands."""

import json

import psycopg
import pytest

from db_server.export_files import entry, file_of
from support.commands import fieldloom
from support.edge import write_site
from support.modbus_peer import ModbusPeer
from support.platform import Platform
from support.postgres import empty_database
from support.waiting import wait_for

DAMPING = {"table": "holding", "offset": 0, "type": "float32", "unit": "s", "class": "config"}
POINT = "north/FT-1/damping"


@pytest.fixture(scope="module")
def plant(tmp_path_factory, postgres_url):
    """Someone has changed the damping at the device, from 0.1 to 77.5146."""
    folder = tmp_path_factory.mktemp("plant")
    with ModbusPeer() as peer, empty_database(postgres_url) as url:
        peer.set(0, ">f", 0.1)
        devices = {"FT-1": {"unit": 1, "description": "meter.yaml"}}
        channels = {"meters": {"url": peer.url, "writable": True, "devices": devices}}
        site = write_site(folder, channels, meter={"damping": DAMPING | {"poll": "200ms"}})
        with Platform(folder, site, env={"FIELDLOOM_DATABASE_URL": url}) as platform:
            wait_for(lambda: platform.get("transactions", point=POINT, initial=True)["items"])
            peer.set(0, ">f", 77.5146)
            wait_for(lambda: platform.get("transactions", point=POINT)["items"])
            platform.database_url, platform.peer = url, peer
            yield platform


def run(plant, *arguments, status=0):
    result = fieldloom(*arguments, "--state", plant.state)
    assert result.returncode == status, result.stderr
    return result.stdout or result.stderr


def test_a_change_at_the_device_is_listed_and_announced(plant):
    _, line = run(plant, "transactions", POINT).splitlines()
    assert line.split()[1:7] == [POINT, "0.1", "s", "77.5146", "s", "external"]
    [moment] = json.loads(run(plant, "transactions", "north/FT-1", "--times", "--json"))["items"]
    assert len(run(plant, "transactions", "north/FT-1", "--initial", "--csv").splitlines()) == 3
    [event] = wait_for(lambda: plant.get("events", kind="changed", tag="FT-1")["items"])
    assert (event["time"], event["text"]) == (
        *(moment["time"], "damping was changed from 0.1 s to 77.5146 s outside Fieldloom"),
    )


def test_a_large_file_is_previewed_merged_and_exported_again(plant, tmp_path):
    entries = [entry("north", n, n, n + 1, tag="FT-2", reason="x" * 200) for n in range(1200)]
    conflicting = entry("north", 2000, 5, 6, tag="FT-2", user="Bob")
    (file := tmp_path / "laptop.jsonl").write_bytes(file_of(*entries))
    assert "To add: 1,200." in run(plant, "merge", file, "--preview")
    assert "Added: 1,200. Known already: 0." in run(plant, "merge", file, "--reason", "tour 7")
    assert "reason: tour 7" in run(plant, "audit", "list", "north")

    assert run(plant, "export", "north/FT-2", "--output", file).endswith(": 1,200\n")
    assert json.loads(run(plant, "merge", file, "--json"))["known"] == 1200
    file.write_bytes(file.read_bytes().replace(b'"new":700', b'"new":7'))
    assert "does not match its checksum" in run(plant, "merge", file, status=1)

    file.write_bytes(file_of(conflicting))
    told = "conflict: old_differs  in the file, Bob changed it from 5 to 6; the log has 1200 for"
    assert told in run(plant, "merge", file)
    assert set(plant.peer.functions) == {3}


def test_verify_names_a_changed_row_and_fails(plant):
    verdict, *heads = run(plant, "audit", "verify").splitlines()
    assert ("intact" in verdict, len(heads)) == (True, 2)
    with psycopg.connect(plant.database_url, options="-c search_path=fieldloom") as connection:
        connection.execute("ALTER TABLE transactions DISABLE TRIGGER append_only")
        connection.execute("UPDATE transactions SET user_name = 'eve' WHERE number = 2")
    found = run(plant, "audit", "verify", "--head", heads[0], "--head", heads[1], status=1)
    assert found.startswith(f"transactions: row 2 was changed ({POINT} at ")
    report = json.loads(run(plant, "audit", "verify", "--json", status=1))
    assert (report["intact"], [item["first"] for item in report["items"]]) == (False, [2])
