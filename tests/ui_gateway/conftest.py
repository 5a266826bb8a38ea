"""A real broker, PostgreSQL, db-server and ui-gateway, with a stand-in for the field."""

import asyncio
import contextlib
import json
import os
import secrets
import subprocess
import uuid
from types import SimpleNamespace

import httpx
import pytest
from websockets.asyncio.client import connect

from fieldloom.bus import BusError, methods, subjects
from fieldloom.clock import SECOND_US, now_us
from fieldloom.names import fold
from fieldloom.readings import Kind, PointInfo
from fieldloom.samples import Batch, Group, Layout, encode_batch
from fieldloom.v1 import devices_pb2, samples_pb2
from fieldloom_ui_gateway import SERVICE
from support.broker import Broker
from support.commands import SCRIPTS
from support.ports import accepts, free_port
from support.postgres import empty_database
from support.waiting import wait_for

PASSWORD = "correct horse"
_KINDS = {bool: Kind.BOOLEAN, int: Kind.INTEGER, str: Kind.TEXT}


class Client(httpx.AsyncClient):
    """Paths are relative to /api/v1."""

    def __init__(self, port, token=None, address=None):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.origin = f"http://127.0.0.1:{port}"
        self.token = token
        # Loading certificates would take most of a test's time, and none is needed.
        super().__init__(
            base_url=f"{self.origin}/api/v1",
            headers=headers,
            timeout=30,
            trust_env=False,
            transport=httpx.AsyncHTTPTransport(verify=False, local_address=address),
        )

    def websocket(self, path, **options):
        if self.token:
            options["additional_headers"] = {"Authorization": f"Bearer {self.token}"}
        elif self.cookies:
            cookies = "; ".join(f"{name}={value}" for name, value in self.cookies.items())
            options["additional_headers"] = {"Cookie": cookies}
            options.setdefault("origin", self.origin)
        return connect(f"ws{self.origin[4:]}/api/v1{path}", proxy=None, **options)

    @contextlib.asynccontextmanager
    async def watching(self, *names, **options):
        async with self.websocket("/live", **options) as socket:
            live = Live(socket)
            await live.send("watch", names)
            try:
                yield live
            finally:
                socket.transport.abort()  # A close would wait behind the frames not read.

    async def sign_in(self, name, password=PASSWORD):
        response = await self.post("/session", json={"name": name, "password": password})
        self.headers["X-Requested-With"] = "fieldloom"
        return response


class Live:
    """A client of /api/v1/live."""

    def __init__(self, socket):
        self.socket = socket
        self._unread = []

    async def send(self, kind, names):
        await self.socket.send(json.dumps({"type": kind, "names": list(names)}))

    async def next(self):
        """The next reading or error."""
        async with asyncio.timeout(30):
            while not self._unread:
                frame = json.loads(await self.socket.recv(), parse_constant=pytest.fail)
                if frame["type"] != "heartbeat":
                    self._unread = frame.get("items", [frame])[::-1]
        return self._unread.pop()

    async def by_name(self, count):
        return {item["name"]: item for item in [await self.next() for _ in range(count)]}


class Field:
    """Plays an RTU and device-server for one site, on the real bus."""

    def __init__(self, bus, site):
        self.bus = bus
        self.site = site
        self.rtus = []
        self.devices = []
        self.forgotten = []
        self.cache = {}
        self.listings = []
        self.reads = []
        self.failure = None
        self.answering = asyncio.Event()
        self.answering.set()

    async def serve(self):
        await self.bus.serve(methods.LIST_DEVICES, self._list)
        await self.bus.serve(methods.READ_POINTS, self._read)
        await self.bus.serve(methods.LIST_RTUS, self._list_rtus)
        await self.bus.serve(methods.FORGET, self._forget)
        await self.bus.request(methods.LIST_DEVICES, devices_pb2.ListDevicesRequest())

    def poll(self, tag, values, *, statuses=None, time_us=None, valid_s=600, unit="bar"):
        """Put values into the cache, and return the batch that would be published."""
        layout = Layout(
            PointInfo(name, unit, _KINDS.get(type(value), Kind.FLOAT64))
            for name, value in values.items()
        )
        time_us = time_us or now_us()
        columns = layout.pack(list(values.values()), statuses)
        until_us = time_us + int(valid_s * SECOND_US)
        group = Group(tag, layout, columns, time_us, until_us, time_us, b"\1" * len(layout))
        for column in range(len(layout)):
            reading = group.reading(self.site, column)
            self.cache[fold(reading.name)] = reading
        return Batch(uuid.uuid4().hex, self.site, "rtu-1", [group])

    async def publish(self, batch):
        message = samples_pb2.SampleBatch.FromString(encode_batch(batch))
        await self.bus.publish(subjects.samples(self.site, "rtu-1"), message)

    async def send(self, tag, values, **options):
        batch = self.poll(tag, values, **options)
        await self.publish(batch)
        return batch

    async def _list(self, request):
        self.listings.append(request)
        devices = [
            device
            for device in self.devices
            if fold(request.tag) in ("", fold(device.tag))
            and fold(request.rtu) in ("", fold(device.rtu))
            and fold(request.group) in ("", *map(fold, device.groups))
        ]
        devices, cursor = _page(devices, request)
        return devices_pb2.ListDevicesResponse(devices=devices, next_cursor=cursor)

    async def _list_rtus(self, request):
        rtus, cursor = _page(self.rtus, request)
        return devices_pb2.ListRtusResponse(rtus=rtus, next_cursor=cursor)

    async def _forget(self, request):
        self.forgotten.append(request)
        return await self._answer(devices_pb2.ForgetResponse())

    async def _read(self, request):
        self.reads.append(list(request.names))
        response = devices_pb2.ReadPointsResponse()
        for name in request.names:
            reading = self.cache.get(fold(name))
            response.results.add(name=name, reading=reading and reading.to_proto())
        return await self._answer(response)

    async def _answer(self, response):
        await self.answering.wait()
        if self.failure is not None:
            raise BusError(self.failure, "the cause")
        return response


