"""Methods and locks, through every real service, down to simulated devices."""

import contextlib
import json
import os
import pty
import signal
import subprocess
import sys

import httpx
import psutil
import pytest
from websockets.sync.client import connect

from fieldloom_sim import CurrentOutput, Fault, HartDevice, Measurement
from support.commands import SCRIPTS, fieldloom
from support.ports import accepts, free_port
from support.waiting import wait_for
from support.workshop import Workshop

LOOP_EVENTS = ("cleanup_delayed", "cleanup_done", "cleanup_failed")


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    transmitters = [
        *(HartDevice(f"FT-{n}", revision=5 + n % 3) for n in range(1, 7)),
        HartDevice("PT-1", [Measurement(0.0, "bar", error=1.5)]),
        HartDevice("PT-2", output=CurrentOutput(error_at_4=0.25, error_at_20=-0.5)),
    ]
    dampers = [f"D-{n}" for n in range(1, 5)]
    with Workshop(tmp_path_factory.mktemp("shop"), transmitters, dampers) as shop:
        yield shop


def fixed_at_12(shop, tag, **more):
    run = shop.ada.start(tag, "loop_test", "yes", 12, **more)
    run.question()
    assert shop[tag].output.fixed == 12
    return run


def command(shop, user, *arguments, status=0):
    env = os.environ | {"FIELDLOOM_URL": shop.platform.url, "FIELDLOOM_TOKEN": user.token}
    result = fieldloom(*arguments, env=env, stdin=subprocess.DEVNULL)
    assert result.returncode == status, result.stdout + result.stderr
    return result.stderr if status else result.stdout


def test_a_loop_test_checks_its_answers_holds_the_lock_and_is_recorded(shop):
    ada, device = shop.ada, shop["FT-1"]
    run = ada.start("ft-1", "LOOP_TEST", True)
    step, answer = run.question(), f"{run.path}/answer"
    terms = [step[key] for key in ("kind", "type", "unit", "min", "max", "default")]
    assert terms == ["ask", "number", "mA", 3.5, 23, 12]

    four = {"step": step["number"], "value": 4}
    assert "23" in ada.ask("POST", answer, four | {"value": 24}, 400)
    assert "number" in ada.ask("POST", answer, four | {"value": "much"}, 400)
    ada.ask("POST", answer, four | {"value": 10**30}, 400)
    assert "only Ada" in shop.bob.ask("POST", answer, four, 403)
    assert "only Ada" in shop.admin.ask("POST", answer, four, 403)
    assert "only Ada" in shop.bob.ask("POST", f"{run.path}/abort", status=403)
    assert device.asked[40] == 0
    ada.ask("POST", answer, four, 204)
    run.answer("another value")
    assert run.question()["text"] == step["text"]
    assert "not waiting" in ada.ask("POST", answer, four, 409)
    assert (device.output.fixed, device.asked[40]) == (4, 1)

    assert "locked by Ada until their method ends" in shop.bob.write("FT-1/damping", 2, 423)
    again = {"method": "self_test", "reason": "r"}
    assert "locked by Ada" in shop.bob.ask("POST", "/method-runs/north/FT-1", again, 409)
    assert "has not ended" in ada.ask("POST", "/method-runs/north/FT-1", again, 409)
    assert "abort that" in ada.ask("DELETE", "/locks/north/FT-1", status=409)

    assert run.answer("20", "Finish").end() == ("completed", None, None)
    assert device.output.fixed is None
    assert run.lines("answer") == ["yes", "4 mA", "another value", "20 mA", "finish"]
    assert "has ended" in ada.ask("POST", answer, four, 409)
    assert shop.bob.write("FT-1/damping", 2)["result"] == "accepted"
    records = [r for r in shop.audit("FT-1") if r["user"] == "Ada"]
    assert [(r["action"], r["outcome"]) for r in records] == [
        ("run_method", "requested"),
        *[("write", "requested"), ("write", "done")] * 3,
        ("run_method", "done"),
    ]
    assert f"milliamps 0; reason: Loop test (run {run.seen['id']}): yearly" in records[5]["detail"]
    assert shop.events("FT-1", "locked", "unlocked", count=2) == [
        ("locked", "Ada locked the device for Loop test: yearly check"),
        ("unlocked", "Loop test is complete"),
    ]


