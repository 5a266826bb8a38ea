"""The promises of `fieldloom up`, on the real platform."""

import asyncio
import contextlib
import json
import os
import signal
import stat
import subprocess
import sys
import sysconfig

import httpx
import psutil
import psycopg
import pytest

from fieldloom_sim import HartDevice, HartIpServer, Measurement
from support.commands import fieldloom
from support.edge import write_site
from support.platform import Platform, still_running
from support.ports import free_port
from support.waiting import eventually, wait_for

SERVICES = ["db-server", "device-server", "diagnostics", "rtu-edge", "scanner", "ui-gateway"]


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def a_live_point(platform):
    """A healthy flow meter's value, which never rests."""
    devices = platform.get("devices")["items"]
    meters = [d for d in devices if d["tag"].startswith("FT-") and d["health"] == "ok"]
    assert meters
    return meters[0]["points"][0]["name"]


def a_new_reading(platform, point):
    """A good reading that differs from the present one."""
    old = wait_for(lambda: platform.get(f"points/{point}"))["value"]

    def changed():
        reading = platform.get(f"points/{point}")
        return reading["quality"] == "good" and reading["value"] != old and reading

    return wait_for(changed, timeout=40, what=f"a change of {point}")


def wait_until_stored(platform, point, reading):
    def stored():
        items = platform.get(f"history/{point}")["items"]
        return (reading["time"], reading["value"]) in [(i["time"], i["value"]) for i in items]

    wait_for(stored, timeout=40, what=f"{reading} in the history")


def sign_in(platform, password):
    credentials = {"name": "admin", "password": password}
    return httpx.post(f"{platform.url}/api/v1/session", json=credentials, trust_env=False)


def test_every_part_is_a_child_and_the_printed_password_works(demo):
    names = sorted(name.partition("/")[0] for name in demo.children())
    assert set(names) == {*SERVICES, "nats-server", "postgres", "simulator"}
    for name, child in demo.children().items():
        process = psutil.Process(child["pid"])
        assert process.ppid() == demo.process.pid
        assert os.getpgid(process.pid) != os.getpgid(demo.process.pid)
        if (service := name.partition("/")[0]) in SERVICES:
            assert process.cmdline()[-2:] == ["serve", service]
            assert httpx.get(f"http://127.0.0.1:{child['port']}/readyz", trust_env=False).is_success
    assert f"ready at {demo.url}" in demo.output
    assert "\x1b" not in demo.output
    assert sign_in(demo, demo.password).is_success


def test_secrets_and_listeners_are_private(demo):
    assert mode(demo.state) == 0o700
    files = [
        "client.json",
        "admin-password",
        "admin-token",
        "nats/server.conf",
        "postgres/password",
    ]
    assert {mode(demo.state / file) for file in files} == {0o600}

    settings = psutil.Process(demo.pid("db-server")).environ()
    database_password = httpx.URL(settings["FIELDLOOM_DATABASE_URL"]).password
    secrets = [settings["FIELDLOOM_NATS_TOKEN"], database_password, demo.token, demo.password]
    logs = "".join(log.read_text() for log in (demo.state / "logs").iterdir())
    assert not any(secret in logs for secret in secrets)
    for name, child in demo.children().items():
        process = psutil.Process(child["pid"])
        assert not any(secret in " ".join(process.cmdline()) for secret in secrets)
        assert (database_password in str(process.environ())) == (name == "db-server")
        listening = [c for c in process.net_connections("tcp") if c.status == psutil.CONN_LISTEN]
        assert {c.laddr.ip for c in listening} == {"127.0.0.1"}


def test_a_state_folder_in_use_is_refused_and_left_alone(demo):
    second = fieldloom("up", "--state", demo.state, "--port", demo.port)
    assert (second.returncode, second.stdout) == (1, "")
    assert second.stderr == (
        f"the state folder {demo.state} is in use by another 'fieldloom up' "
        f"(process {demo.process.pid})\n"
    )
    assert json.loads((demo.state / "client.json").read_text())["token"] == demo.token
    assert demo.get("devices")["items"]


@pytest.mark.timeout(300)
def test_data_and_access_outlast_every_kind_of_ending(tmp_path):
    with Platform(tmp_path, state='plant\'s "state" é/' + "long" * 30) as platform:
        devices = platform.get("devices")["items"]
        assert len(devices) >= 12, "the devices are listed as soon as client.json is there"
        token, password = platform.token, platform.password
        point = wait_for(lambda: a_live_point(platform))
        wait_until_stored(platform, point, first := a_new_reading(platform, point))

        # Every child dies.
        before = platform.children()
        for child in before.values():
            os.kill(child["pid"], signal.SIGKILL)
        for name, child in before.items():
            wait_for(lambda n=name, c=child: platform.pid(n) not in (None, c["pid"]))
            assert platform.child(name)["port"] == child["port"]
            assert f"{name} stopped (ended by SIGKILL); restarting" in platform.output
        wait_until_stored(platform, point, a_new_reading(platform, point))

        # `up` dies, with its process group and with two children frozen.
        family = platform.descendants()
        platform.signal_child("postgres", signal.SIGSTOP)
        platform.signal_child("scanner", signal.SIGSTOP)
        os.killpg(platform.process.pid, signal.SIGKILL)
        platform.process.wait()
        wait_for(lambda: not still_running(family))

        platform.start()
        assert (platform.token, platform.password) == (token, password)
        wait_until_stored(platform, point, first)
        change = {"current": password, "new": "a password of my own"}
        assert platform.http.put("/api/v1/session/password", json=change).is_success
        (own,) = platform.get("tokens")["items"]
        last = a_new_reading(platform, point)
        assert platform.http.delete(f"/api/v1/tokens/{own['id']}").is_success

        # Ctrl-C, with the broker frozen.
        family = platform.descendants()
        platform.signal_child("nats-server", signal.SIGSTOP)
        os.killpg(platform.process.pid, signal.SIGINT)
        assert platform.process.wait(60) == 0
        assert not still_running(family)
        assert platform.output.endswith("Press Ctrl-C to stop.\nStopping\nStopped\n")
        assert "database system is shut down" in platform.log("postgres").splitlines()[-1]
        assert not (platform.state / "client.json").exists()

        platform.start()
        assert platform.token != token
        assert password not in platform.output
        wait_until_stored(platform, point, last)


