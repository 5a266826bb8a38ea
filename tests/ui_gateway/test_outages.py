import asyncio
import contextlib

import psycopg
import pytest
from websockets.exceptions import ConnectionClosed

import fieldloom_db_server
from fieldloom_ui_gateway import SERVICE
from support.waiting import eventually

NAME = "north/PT-1/pv"


@pytest.fixture
def db_server(broker, database_url, tmp_path):
    (tmp_path / "password").write_text("correct horse")
    return lambda: broker.run(
        fieldloom_db_server.SERVICE,
        database_url=database_url,
        admin_password_file=tmp_path / "password",
    )


async def test_ready_needs_the_bus_and_both_servers(broker, bus, db_server, play_field, client):
    async with broker.run(SERVICE, wait=False) as runtime:
        probe = client(runtime.http_port)

        async def missing(*names):
            async def found():
                response = await probe.get(f"{probe.origin}/readyz")
                assert sorted(response.json()["problems"]) == sorted(names)
                return response

            return (await eventually(found)).status_code

        assert await missing("db-server", "device-server") == 503
        await play_field(bus, "north")
        assert await missing("db-server") == 503
        async with db_server():
            assert await missing() == 200
        broker.kill()
        assert await missing("bus", "db-server", "device-server") == 503


async def test_reading_goes_on_while_db_server_restarts(
    broker, bus, db_server, play_field, client, detail
):
    field = await play_field(bus, "north")
    field.poll("PT-1", {"pv": 1.0})
    async with contextlib.AsyncExitStack() as stack:
        async with db_server():
            patient = await stack.enter_async_context(broker.run(SERVICE))
            strict = await stack.enter_async_context(broker.run(SERVICE, credential_grace="0s"))
            user = client(patient.http_port)
            await user.sign_in("admin")
            token = (await user.post("/tokens", json={"label": "x"})).json()["token"]
            live = await stack.enter_async_context(user.watching(NAME))
            cut = await stack.enter_async_context(client(strict.http_port, token).watching())
            await live.next()

        with pytest.raises(ConnectionClosed) as closed:
            await cut.next()
        assert closed.value.rcvd.code == 1013
        await field.send("PT-1", {"pv": 2.0})
        assert (await live.next())["value"] == 2.0
        assert (await user.get(f"/points/{NAME}")).json()["value"] == 2.0
        for refused in (
            await user.post("/tokens", json={"label": "x"}),
            await client(patient.http_port, token).get("/session"),
            await client(patient.http_port).sign_in("admin"),
        ):
            assert "db-server" in detail(refused, 503)

        async with db_server():
            assert (await user.post("/tokens", json={"label": "x"})).status_code == 201


async def test_live_values_heal_after_the_broker_restarts(
    broker, bus, db_server, play_field, client
):
    field = await play_field(bus, "north")
    field.poll("PT-1", {"pv": 1.0})
    async with db_server(), broker.run(SERVICE) as runtime:
        user = client(runtime.http_port)
        await user.sign_in("admin")
        async with user.watching(NAME) as live:
            await live.next()
            broker.kill()
            await eventually(lambda: not runtime.bus.connected)
            field.poll("PT-1", {"pv": 2.0})
            await live.socket.recv()  # A heartbeat, so the outage lasts long enough to be seen.
            broker.start()
            assert (await live.next())["value"] == 2.0
            await field.send("PT-1", {"pv": 3.0})
            assert (await live.next())["value"] == 3.0


async def test_no_record_no_change_and_an_outcome_waits_for_db_server(
    broker, bus, db_server, database_url, play_field, client, detail
):
    field = await play_field(bus, "north")
    async with contextlib.AsyncExitStack() as stack:
        async with db_server():
            user = client((await stack.enter_async_context(broker.run(SERVICE))).http_port)
            await user.sign_in("admin")
            with psycopg.connect(database_url) as connection:
                connection.execute("ALTER TABLE fieldloom.audit RENAME TO mislaid")
                connection.commit()
                assert "nothing was done" in detail(await user.delete("/rtus/north/r"), 503)
                assert field.forgotten == []
                connection.execute("ALTER TABLE fieldloom.mislaid RENAME TO audit")
            field.answering.clear()
            forgetting = asyncio.create_task(user.delete("/rtus/north/r"))
            await eventually(lambda: field.forgotten)
        field.answering.set()
        assert (await forgetting).status_code == 204

        async def recorded():
            items = (await user.get("/audit?site=north")).json()["items"]
            return [item["outcome"] for item in items] == ["requested", "done"]

        async with db_server():
            await eventually(recorded)