def test_the_other_shipped_methods_do_their_work(shop):
    ada, output = shop.ada, shop["PT-2"].output
    shop["FT-3"].faults.add(Fault.MALFUNCTION)
    passing, failing = (ada.start(tag, "self_test", "yes") for tag in ("FT-2", "FT-3"))
    zero = ada.start("PT-1", "zero_trim", "yes", "yes", "yes")
    trim = ada.start("PT-2", "current_trim", "yes")
    for point in (4, 20):
        trim.question()
        assert output.fixed == point
        trim.answer(output.on_the_wire(point), "yes")
    ranging = ada.start("FT-4", "re_range", "yes", 10, 60, "yes")

    for run in (passing, zero, trim, ranging):
        assert run.end() == ("completed", None, None)
    assert (passing.lines("message"), shop["FT-2"].asked[41]) == (["The self-test passed."], 1)
    assert "self-test failed" in failing.end()[1]
    shop["FT-3"].faults.clear()
    assert "read 1.5 and now reads 0 bar" in zero.lines("message")[0]
    assert (output.fixed, output.on_the_wire(4), output.on_the_wire(20)) == (None, 4, 20)
    assert shop["FT-4"].pv_range == (10, 60)
    [change] = shop.platform.get("transactions", point="north/FT-4/upper_range")["items"]
    assert (change["old"], change["new"], change["user"]) == (100, 60, "Ada")


def test_what_cannot_start_says_why(shop):
    def refusal(user, status, tag="FT-1", **body):
        usual = {"method": "loop_test", "reason": "r"}
        return user.ask("POST", f"/method-runs/north/{tag}", usual | body, status)

    assert "role engineer" in refusal(shop.olga, 403)
    assert "it has loop_test, zero_trim" in refusal(shop.ada, 404, method="loop")
    assert "no device" in refusal(shop.ada, 404, tag="XX-9")
    assert "reason" in refusal(shop.ada, 400, reason=" ")
    assert "1s to 1h" in refusal(shop.ada, 400, idle_limit="2h")
    assert "1s to 1h" in refusal(shop.ada, 400, poll_limit="0.5s")
    assert "no run" in shop.ada.ask("GET", "/method-runs/north/FT-1/%00", status=404)
    assert "role viewer" in shop.ada.ask("GET", "/method-runs/south/FT-1/1", status=403)


def test_the_clean_up_follows_every_way_of_leaving(shop):
    walked_away = fixed_at_12(shop, "FT-1", idle_limit="4s")
    aborted, broken = fixed_at_12(shop, "FT-2"), fixed_at_12(shop, "FT-3")
    shop.ada.ask("POST", f"{aborted.path}/abort", {"reason": "wrong loop"}, 204)
    shop.admin.ask("DELETE", "/locks/north/FT-3", status=204, reason="trip", **{"break": True})
    refused = fixed_at_12(shop, "FT-4").answer("another value")
    shop["FT-4"].write_protected = True
    refused.answer(8)
    declined = shop.ada.start("FT-5", "loop_test", "no")
    stuck = shop.ada.start("D-1", "stroke")
    assert (stuck.question()["max"], shop.damper("D-1")) == (80, (1, 9, 80))

    assert stuck.answer(30).end() == ("aborted", "It stuck at 30.", None)
    assert shop.damper("D-1") == (0, 3, 20)
    assert aborted.end() == ("aborted", "Ada aborted it: wrong loop", None)
    assert broken.end() == ("aborted", "admin broke the lock of Ada on the device: trip", None)
    assert "fix_current was refused by the device" in refused.end()[1]
    assert (declined.end(), shop["FT-5"].asked[40]) == (("aborted", "the answer was no", None), 0)
    assert walked_away.end() == ("aborted", "nobody answered within 4 s", None)
    assert [shop[f"FT-{n}"].output.fixed for n in range(1, 5)] == [None] * 4
    shop["FT-4"].write_protected = False


def test_a_clean_up_that_cannot_be_done_is_loud_unless_nothing_was_changed(shop):
    shop["FT-5"].refused[40] = 16
    harmless = shop.ada.start("FT-5", "loop_test", "yes", 12)
    run = fixed_at_12(shop, "FT-6")
    shop["FT-6"].refused[40] = 16
    state, _, problem = run.answer("finish").end()
    assert (state, "fix_current was refused" in problem) == ("cleanup_failed", True)
    _, (kind, text) = shop.events("FT-6", *LOOP_EVENTS, count=2)
    assert (kind, "Loop test, which Ada started, FAILED" in text) == ("cleanup_failed", True)
    assert harmless.end()[::2] == ("aborted", None)
    listed = command(shop, shop.olga, "runs", "list", "north", "--in", "cleanup_failed", "--json")
    assert [each["id"] for each in json.loads(listed)["items"]] == [run.seen["id"]]
    assert problem in command(shop, shop.olga, "runs", "show", "north/FT-6", run.seen["id"])
    for tag in ("FT-5", "FT-6"):
        shop[tag].refused.clear()


def test_a_clean_up_leaves_later_work_alone(shop):
    run = shop.ada.start("D-2", "stroke")
    run.question()
    shop.ada.write("D-2/drive.demand", 55)
    shop["D-2"].answer(bytes([6, 0, 1, 0, 6]), 0)  # The speed, at the device's own keypad.
    state, _, problem = run.answer(80).end()
    assert (state, shop.damper("D-2")) == ("cleanup_failed", (0, 6, 55))
    assert problem == (
        "drive.demand is left as Ada has set it; drive.speed is left at 6, as it was set outside"
    )


