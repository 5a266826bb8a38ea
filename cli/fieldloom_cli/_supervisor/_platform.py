"""The life of `fieldloom up`, from the site files to the last child's end."""

import asyncio
import contextlib
import ipaddress
import signal
import time
from collections.abc import Sequence
from pathlib import Path

import httpx

from fieldloom.bus import Bus, BusError
from fieldloom.errors import FieldloomError
from fieldloom.runtime import ServiceSettings, configure_logs, load_settings
from fieldloom.tasks import stop_tasks
from fieldloom_cli._supervisor._access import FIRST_USER, admin_token, first_password
from fieldloom_cli._supervisor._child import Stage
from fieldloom_cli._supervisor._devices import PlannedRtu, plan_rtus, survey
from fieldloom_cli._supervisor._family import Family, family_tasks
from fieldloom_cli._supervisor._first_readings import Deadlines, channel_problems, worth_waiting
from fieldloom_cli._supervisor._logs import printable
from fieldloom_cli._supervisor._ports import local_url, reserved_port
from fieldloom_cli._supervisor._programs import Programs
from fieldloom_cli._supervisor._progress import Progress
from fieldloom_cli._supervisor._rtus import Rtus
from fieldloom_cli._supervisor._state import StateFolder, claimed_state

_PATIENCE_S = 60.0
_SAME_REQUEST_S = 1.0


def run_platform(site_files: Sequence[Path], state: Path, host: str, port: int) -> None:
    """Run everything until SIGINT, SIGTERM or SIGHUP. With no site file, on the demo plant."""
    rtus = plan_rtus(site_files) if site_files else None
    load_settings(ServiceSettings)
    configure_logs("up", "error", "text")
    with claimed_state(state) as folder, reserved_port(host, port) as port:
        try:
            asyncio.run(_Platform(folder, site_files, host, port).run(rtus))
        except OSError as error:
            raise FieldloomError(
                f"cannot use {error.filename or state}: {error.strerror}"
            ) from None


class _StopRequests:
    def __init__(self) -> None:
        self.stop = asyncio.Event()
        self.hurry = asyncio.Event()
        self._since = 0.0
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            under_nohup = number is signal.SIGHUP and signal.getsignal(number) is signal.SIG_IGN
            if not under_nohup:
                loop.add_signal_handler(number, self._receive, number)

    def _receive(self, number: signal.Signals) -> None:
        if not self.stop.is_set():
            self._since = time.monotonic()
            self.stop.set()
        # A wrapper such as `timeout` delivers one request twice.
        elif number is signal.SIGINT and time.monotonic() > self._since + _SAME_REQUEST_S:
            self.hurry.set()