def _page(items, request):
    sites = {fold(site) for site in request.sites}
    items = [item for item in items if request.all_sites or fold(item.site) in sites]
    start = int(request.cursor or 0)
    end = start + (request.limit or 1000)
    return items[start:end], str(end) if end < len(items) else ""


@contextlib.contextmanager
def _serving(service, broker, folder, **settings):
    port = free_port()
    settings |= {"nats_url": broker.url, "nats_token": broker.token, "http_port": port}
    variables = {f"FIELDLOOM_{name.upper()}": str(value) for name, value in settings.items()}
    with (folder / f"{service}.log").open("w") as log:
        process = subprocess.Popen(
            [SCRIPTS / "fieldloom", "serve", service], env=os.environ | variables, stderr=log
        )
    try:
        yield port
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def centre(postgres_url, tmp_path_factory):
    """Shared by the tests, each of which has its own site and users."""
    folder = tmp_path_factory.mktemp("centre")
    (folder / "password").write_text(PASSWORD)
    broker = Broker(folder)
    with contextlib.ExitStack() as stack:
        broker.start()
        stack.callback(broker.kill)
        settings = {
            "database_url": stack.enter_context(empty_database(postgres_url)),
            "admin_password_file": folder / "password",
        }
        db_port = stack.enter_context(_serving("db-server", broker, folder, **settings))
        port = stack.enter_context(
            _serving("ui-gateway", broker, folder, trusted_proxies="127.0.0.1")
        )
        wait_for(lambda: accepts(db_port) and accepts(port), timeout=60)
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=30) as http:
            wait_for(lambda: http.get(f"http://127.0.0.1:{db_port}/readyz").is_success)
            wait_for(lambda: "db-server" not in http.get("/readyz").json()["problems"])
            http.post("/api/v1/session", json={"name": "admin", "password": PASSWORD})
            created = http.post(
                "/api/v1/tokens", json={"label": "tests"}, headers={"X-Requested-With": "fieldloom"}
            )
        log = folder / "ui-gateway.log"
        yield SimpleNamespace(broker=broker, port=port, token=created.json()["token"], log=log)


@pytest.fixture
async def client():
    """`client(port, token)` makes a client, which is closed after the test."""
    async with contextlib.AsyncExitStack() as stack:

        def make(port, token=None, address=None):
            made = Client(port, token, address)
            stack.push_async_callback(made.aclose)
            return made

        yield make


@pytest.fixture
def admin(centre, client):
    """An admin of every site. The test fails if it made the gateway log an error."""
    before = centre.log.stat().st_size
    yield client(centre.port, centre.token)
    assert b'"level": "error"' not in centre.log.read_bytes()[before:]


@pytest.fixture
def stranger(centre, client, admin):
    return client(centre.port)


@pytest.fixture
def new_user(centre, client, admin):
    """`await new_user({site: role})` gives a signed-in browser, with the user's `name`."""

    async def make(roles):
        browser = client(centre.port)
        browser.name = f"Zoë {secrets.token_hex(4)}"
        browser.password = PASSWORD
        grants = [{"site": site, "role": role} for site, role in roles.items()]
        user = {"name": browser.name, "password": PASSWORD, "grants": grants}
        assert (await admin.post("/users", json=user)).status_code == 201
        assert (await browser.sign_in(browser.name)).status_code == 200
        return browser

    return make


@pytest.fixture
def play_field():
    async def play(bus, site):
        field = Field(bus, site)
        await field.serve()
        return field

    return play


@pytest.fixture
async def field(centre, play_field):
    async with centre.broker.connect() as bus:
        yield await play_field(bus, f"Süd {secrets.token_hex(4)}")


@pytest.fixture
def replica(centre, field):
    """`async with replica(**settings) as runtime` runs a second gateway in the test's process."""
    return lambda **settings: centre.broker.run(SERVICE, **settings)


@pytest.fixture
def detail():
    """`detail(response, status)` checks that it is problem details, and returns their text."""

    def check(response, status):
        body = response.content if isinstance(response, httpx.Response) else response.body
        assert response.status_code == status, body
        assert response.headers["content-type"] == "application/problem+json"
        problem = json.loads(body)
        assert set(problem) == {"type", "title", "status", "detail"}
        assert problem["status"] == status
        return problem["detail"]

    return check