def test_edit_actions_veto_and_follow_a_write(shop):
    assert "Too far from 50." in shop.ada.write("D-3/display.contrast", 90, 409)
    assert not shop["D-3"].writes
    assert shop.ada.write("D-3/display.contrast", 58)["result"] == "accepted"
    assert shop["D-3"].answer(bytes([3, 0, 3, 0, 2]), 0).pdu[2:] == bytes([0, 1, 0, 58])


@contextlib.contextmanager
def watching_locks(shop, *names):
    headers = {"Authorization": f"Bearer {shop.olga.token}"}
    url = f"ws{shop.platform.url[4:]}/api/v1/live"
    with connect(url, additional_headers=headers, proxy=None, max_queue=None) as socket:
        socket.send(json.dumps({"type": "watch", "names": names}))

        def arrived():
            frame = json.loads(socket.recv(timeout=20))
            return frame["type"] == "lock" and (frame["names"], frame["lock"])

        yield lambda: wait_for(arrived)


def test_a_lock_covers_its_block_and_is_announced_until_it_expires(shop):
    mode, demand = "NORTH/d-4/Drive.mode", "north/D-4/drive.demand"
    with watching_locks(shop, mode, demand, "north/D-4/display.contrast") as news:
        said = command(shop, shop.ada, "lock", "north/d-4", "DRIVE", "--reason", "new linkage")
        assert said.startswith("Locked block drive of north/D-4 until ")
        [lock] = shop.olga.ask("GET", "/locks", site="north", tag="D-4")["items"]
        assert news() == ([mode, demand], lock)
        with watching_locks(shop, demand) as latecomer:
            assert latecomer() == ([demand], lock)

        refusal = shop.bob.write("D-4/drive.speed", 5, 423)
        assert f"locked by Ada until {lock['expires'][:19]}Z: new linkage" in refusal
        shop.bob.write("D-4/display.saves", 5)
        shop.ada.write("D-4/drive.speed", 5)
        assert "new linkage" in command(shop, shop.olga, "locks", "north")
        assert "locked by Ada" in command(shop, shop.bob, "unlock", "north/D-4", "drive", status=1)
        breaking = {"block": "drive", "break": True}
        assert "role admin" in shop.bob.ask("DELETE", "/locks/north/D-4", status=403, **breaking)
        assert "role engineer" in shop.olga.ask("PUT", "/locks/north/D-4", status=403)
        assert "drive, display" in shop.ada.ask("PUT", "/locks/north/D-4", status=404, block="x")

        renewed = shop.ada.ask("PUT", "/locks/north/D-4", {"duration": "3s"}, block="drive")
        assert news() == ([mode, demand], renewed)
        assert news() == ([mode, demand], None)
    shop.bob.write("D-4/drive.speed", 6)


def test_the_command_runs_a_method_from_flags(shop):
    assert "re_range" in command(shop, shop.ada, "method", "north/FT-2")
    start = ("method", "north/FT-2", "loop_test", "--reason", "r", "--answer", "yes", "--answer")
    said = command(shop, shop.ada, *start, "7.5", "--answer", "finish", "--json")
    assert "fixed at 7.5 mA" in str(json.loads(said)["transcript"])
    assert "no --answer is left" in command(shop, shop.ada, *start, "12", status=1)
    assert "the answer '30' is refused" in command(shop, shop.ada, *start, "30", status=1)
    assert shop["FT-2"].output.fixed is None


def test_the_command_asks_on_a_terminal_and_aborts_on_ctrl_c(shop):
    keyboard, terminal = pty.openpty()
    arguments = ["method", "north/FT-3", "loop_test", "--reason", "r"]
    with subprocess.Popen(
        [SCRIPTS / "fieldloom", *arguments, "--state", shop.platform.state],
        stdin=terminal,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            os.write(keyboard, b"yes\n99\n\n")
            wait_for(lambda: shop["FT-3"].output.fixed == 12, timeout=40)
            process.send_signal(signal.SIGINT)
            said, _ = process.communicate(timeout=40)
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)
    assert (process.returncode, shop["FT-3"].output.fixed) == (130, None)
    assert said.count("from 3.5 up to 23 mA [12]> ") == 2
    assert said.endswith("The loop can go back to automatic.\n")


