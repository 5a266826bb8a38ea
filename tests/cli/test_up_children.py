"""Supervision, on small shell scripts that misbehave in known ways."""

import asyncio
import contextlib
import json
import os
import signal
import socket

import pytest

from fieldloom.errors import FieldloomError
from fieldloom_cli._supervisor import Log, reserved_port
from fieldloom_cli._supervisor._child import Program, Stage
from fieldloom_cli._supervisor._family import Family, family_tasks
from fieldloom_cli._supervisor._processes import spawn
from fieldloom_cli._supervisor._progress import Progress
from fieldloom_cli._supervisor._state import ProcessEntry, claimed_state, file_name
from support.waiting import eventually

IDLE = "echo ready; while :; do sleep 0.05; done"


@pytest.fixture
def state(tmp_path):
    with claimed_state(tmp_path / "state") as state:
        yield state


def script(state, name, text, stage=Stage.PRODUCERS):
    log = Log(state.logs / f"{name}.log")

    async def launch(log):
        return spawn(["/bin/sh", "-c", text], {**os.environ, "STATE": str(state.path)}, log)

    async def problem(_):
        return None if "ready" in log.path.read_text() else "warming up"

    return Program(name, log, None, launch, problem, stage)


@contextlib.asynccontextmanager
async def running(state, *programs, **limits):
    family = Family(state, Progress(), **limits)
    try:
        async with family_tasks() as tasks:
            children = [family.start(program, tasks) for program in programs]
            await family.wait_ready()
            yield children
            for task in asyncio.all_tasks():
                if task.get_name() in [program.name for program in programs]:
                    task.cancel()
        await family.stop()
    finally:
        await family.kill()


async def test_a_child_that_keeps_dying_is_restarted_ever_more_slowly(state, capsys):
    text = f'if [ -e "$STATE/broken" ]; then echo "no such file" >&2; exit 3; fi; {IDLE}'
    async with running(state, script(state, "a", text)) as (child,):
        (state.path / "broken").touch()
        os.kill(first := child.pid, signal.SIGKILL)
        await eventually(lambda: child.program.log.path.read_text().count("no such file") == 2)
        await eventually(lambda: child.pid is None)
        (state.path / "broken").unlink()
        assert await eventually(lambda: child.pid) != first
        listed = json.loads((state.path / "processes.json").read_text())
        assert listed == {"processes": [{"name": "a", "pid": child.pid, "port": None}]}
    assert capsys.readouterr().out.splitlines()[1:4] == [
        "a stopped (ended by SIGKILL); restarting it in 0.25 s",
        "a stopped (no such file); restarting it in 0.5 s",
        "a stopped (no such file); restarting it in 1 s",
    ]


async def test_children_stop_in_order_and_a_deaf_one_is_killed(state, capsys):
    def polite(name, stage):
        return script(state, name, f"trap 'echo {name} >>$STATE/order; exit' TERM; {IDLE}", stage)

    programs = [
        polite("server", Stage.SERVERS),
        polite("storage", Stage.STORAGE),
        polite("producer", Stage.PRODUCERS),
        script(state, "deaf", f"trap '' TERM; {IDLE}"),
    ]
    async with running(state, *programs, grace=2) as children:
        os.kill(children[2].pid, signal.SIGSTOP)
    assert (state.path / "order").read_text().split() == ["producer", "storage", "server"]
    assert [child.pid for child in children] == [None] * 4
    assert "deaf did not stop within 2 s, and is killed" in capsys.readouterr().out


async def test_a_child_that_never_gets_ready_is_named_with_its_cause(state):
    warning = '{"level": "warning", "event": "trying again", "cause": "wrong password"}'
    program = script(state, "slow", f"echo '{warning}'; echo started; sleep 100")
    with pytest.raises(FieldloomError, match=r"slow is not ready .* warming up \(wrong password\)"):
        async with running(state, program, patience=1):
            pass


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        ('{"level": "info", "event": "started"}\nport 1 is in use\n', "port 1 is in use"),
        ('{"level": "info", "event": "started"}\n', ""),
        (
            "[1] 2026/01/01 [FTL] Can't start JetStream\n[1] [INF] Exiting\n",
            "Can't start JetStream",
        ),
        (
            "[7] FATAL:  could not write: No space\n[7] PANIC:  cannot abort\n",
            "could not write: No space",
        ),
        ("clear \x1b[2Jscreen\n", "clear [2Jscreen"),
        ("", ""),
    ],
)
def test_the_cause_of_an_end_comes_from_that_run_alone(tmp_path, output, cause):
    log = Log(tmp_path / "a.log")
    log.path.write_text("FATAL:  an earlier run's\n")
    with log.open() as file:
        file.write(output.encode())
    assert log.last_words() == cause


def test_a_log_stays_bounded_and_keeps_its_newest_lines(tmp_path):
    log = Log(tmp_path / "a.log", limit=1000)
    with log.open() as child:
        for number in range(2000):
            os.write(child.fileno(), b"%d\n" % number)
            if number % 70 == 0:
                log.trim()
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) < 2500
    kept = (tmp_path / "a.log.1").read_text() + log.path.read_text()
    numbers = [int(line) for line in kept.splitlines()]
    assert numbers == list(range(2000 - len(numbers), 2000))
    assert len(numbers) > 150


def test_a_reserved_port_is_given_to_no_one_else_but_a_child_can_listen():
    with contextlib.ExitStack() as held:
        ports = {held.enter_context(reserved_port()) for _ in range(200)}
        assert len(ports) == 200
        for _ in range(2000):
            with socket.create_server(("127.0.0.1", 0)) as other:
                assert other.getsockname()[1] not in ports
        socket.create_server(("127.0.0.1", ports.pop())).close()


def test_only_true_leftovers_of_an_earlier_run_are_killed(tmp_path):
    log = Log(tmp_path / "log")
    with claimed_state(tmp_path) as state:
        leftover = spawn(["sleep", "100"], os.environ, log, inherit=[state.children_lock])
        stranger = spawn(["sleep", "100"], os.environ, log)
        state.list_processes([ProcessEntry("a", p.pid, None) for p in (stranger, leftover)])
        listing = (tmp_path / "processes.json").read_text()
    (tmp_path / "processes.json").write_text(listing)
    with leftover, stranger, claimed_state(tmp_path):
        survived = stranger.poll() is None
        stranger.terminate()
        assert leftover.wait(20) == -signal.SIGKILL
        assert survived
        assert stranger.wait(20) == -signal.SIGTERM


def test_any_names_give_distinct_file_names():
    long = "é" * 127
    names = [("a.b", "c"), ("a", "b.c"), ("..", "x y"), (long + "1", long), (long + "2", long)]
    files = {file_name(*pair) for pair in names}
    assert len(files) == len(names)
    assert all(len(file) <= 100 and file.isascii() and file[0] != "." for file in files)
