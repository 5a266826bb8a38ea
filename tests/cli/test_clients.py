"""The commands for devices and their maintenance, against the demo plant."""

import json
import os
import re
import shlex

import pytest

from fieldloom.errors import FieldloomError
from fieldloom_cli._maintenance import _measurements
from support.commands import fieldloom
from support.scripted_http import answer, scripted_http
from support.waiting import wait_for


@pytest.fixture
def device(demo):
    def answering():
        return [d for d in demo.get("devices")["items"] if d["hart"] and d["link"] == "answering"]

    return wait_for(answering)[0]


@pytest.fixture
def run(demo, device):
    """Runs a command line in which `{site}`, `{tag}` and `{rtu}` are those of `device`."""

    def run(line, status=0):
        words = [word.format(**device) for word in shlex.split(line)]
        done = fieldloom(*words, "--state", demo.state)
        assert done.returncode == status, done.stderr
        return done.stderr if status else done.stdout

    return run


def cells(table):
    return [re.split(r"  +", line) for line in table.splitlines()[1:]]


def test_devices_rtus_and_events(run, device, demo):
    name = f"{device['site']}/{device['tag']}"
    assert name in [row[0] for row in cells(run("devices {site} --rtu {rtu}"))]
    assert run("devices --group none") == "No devices.\n"
    assert f"device id {device['hart']['device_id']}" in run("devices {site}/{tag}")
    assert [f"{device['site']}/{device['rtu']}", "yes"] in [row[:2] for row in cells(run("rtus"))]
    wait_for(lambda: demo.get("events", tag=device["tag"], kind="joined")["items"])
    assert cells(run("events {site}/{tag} --kind joined --from 1d"))[0][1:3] == [name, "joined"]
    assert "answers" in run("forget rtu {site}/{rtu}", status=1)
    assert "expected SITE/TAG" in run("forget device {tag}", status=1)


def test_the_latest_events_come_oldest_first_and_forgetting_names_its_target():
    page = {"items": list(range(200, 0, -1)), "next": None}
    with scripted_http(answer(200, page), answer(204), answer(204)) as server:
        env = os.environ | {"FIELDLOOM_URL": server.url, "FIELDLOOM_TOKEN": "t"}
        done = fieldloom("events", "--json", env=env)
        for kind in ("device", "rtu"):
            assert fieldloom("forget", kind, "a/b #1", env=env).stdout.endswith(" a/b #1.\n")
    assert json.loads(done.stdout)["items"] == list(range(101, 201))
    assert "latest 100" in done.stderr
    assert [request.path.removeprefix("/api/v1") for request in server.requests] == [
        "/events?order=desc&limit=101",
        "/devices/a/b%20%231",
        "/rtus/a/b%20%231",
    ]


def test_the_status_schedule(run, device):
    run("status-schedule set group '{site}/flows #2' 2min")
    rule = ["group", f"{device['site']}/flows #2", "120s"]
    assert rule in cells(run("status-schedule list {site}"))
    run("status-schedule remove group '{site}/flows #2'")
    assert "no rule" in run("status-schedule remove group '{site}/flows #2'", status=1)


def test_a_technicians_round(run):
    added = json.loads(run("due add {site}/{tag} Calibrate --on 2025-03-01 --every 50y --json"))
    due = added["number"]
    assert "overdue by" in run("due list {site}/{tag} --within 0d")
    failed = run(
        "calibrations add {site}/{tag} --tolerance 1%span --range 4..20 --unit mA "
        f"--found '0:4=4.16 10:20=20.2' --satisfies {due} --time '2025-03-02 09:00' --timezone UTC"
    )
    assert failed.endswith(f": fail, so it does not satisfy due date {due}.\n")
    number = failed.split()[2]
    fixed = run(f"calibrations correct {{site}}/{{tag}} {number} --left 20=20.01 --reason Trimmed")
    assert fixed.endswith(": pass as left, fail as found.\n")
    versions = run(f"calibrations show {{site}}/{{tag}} {number} --versions")
    assert re.findall(r"^Result: +(\w+)", versions, re.MULTILINE) == ["fail", "pass"]
    assert ["as left", "-", "20", "20.01", "0.01", "0.16", "0.0625", "pass"] in cells(versions)
    assert cells(run("calibrations list {site}/{tag}"))[0][-3:] == ["fail", "pass", "1 % of span"]
    assert re.search(r"Due: +2075-03-02", run(f"due show {{site}}/{{tag}} {due}"))
    assert "2076-01-01" in run(
        f"due correct {{site}}/{{tag}} {due} --on 2076-01-01 --once --reason x"
    )
    run(f"due withdraw {{site}}/{{tag}} {due} --reason 'Only a test'")
    assert ',"withdrawn",' in run("due list {site}/{tag} --all --csv").splitlines()[-1]


def test_notes(run):
    number = run("notes add {site}/{tag} '[bold]=1' --by 'Ada L'").split()[2]
    assert cells(run("notes list {site}/{tag}"))[-1][-3:] == ["Ada L", "original", "[bold]=1"]
    run(f"notes correct {{site}}/{{tag}} {number} --text =2 --reason typo")
    assert re.search(
        r"Reason: +typo\n.*Text: +=2", run(f"notes show {{site}}/{{tag}} {number}"), re.S
    )
    assert ';"\'=2";' in run("notes list {site} --semicolons")


def test_measurements_as_typed():
    assert _measurements.points(["-1:-4=-4.5 1e1=10", "0=0"], "--found") == [
        {"applied": -1, "expected": -4, "actual": -4.5},
        {"expected": 10, "actual": 10},
        {"expected": 0, "actual": 0},
    ]
    assert _measurements.points(["none"], "--left") == []
    assert _measurements.tolerance("±0.5 % of Reading") == {
        "kind": "percent_of_reading",
        "value": 0.5,
    }
    assert _measurements.calibrated_range("-0.5..-20") == {"lower": -0.5, "upper": -20}
    for read, typed, cause in [
        (_measurements.tolerance, "1%", "1%span or 1%reading"),
        (_measurements.tolerance, "0,5", "decimal point"),
        (_measurements.calibrated_range, "4-20", "LOWER..UPPER"),
        (_measurements.calibrated_range, "0...5", "LOWER..UPPER"),
        (lambda text: _measurements.points([text], "--left"), "", "EXPECTED=ACTUAL"),
        (lambda text: _measurements.points([text], "--left"), "4=nan", "a number"),
    ]:
        with pytest.raises(FieldloomError, match=cause):
            read(typed)