def test_a_run_is_given_up_when_the_client_that_promised_to_poll_stops(shop):
    polled = fixed_at_12(shop, "FT-1", poll_limit="4s")
    plain, left = fixed_at_12(shop, "FT-2"), fixed_at_12(shop, "FT-3", poll_limit="6s")

    def given_up():
        assert shop.ada.ask("GET", polled.path)
        return shop.bob.ask("GET", left.path)["ended"]

    wait_for(given_up, timeout=40)
    assert left.end() == ("aborted", "its client has not been heard for 6 s", None)
    assert [shop[f"FT-{n}"].output.fixed for n in (1, 2, 3)] == [12, 12, None]
    for run in (polled, plain):
        assert run.answer("finish").end() == ("completed", None, None)


def test_the_command_polls_at_its_prompt_and_is_given_up_once_killed(shop):
    keyboard, terminal = pty.openpty()
    hasty = (
        "from fieldloom_cli import _method_dialogue as d; d._POLL_LIMIT, d._POLL_S = '4s', 0.2\n"
        "import fieldloom_cli.__main__"
    )
    arguments = ["method", "north/FT-3", "loop_test", "--reason", "r"]
    with subprocess.Popen(
        [sys.executable, "-c", hasty, *arguments, "--state", shop.platform.state], stdin=terminal
    ) as process:
        try:
            os.write(keyboard, b"yes\n12\n")
            wait_for(lambda: shop["FT-3"].output.fixed == 12, timeout=40)
            # A run that nobody answers measures a time longer than the limit.
            shop.ada.start("FT-2", "loop_test", idle_limit="5s").end()
            assert shop["FT-3"].output.fixed == 12
        finally:
            process.kill()
            os.close(keyboard)
            os.close(terminal)

    def newest():
        return shop.platform.get("method-runs", site="north", tag="FT-3")["items"][0]

    wait_for(lambda: newest()["ended"], timeout=40)
    assert newest()["why"] == "its client has not been heard for 4 s"
    assert shop["FT-3"].output.fixed is None


def test_answers_reach_a_second_replica_and_it_hands_its_clean_up_over(shop):
    port, device = free_port(), shop["FT-4"]
    env = psutil.Process(shop.platform.pid("device-server")).environ()
    serve = [SCRIPTS / "fieldloom", "serve", "device-server"]
    with (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=20) as probe,
        subprocess.Popen(serve, env=env | {"FIELDLOOM_HTTP_PORT": str(port)}) as replica,
    ):

        def on_the_replica():
            run = fixed_at_12(shop, "FT-4")
            if "fieldloom_methods_running 1.0" in probe.get("/metrics").text:
                return run
            run.answer("finish").end()
            return None

        try:
            wait_for(lambda: accepts(port) and probe.get("/readyz").is_success, timeout=60)
            run = wait_for(on_the_replica, timeout=60)
            device.ignored.add(40)
            replica.terminate()
            assert replica.wait(30) == 0
        finally:
            replica.kill()
    assert (run.until(lambda run: run["cleanup_problem"])["ended"], device.output.fixed) == (
        None,
        12,
    )
    device.ignored.clear()
    assert run.end() == ("aborted", "device-server is stopping", None)
    assert device.output.fixed is None


def test_a_kill_in_the_middle_of_loop_tests(shop):
    plain, cut_off, replaced = (fixed_at_12(shop, tag) for tag in ("FT-1", "FT-2", "FT-5"))
    swapped = shop.ada.start("D-1", "stroke")
    swapped.question()
    shop.platform.signal_child("device-server", signal.SIGKILL)
    shop["FT-2"].faults.add(Fault.SILENT)
    shop.gateway.remove(shop["FT-5"])
    shop.devices["FT-5"] = spare = HartDevice("FT-5", device_id=99, output=CurrentOutput(fixed=8))
    shop.gateway.add(spare)
    shop["D-1"].values["serial"] = 8

    lost = "the device-server that ran it has stopped answering"
    assert (plain.end(), shop["FT-1"].output.fixed) == (("aborted", lost, None), None)
    kinds = [kind for kind, _ in shop.events("FT-1", *LOOP_EVENTS, count=2)]
    assert kinds == ["cleanup_delayed", "cleanup_done"]
    for run, tag in ((replaced, "FT-5"), (swapped, "D-1")):
        problem = f"another device has taken the place of north/{tag}"
        assert run.end() == ("cleanup_failed", lost, problem)
    assert (spare.output.fixed, spare.asked[40], shop.damper("D-1")) == (8, 0, (1, 9, 80))

    cut_off.until(lambda run: "fix_current" in (run["cleanup_problem"] or ""))
    assert "locked by Ada" in shop.bob.ask("PUT", "/locks/north/FT-2", status=409)
    shop["FT-2"].faults.clear()
    assert (cut_off.end(), shop["FT-2"].output.fixed) == (("aborted", lost, None), None)


def test_stopping_the_platform_cleans_up_first(shop):
    fixed_at_12(shop, "FT-1")
    assert shop.platform.stop() == 0
    assert shop["FT-1"].output.fixed is None
