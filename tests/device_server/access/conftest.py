"""The centre as real processes, with two replicas of device-server. Each test has its own site."""

import contextlib
import json
import os
import secrets
import subprocess
from types import SimpleNamespace

import httpx
import pytest
from websockets.asyncio.client import connect

import fieldloom_rtu_edge
from fieldloom.runtime import running
from fieldloom_sim import HartDevice, HartIpServer, Measurement
from support.broker import Broker
from support.commands import SCRIPTS
from support.edge import write_site
from support.ports import accepts, free_port
from support.postgres import empty_database
from support.waiting import eventually, wait_for

PASSWORD = "correct horse"


@contextlib.contextmanager
def _serving(service, broker, log, **settings):
    port = free_port()
    settings |= {"nats_url": broker.url, "nats_token": broker.token, "http_port": port}
    variables = {f"FIELDLOOM_{name.upper()}": str(value) for name, value in settings.items()}
    with log.open("a") as stream:
        command = [SCRIPTS / "fieldloom", "serve", service]
        process = subprocess.Popen(command, env=os.environ | variables, stderr=stream)
    try:
        yield port
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="session")
def replicated(postgres_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replicated")
    (folder / "password").write_text(PASSWORD)
    broker, log = Broker(folder), folder / "services.log"
    with contextlib.ExitStack() as stack:
        broker.start()
        stack.callback(broker.kill)
        database_url = stack.enter_context(empty_database(postgres_url))
        storing = {"database_url": database_url, "admin_password_file": folder / "password"}
        ports = [stack.enter_context(_serving("db-server", broker, log, **storing))]
        for service in ("device-server", "device-server", "ui-gateway"):
            ports.append(stack.enter_context(_serving(service, broker, log)))
        url = f"http://127.0.0.1:{ports[-1]}"
        with httpx.Client(base_url=url, trust_env=False, timeout=30) as http:
            for port in ports:
                probe = f"http://127.0.0.1:{port}/readyz"
                wait_for(lambda p=port, u=probe: accepts(p) and http.get(u).is_success, timeout=90)
            http.post("/api/v1/session", json={"name": "admin", "password": PASSWORD})
            created = http.post(
                "/api/v1/tokens", json={"label": "tests"}, headers={"X-Requested-With": "fieldloom"}
            )
        token = created.json()["token"]
        yield SimpleNamespace(broker=broker, url=url, token=token, log=log, database=database_url)


class Site:
    """One site, as an admin reaches it through the API."""

    def __init__(self, centre, folder, stack):
        self.centre, self.folder, self._stack = centre, folder, stack
        self.name = f"Süd {secrets.token_hex(4)}"
        self.http = self._client({"Authorization": f"Bearer {centre.token}"})

    def _client(self, headers):
        client = httpx.AsyncClient(
            base_url=f"{self.centre.url}/api/v1",
            headers=headers,
            timeout=60,
            trust_env=False,
            transport=httpx.AsyncHTTPTransport(verify=False),
        )
        self._stack.push_async_callback(client.aclose)
        return client

    async def user(self, role):
        client, name = self._client({"X-Requested-With": "fieldloom"}), f"{role} of {self.name}"
        account = {"name": name, "password": PASSWORD}
        grants = [{"site": self.name, "role": role}]
        (await self.http.post("/users", json=account | {"grants": grants})).raise_for_status()
        (await client.post("/session", json=account)).raise_for_status()
        return client

    @contextlib.asynccontextmanager
    async def rtu(self, channels, *points, broker_url=None, **descriptions):
        """Runs until the block ends, and waits until both replicas give these points as good."""
        broker = self.centre.broker
        settings = fieldloom_rtu_edge.SERVICE.settings(
            nats_url=broker_url or broker.url,
            nats_token=broker.token,
            site_file=write_site(self.folder, channels, site=self.name, **descriptions),
        )

        async def known_everywhere():
            for point in points * (1 + 12 // len(points)):
                assert (await self.read(point))["quality"] == "good"
                assert (await self.get(f"/devices/{self.name}/{point.split('/')[0]}"))["rtu"]
            return True

        async with running(fieldloom_rtu_edge.SERVICE, settings):
            await eventually(known_everywhere, timeout=40)
            yield

    async def get(self, path, **query):
        answer = await self.http.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    async def read(self, point, **query):
        return await self.get(f"/points/{self.name}/{point}", **query)

    async def value(self, point, **query):
        return (await self.read(point, **query))["value"]

    async def parameters(self, tag, **query):
        page = await self.get(f"/devices/{self.name}/{tag}/parameters", **query)
        return {item["parameter"]: item for item in page["items"]}

    async def put(self, point, value, status=200, *, reason=None, key=None, by=None, **query):
        answer = await (by or self.http).put(
            f"/points/{self.name}/{point}",
            content=json.dumps({"value": value} | ({"reason": reason} if reason else {})),
            params=query,
            headers={"Content-Type": "application/json"}
            | ({"Idempotency-Key": key} if key else {}),
        )
        return _checked(answer, status)

    async def patch(self, tag, values, status=200, **more):
        path = f"/devices/{self.name}/{tag}/parameters"
        return _checked(await self.http.patch(path, json={"values": values} | more), status)

    async def add(self, tag, status=201, *, by=None, **body):
        body |= {"site": self.name, "tag": tag}
        return _checked(await (by or self.http).post("/devices", json=body), status)

    async def changes(self, point):
        """As (old, new, source)."""
        page = await self.get("/transactions", point=f"{self.name}/{point}")
        return [(item["old"], item["new"], item["source"]) for item in page["items"]]

    async def audit(self):
        return (await self.get("/audit", site=self.name))["items"]

    async def outcomes(self):
        return [line["outcome"] for line in await self.audit()]

    @contextlib.asynccontextmanager
    async def watching(self, point):
        """Gives a function that waits for a reading with a value."""
        url = f"ws{self.centre.url[4:]}/api/v1/live"
        headers = {"Authorization": f"Bearer {self.centre.token}"}
        async with connect(url, proxy=None, additional_headers=headers) as socket:
            await socket.send(json.dumps({"type": "watch", "names": [f"{self.name}/{point}"]}))

            async def look(value):
                items = json.loads(await socket.recv()).get("items", ())
                return next((item for item in items if item["value"] == value), None)

            yield lambda value: eventually(lambda: look(value), timeout=40)


def _checked(answer, status):
    assert answer.status_code == status, answer.text
    if status >= 400:
        assert answer.headers["content-type"] == "application/problem+json"
    return answer.json()


@pytest.fixture
async def site(replicated, tmp_path):
    """The test fails if it made a service log an error."""
    before = replicated.log.stat().st_size
    async with contextlib.AsyncExitStack() as stack:
        yield Site(replicated, tmp_path, stack)
    written = replicated.log.read_bytes()[before:].decode()
    assert '"level": "error"' not in written, written


@pytest.fixture
async def transmitter():
    device = HartDevice("PT-1", [Measurement(5.0, "bar")], pv_range=(0, 10), descriptor="OLD")
    async with HartIpServer(device) as server:
        line = {"url": server.url, "discover": True, "writable": True, "timeout": "1s"}
        device.channels = {"hart": line}
        yield device