class _Platform:
    def __init__(
        self, state: StateFolder, site_files: Sequence[Path], host: str, port: int
    ) -> None:
        self._site_files = site_files
        self._state = state
        self._address = host, port
        self._url = local_url(host, port)
        self._restarted_at = time.monotonic() if state.admin_token.exists() else None
        self._progress = Progress()
        self._family = Family(state, self._progress, patience=_PATIENCE_S)

    async def run(self, rtus: Sequence[PlannedRtu] | None) -> None:
        requests = _StopRequests()
        self._progress.say(f"Starting Fieldloom in {self._state.path}")
        with contextlib.ExitStack() as ports:
            try:
                await _until(requests.stop, asyncio.create_task(self._supervise(rtus, ports)))
            finally:
                self._progress.done_waiting()
                self._progress.say("Stopping")
                with contextlib.suppress(OSError):
                    self._state.withdraw()
                try:
                    await _until(requests.hurry, asyncio.create_task(self._family.stop()))
                finally:
                    await self._family.kill()
        self._progress.say("Stopped")

    async def _supervise(
        self, rtus: Sequence[PlannedRtu] | None, ports: contextlib.ExitStack
    ) -> None:
        async with family_tasks() as tasks:
            tasks.create_task(self._family.trim_logs())
            # A proxy named in the environment must not get between us and our children.
            async with httpx.AsyncClient(trust_env=False, timeout=5) as http:
                programs = Programs(self._state, http, ports)
                edges = Rtus(self._state, programs, self._family)
                rtus = await self._start_children(programs, edges, rtus, tasks)
                token = programs.broker_token
                async with Bus([programs.broker_url], token=token, name="up") as bus:
                    await self._open(bus, edges, rtus, http)
                    await edges.follow(self._site_files or [programs.demo_site_file], bus, tasks)

    async def _start_children(
        self,
        programs: Programs,
        edges: Rtus,
        rtus: Sequence[PlannedRtu] | None,
        tasks: asyncio.TaskGroup,
    ) -> Sequence[PlannedRtu]:
        central = [
            programs.broker(),
            *programs.storage(),
            programs.service("ui-gateway", address=self._address),
            programs.service("device-server", stage=Stage.METHODS),
            *map(programs.service, ("scanner", "diagnostics")),
        ]
        simulator = self._family.start(programs.simulator(), tasks) if rtus is None else None
        for program in central:
            self._family.start(program, tasks)
        if simulator is not None:
            await self._family.wait_ready([simulator])
        if rtus is None:
            rtus = plan_rtus([programs.demo_site_file])
        edges.start(rtus, tasks, vital=True)
        await self._family.wait_ready()
        return rtus

    async def _open(
        self, bus: Bus, edges: Rtus, rtus: Sequence[PlannedRtu], http: httpx.AsyncClient
    ) -> None:
        """Wait until a client would be served, and then tell clients and the user."""
        began = time.monotonic()
        deadlines = Deadlines.after(began, self._restarted_at)
        token = ""
        while True:
            self._progress.waiting(["the devices"])
            try:
                token = token or await admin_token(bus, self._state)
                await edges.forget_former(bus)
                devices = await survey(bus, rtus)
                if devices.unlisted:
                    problem = f"device-server does not list {devices.unlisted[0]}"
                elif await worth_waiting(bus, devices, deadlines, time.monotonic()):
                    problem = "the devices have not been read"
                else:
                    # Only our own gateway knows this token, whoever else took the port.
                    headers = {"Authorization": f"Bearer {token}"}
                    answer = await http.get(f"{self._url}/api/v1/devices", headers=headers)
                    if answer.is_success:
                        password = await first_password(bus, self._state, token)
                        break
                    problem = f"{self._url} answers with status {answer.status_code}"
            except (BusError, httpx.HTTPError) as error:
                problem = str(error) or f"{self._url} does not answer"
            if time.monotonic() > began + _PATIENCE_S:
                raise FieldloomError(f"not ready after {_PATIENCE_S:g} s: {problem}")
            await asyncio.sleep(0.1)
        self._progress.done_waiting()
        self._state.announce(self._url, token)
        self._welcome(password, channel_problems(devices.channels))

    def _welcome(self, password: str | None, problems: Sequence[str]) -> None:
        say = self._progress.say
        say(f"Fieldloom is ready at {self._url}", "bold green")
        if password is not None:
            say(f"  Sign in as {FIRST_USER} with the password {password}", "bold")
        else:
            say("  Sign in with your own user name and password")
        say(f"  API token: {self._state.path / 'client.json'}")
        say(f"  Logs: {self._state.logs}")
        if not _is_loopback(host := self._address[0]):
            say(f"  It listens on {host} without TLS: passwords travel in the clear", "yellow")
        if problems:
            say("Not every channel works. Each is tried again until it does:", "yellow")
        for problem in problems:
            say(f"  {printable(problem)}", "yellow")
        say("Press Ctrl-C to stop.")


async def _until(event: asyncio.Event, work: asyncio.Task[None]) -> None:
    """Let `work` run until it ends, fails, or the event is set."""
    waiter = asyncio.create_task(event.wait())
    await asyncio.wait([work, waiter], return_when=asyncio.FIRST_COMPLETED)
    await stop_tasks([work, waiter])
    if not work.cancelled():
        work.result()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