def test_own_sites_on_an_outside_database_beside_another_platform(demo, database_url, tmp_path):
    (tmp_path / "meter.yaml").write_text(
        "model: Meter\nprotocol: modbus\n"
        "parameters:\n  flow: {table: input, offset: 0, type: uint16}\n"
    )

    def rtu(name, tag):
        devices = {tag: {"unit": 1, "description": "meter.yaml"}}
        channel = {"url": f"modbus-tcp://127.0.0.1:{free_port()}", "devices": devices}
        return {name: {"channels": {"meters": channel}}}

    north = {"site": "north", "rtus": rtu("a", "FT-1") | rtu("Kühl haus", "FT-2")}
    (tmp_path / "north.yaml").write_text(json.dumps(north))
    (tmp_path / "south.yaml").write_text(json.dumps({"site": "south", "rtus": rtu("a", "FT-1")}))
    env = {"FIELDLOOM_DATABASE_URL": database_url, "FIELDLOOM_LOG_FORMAT": "text"}
    with Platform(tmp_path, "north.yaml", "south.yaml", env=env) as platform:
        listed = [(d["site"], d["tag"]) for d in platform.get("devices")["items"]]
        assert listed == [("north", "FT-1"), ("north", "FT-2"), ("south", "FT-1")]
        edges = {"rtu-edge/north/a", "rtu-edge/north/Kühl haus", "rtu-edge/south/a"}
        assert set(platform.children()) == {*SERVICES, "nats-server", *edges} - {"rtu-edge"}
        assert len(list((platform.state / "rtus").iterdir())) == 3
        assert not (platform.state / "postgres").exists()
        with psycopg.connect(database_url) as database:
            assert database.execute("SELECT count(*) FROM fieldloom.users").fetchone() == (1,)
        assert "event=started" in platform.log("scanner")
        assert demo.get("devices")["items"]
        assert platform.stop(signal.SIGHUP) == 0


async def test_ready_means_first_readings_and_names_the_channel_that_fails(tmp_path):
    device = HartDevice("TT-1", [Measurement(21.5, "degC")])
    device.delayed[15] = 10**6  # The range and the damping.
    mistyped = f"hart-ip://127.0.0.1:{free_port()}"

    def start(platform, server):
        platform.start()
        settings = [platform.get(f"points/north/TT-1/{name}") for name in ("message", "damping")]
        assert [setting["quality"] for setting in settings] == ["good", "good"]
        assert platform.get("points/north/TT-1/pv")["value"] == 21.5
        assert f"\n  north/rtu-1/wireless ({mistyped}): " in platform.output
        assert server.url not in platform.output

    async def answer_late(platform):
        await eventually(lambda: platform.process and platform.output.count("is up") == 8, 100)
        await asyncio.sleep(3)
        device.delayed.clear()

    async with HartIpServer(device) as server:
        channels = {
            "wireless": {"url": mistyped, "devices": {"TT-2": {}}},
            "wired": {"url": server.url, "poll": "1h"},
        }
        platform = Platform(tmp_path, write_site(tmp_path, channels))
        try:
            await asyncio.gather(asyncio.to_thread(start, platform, server), answer_late(platform))
        finally:
            await asyncio.to_thread(platform.close)


def test_a_stop_during_the_start_leaves_nothing(tmp_path):
    platform = Platform(tmp_path).launch()
    try:
        wait_for(lambda: platform.pid("scanner"))
        family = platform.descendants()
        assert platform.stop() == 0
    finally:
        platform.close()
    assert not still_running(family)
    assert "ready at" not in platform.output
    assert "Traceback" not in platform.output


def oldest_python():
    """The system's, if it is an earlier patch release of ours, as Debian 12's 3.11.2 may be."""
    version = tuple(sys.version_info)[:3]
    check = f"import sys; assert {version[:2]} < sys.version_info[:3] < {version}"
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        subprocess.run(["/usr/bin/python3", "-c", check], capture_output=True, check=True)
        return "/usr/bin/python3"
    return sys.executable


def test_a_child_that_cannot_start_ends_up_with_its_cause(tmp_path):
    program = (
        f"import site; site.addsitedir({sysconfig.get_path('purelib')!r}); "
        "from fieldloom_cli import main; main()"
    )
    result = subprocess.run(
        [oldest_python(), "-S", "-c", program, "up", "--port", "0"],
        cwd=tmp_path,
        env={**os.environ, "FIELDLOOM_RETENTION": "soon"},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert result.returncode == 1
    cause, log = result.stderr.splitlines()
    assert cause.startswith("db-server could not start: FIELDLOOM_RETENTION: expected")
    assert log == f"Its log is {tmp_path}/.fieldloom/logs/db-server.log"
