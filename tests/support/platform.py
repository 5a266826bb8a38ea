"""The whole platform, run by the real `fieldloom up`."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
from pathlib import Path

import httpx
import psutil
import pytest

from support.commands import SCRIPTS
from support.waiting import wait_for


class Platform:
    """`with Platform(folder, site_file) as platform:` starts it and waits until it is ready.

    With no site file it runs the demo plant. Once ready it has `url`, `token`, the admin's
    `password`, and `http`, a client that sends the token. It keeps its state folder and its port
    from one start to the next. `options` go to `subprocess.Popen`.
    """

    def __init__(
        self, folder, *site_files, state="state", port=0, env=None, command=None, **options
    ):
        self.folder = Path(folder)
        self.state = self.folder / state
        self.site_files = site_files
        self.port = port
        self.env = env or {}
        self.command = command or [SCRIPTS / "fieldloom", "up"]
        self.process = self.url = self.token = self.password = self.http = None
        self._options = options
        self._output = self.folder / f"up-{id(self):x}.txt"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *exception):
        self.close()

    @property
    def output(self):
        """What the latest `up` has printed, on both streams."""
        return self._output.read_text()

    def launch(self):
        """Start `up` without waiting."""
        with self._output.open("w") as output:
            self.process = subprocess.Popen(
                [*self.command, *self.site_files, "--state", self.state, "--port", str(self.port)],
                cwd=self.folder,
                env={**os.environ, **self.env},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
                **self._options,
            )
        return self

    def start(self):
        return self.launch().wait_ready()

    def wait_ready(self):
        wait_for(
            lambda: "Ctrl-C" in self.output or self.process.poll() is not None,
            timeout=100,
            what="fieldloom up",
        )
        assert self.process.poll() is None, self.output
        client = json.loads((self.state / "client.json").read_text())
        self.url, self.token = client["url"], client["token"]
        self.port = httpx.URL(self.url).port
        shown = re.search(r"with the password (\S+)", self.output)
        self.password = shown and shown[1]
        if self.http is not None:
            self.http.close()
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=20,
            trust_env=False,
        )
        return self

    def stop(self, number=signal.SIGTERM):
        """Ask for an orderly stop, and return the exit status."""
        self.process.send_signal(number)
        return self.process.wait(60)

    def kill(self):
        """SIGKILL for `up` itself."""
        self.stop(signal.SIGKILL)

    def close(self):
        if self.http is not None:
            self.http.close()
        if self.process is not None:
            try:
                self.stop()
            finally:
                self.kill()

    def children(self):
        """The entries of processes.json by name: `postgres`, `rtu-edge/SITE/RTU` and so on."""
        try:
            listing = json.loads((self.state / "processes.json").read_text())
        except FileNotFoundError:
            return {}
        return {entry["name"]: entry for entry in listing["processes"]}

    def child(self, name):
        """One entry. `rtu-edge` will do where there is only one."""
        found = [e for n, e in self.children().items() if name in (n, n.partition("/")[0])]
        assert len(found) == 1, f"{name} is not one of {list(self.children())}"
        return found[0]

    def pid(self, name):
        return self.child(name)["pid"]

    def signal_child(self, name, number):
        os.kill(self.pid(name), number)

    def kill_child(self, name):
        """SIGKILL a child, and wait until `up` has started another in its place."""
        os.kill(old := self.pid(name), signal.SIGKILL)
        wait_for(lambda: self.pid(name) not in (old, None), timeout=40, what=f"a new {name}")

    def log(self, name):
        return (self.state / "logs" / f"{name}.log").read_text()

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def get(self, path, **parameters):
        """The JSON of a route under /api/v1. A failure is an assertion, so `wait_for` retries."""
        try:
            answer = self.http.get(f"/api/v1/{path}", params=parameters)
        except httpx.TransportError as error:
            raise AssertionError(f"GET {path}: {error!r}") from error
        assert answer.status_code == 200, f"GET {path}: {answer.status_code} {answer.text}"
        return answer.json()


def still_running(processes):
    """A zombie does not count: not every container has a first process that reaps."""
    alive = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


@pytest.fixture
def open_folder():
    """A folder that other users can reach, which `tmp_path` is not."""
    with tempfile.TemporaryDirectory(prefix="fieldloom-test-", dir="/tmp") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo plant, shared by all tests: leave it as you found it."""
    with Platform(tmp_path_factory.mktemp("demo")) as platform:
        yield platform
