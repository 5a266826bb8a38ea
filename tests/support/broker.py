"""A real nats-server with JetStream, on loopback."""

import contextlib
import secrets
import subprocess

import pytest

from fieldloom.bus import Bus
from fieldloom.runtime import running
from support.commands import SCRIPTS
from support.ports import accepts, free_port
from support.waiting import eventually, wait_for


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self.port = free_port()
        self.url = f"nats://127.0.0.1:{self.port}"
        self.token = secrets.token_hex(8)
        self.process = None

    def start(self):
        listening = ["-a", "127.0.0.1", "-p", str(self.port), "--auth", self.token]
        storing = ["-js", "-sd", self.folder, "-l", self.folder / "log"]
        self.process = subprocess.Popen([SCRIPTS / "nats-server", *listening, *storing])
        wait_for(lambda: accepts(self.port), what="nats-server")

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.asynccontextmanager
    async def connect(self):
        async with Bus([self.url], token=self.token, name="test") as bus:
            await eventually(lambda: bus.connected)
            yield bus

    @contextlib.asynccontextmanager
    async def run(self, service, *, wait=True, **settings):
        """Run a service on the test's event loop, and wait until it is ready."""
        settings = service.settings(nats_url=self.url, nats_token=self.token, **settings)
        async with running(service, settings) as runtime:
            if wait:
                await eventually(lambda: _is_ready(runtime), what=service.name)
            yield runtime


def _is_ready(runtime):
    assert runtime.unready() == {}
    return True


@pytest.fixture
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("nats"))
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
async def bus(broker):
    async with broker.connect() as bus:
        yield bus
