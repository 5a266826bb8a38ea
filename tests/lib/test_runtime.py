import asyncio
import json
import os
import signal
import socket
import subprocess

import httpx
import pytest

from fieldloom.bus import methods
from fieldloom.runtime import Service, ServiceSettings
from fieldloom.v1.users_pb2 import (
    ListUsersRequest,
    ListUsersResponse,
    SignInRequest,
    SignInResponse,
)
from support.commands import SCRIPTS, fieldloom
from support.ports import accepts, free_port
from support.waiting import eventually, wait_for


async def probe(runtime, path):
    async with httpx.AsyncClient() as client:
        return await client.get(f"http://127.0.0.1:{runtime.http_port}{path}")


async def start_nothing(runtime, settings):
    pass


async def test_readiness_follows_the_broker_and_health_does_not(broker):
    async with broker.run(Service("test", ServiceSettings, start_nothing)) as runtime:
        assert (await probe(runtime, "/readyz")).status_code == 200
        broker.kill()
        await eventually(runtime.unready)
        answer = await probe(runtime, "/readyz")
        assert (answer.status_code, list(answer.json()["problems"])) == (503, ["bus"])
        assert (await probe(runtime, "/healthz")).status_code == 200
        broker.start()
        await eventually(lambda: not runtime.unready())
        assert "fieldloom_bus_connected 1.0" in (await probe(runtime, "/metrics")).text


async def test_a_task_that_fails_is_started_again_and_shows_in_health(broker):
    calls = []

    async def flaky():
        calls.append(None)
        if len(calls) < 3:
            raise KeyError("a secret")

    async def start(runtime, settings):
        runtime.spawn("flaky", flaky)

    async with broker.run(Service("test", ServiceSettings, start)) as runtime:
        await eventually(lambda: len(calls) == 3)
        answer = await probe(runtime, "/healthz")
    assert answer.status_code == 503
    assert answer.json()["problems"] == {"flaky": "failed with KeyError"}


async def test_clean_up_runs_after_the_tasks_and_before_the_bus_closes(broker):
    order = []

    async def start(runtime, settings):
        async def work():
            try:
                await eventually(lambda: False)
            finally:
                order.append("task")

        runtime.spawn("work", work)
        runtime.cleanup.callback(lambda: order.append(("clean-up", runtime.bus.connected)))

    async with broker.run(Service("test", ServiceSettings, start)):
        pass
    assert order == ["task", ("clean-up", True)]


@pytest.mark.parametrize("service", ["scanner", "diagnostics"])
def test_a_service_process_logs_json_and_stops_cleanly(broker, service):
    port = free_port()
    settings = {
        "FIELDLOOM_NATS_URL": broker.url,
        "FIELDLOOM_NATS_TOKEN": broker.token,
        "FIELDLOOM_HTTP_PORT": str(port),
    }
    command = [SCRIPTS / "fieldloom", "serve", service]
    with subprocess.Popen(command, env=os.environ | settings, stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: accepts(port))
            wait_for(lambda: httpx.get(f"http://127.0.0.1:{port}/readyz", timeout=20).is_success)
        finally:
            process.send_signal(signal.SIGTERM)
        log = process.communicate()[1].decode()
    assert process.returncode == 0
    lines = [json.loads(line) for line in log.splitlines()]
    assert {line["service"] for line in lines} == {service}
    assert lines[-1]["event"] == "stopped"
    assert broker.token not in log


def test_a_wrong_setting_is_named_without_its_value():
    result = fieldloom("serve", "scanner", env=os.environ | {"FIELDLOOM_NATS_URL": "http://u:pw@x"})
    assert result.returncode == 1
    assert (
        result.stderr == "FIELDLOOM_NATS_URL: expected an address such as nats://127.0.0.1:4222\n"
    )


def test_a_taken_port_gets_a_plain_message():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        result = fieldloom("serve", "scanner", env=os.environ | {"FIELDLOOM_HTTP_PORT": str(port)})
    assert (result.returncode, result.stderr) == (
        1,
        f"port {port} on 127.0.0.1 is already in use\n",
    )


def test_an_unknown_service_lists_the_known_ones():
    result = fieldloom("serve", "historian")
    assert result.returncode == 2
    assert "db-server" in result.stderr
    assert len(result.stderr.splitlines()) == 2


async def test_a_replica_that_stops_answers_what_it_has_taken(broker, bus):
    taken = asyncio.Event()

    async def start(runtime, settings):
        async def answer(request):
            taken.set()
            await eventually(lambda: "service" in runtime.unready())
            await runtime.bus.request(methods.LIST_USERS, ListUsersRequest())
            return SignInResponse(secret="answered")

        await runtime.bus.serve(methods.SIGN_IN, answer)

    async def slow_neighbour(request):
        await asyncio.sleep(0.4)  # Longer than the rest of a stop takes.
        return ListUsersResponse()

    await bus.serve(methods.LIST_USERS, slow_neighbour)
    async with broker.run(Service("test", ServiceSettings, start)) as runtime:
        await runtime.bus.request(methods.LIST_USERS, ListUsersRequest())
        asking = asyncio.create_task(bus.request(methods.SIGN_IN, SignInRequest()))
        await taken.wait()
    assert (await asking).secret == "answered"
