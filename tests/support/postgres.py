"""A real PostgreSQL: the embedded one, or the server that FIELDLOOM_TEST_DATABASE_URL names."""

import asyncio
import contextlib
import os
import secrets
import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import psycopg
import pytest

from fieldloom_cli._supervisor import EmbeddedPostgres, Log, reserved_port
from support.waiting import wait_for


class Postgres:
    """An embedded server that keeps its port and its data from one `start` to the next."""

    def __init__(self, folder, port):
        self.folder = folder
        self.port = port
        self.log = Log(folder / "postgres.log")
        self.process = None
        self._server = EmbeddedPostgres(folder / "postgres", port, durable=False)
        self.url = self._server.url
        # A thread of its own lets async tests call in. The server ends when this thread does.
        self._thread = ThreadPoolExecutor(1)

    def start(self):
        self.process = self._run(self._server.launch(self.log))
        wait_for(
            lambda: self._server.accepts_connections() or self.process.poll() is not None,
            timeout=60,
            what="PostgreSQL",
        )
        assert self.process.poll() is None, self.log.path.read_text()

    def stop(self):
        """An orderly shutdown, which disconnects the clients."""
        self._end(signal.SIGINT)

    def kill(self):
        """SIGKILL for the server and all its backends."""
        self._end(signal.SIGKILL)

    def close(self):
        if self.process is not None:
            self._end(signal.SIGQUIT)
        self._thread.shutdown()

    def _end(self, number):
        self.process.send_signal(number)
        self.process.send_signal(signal.SIGCONT)
        self.process.wait(60)
        self._run(self._server.clear_leftovers())

    def _run(self, coroutine):
        return self._thread.submit(asyncio.run, coroutine).result()


@contextlib.contextmanager
def running_postgres(folder):
    with reserved_port() as port, contextlib.closing(Postgres(folder, port)) as server:
        server.start()
        yield server


@contextlib.contextmanager
def empty_database(server_url):
    """The URL of a new database on that server, which is dropped afterwards."""
    name = f"fieldloom_test_{secrets.token_hex(6)}"
    with psycopg.connect(server_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    parts = urlsplit(server_url)
    try:
        yield f"{parts.scheme}://{parts.netloc}/{name}" + (f"?{parts.query}" if parts.query else "")
    finally:
        with psycopg.connect(server_url, autocommit=True) as connection:
            connection.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(scope="session")
def postgres_url(tmp_path_factory):
    """The server that tests share. Use `database_url` or `empty_database` to store anything."""
    if outside := os.environ.get("FIELDLOOM_TEST_DATABASE_URL"):
        yield outside
    else:
        with running_postgres(tmp_path_factory.mktemp("postgres")) as server:
            yield server.url


@pytest.fixture
def database_url(postgres_url):
    with empty_database(postgres_url) as url:
        yield url


@pytest.fixture
def own_postgres(tmp_path_factory):
    """A running embedded server for one test to stop, kill and start. Its database is empty."""
    with running_postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server
