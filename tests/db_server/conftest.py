import secrets

import pytest
import pytest_asyncio
from argon2 import PasswordHasher

from db_server.rig import Rig
from fieldloom_db_server._accounts import _passwords
from support.broker import Broker
from support.postgres import empty_database


@pytest.fixture(scope="module", autouse=True)
def _cheap_hashes():
    """A db-server in a process of its own still uses the real setting."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_passwords, "_HASHER", PasswordHasher(time_cost=1, memory_cost=64))
        yield


@pytest.fixture
def rig(broker, bus, database_url, tmp_path):
    """An empty database and broker. The test starts db-server itself."""
    return Rig(broker, bus, database_url, tmp_path)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def db(postgres_url, tmp_path_factory):
    """A running db-server that a module's tests share, each under its own `site` or `name`."""
    folder = tmp_path_factory.mktemp("db-server")
    broker = Broker(folder)
    broker.start()
    try:
        with empty_database(postgres_url) as url:
            async with broker.connect() as bus:
                rig = Rig(broker, bus, url, folder)
                async with rig.serve():
                    yield rig
    finally:
        broker.kill()


@pytest.fixture
def site():
    return f"site-{secrets.token_hex(4)}"


@pytest.fixture
def name():
    return f"user-{secrets.token_hex(4)}"
