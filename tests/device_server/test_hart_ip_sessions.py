"""The HART-IP server's settings, sockets and sessions, in a device-server that has no RTU."""

import asyncio
import contextlib
import random
import socket
from dataclasses import replace

import hartip
import psutil
import pytest
from prometheus_client import REGISTRY
from structlog.testing import capture_logs

from fieldloom import hart
from fieldloom.errors import FieldloomError
from fieldloom.hart import Frame, MessageId, MessageKind
from fieldloom.runtime import load_settings
from fieldloom_device_server import SERVICE
from support.broker import Broker
from support.hart_ip_tool import GATEWAY, connected, session
from support.ports import free_port
from support.waiting import eventually

transports = pytest.mark.parametrize("transport", ["tcp", "udp"])


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("nats"))
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
def serve(broker):
    @contextlib.asynccontextmanager
    async def run(port=None, **settings):
        port = port or free_port()
        settings = {f"hart_ip_{name}": value for name, value in settings.items()}
        async with broker.run(SERVICE, wait=False, hart_ip_port=port, **settings):
            yield port

    return run


@pytest.fixture
async def port(serve):
    async with serve() as port:
        yield port


def turned_away(cause):
    return REGISTRY.get_sample_value("fieldloom_hart_ip_turned_away_total", {"cause": cause}) or 0


def open_sessions():
    return REGISTRY.get_sample_value("fieldloom_hart_ip_sessions")


def listening():
    return {
        (each.type, *each.laddr)
        for each in psutil.Process().net_connections()
        if each.status in (psutil.CONN_LISTEN, psutil.CONN_NONE)
    }


def test_settings_as_an_operator_writes_them(monkeypatch):
    monkeypatch.setenv("FIELDLOOM_HART_IP_ALLOW", " 127.0.0.9, 127.1.0.0/16,::ffff:127.0.0.8,")
    monkeypatch.setenv("FIELDLOOM_HART_IP_SITES", "north, East Ä")
    monkeypatch.setenv("FIELDLOOM_HART_IP_TIMEOUT", "1min")
    settings = load_settings(SERVICE.settings)
    allowed = list(map(str, settings.hart_ip_allow))
    assert allowed == ["127.0.0.9/32", "127.1.0.0/16", "127.0.0.8/32"]
    assert (settings.hart_ip_sites, settings.hart_ip_timeout) == (("north", "East Ä"), 60)
    assert (settings.hart_ip_port, settings.hart_ip_writable) == (None, False)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("ALLOW", "workshop-pc", "expected addresses or networks .* not 'workshop-pc'"),
        ("ALLOW", "127.0.0.7/24", "write 127.0.0.7 or 127.0.0.0/24"),
        ("SITES", " , ", "expected one or more entries"),
        ("TAG", "Łódź", "only Latin-1"),
        ("TIMEOUT", "5min", "from 1s to 2min"),
        ("PORT", "0", "greater than or equal to 1"),
    ],
)
def test_a_wrong_setting_is_named(monkeypatch, name, value, words):
    monkeypatch.setenv(f"FIELDLOOM_HART_IP_{name}", value)
    with pytest.raises(FieldloomError, match=f"^FIELDLOOM_HART_IP_{name}: .*{words}"):
        load_settings(SERVICE.settings)


async def test_it_is_off_without_a_port_and_on_loopback_with_one(broker, serve):
    before = listening()
    async with broker.run(SERVICE, wait=False) as runtime:
        assert listening() - before == {(socket.SOCK_STREAM, "127.0.0.1", runtime.http_port)}
    async with serve() as port:
        both = {(kind, "127.0.0.1", port) for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM)}
        assert {each for each in listening() if each[2] == port} == both


@pytest.mark.parametrize(
    ("name", "kind"), [("TCP", socket.SOCK_STREAM), ("UDP", socket.SOCK_DGRAM)]
)
async def test_a_taken_port_is_named_and_nothing_stays_open(serve, name, kind):
    port = free_port()
    with socket.socket(type=kind) as other:
        other.bind(("127.0.0.1", port))
        with pytest.raises(FieldloomError, match=f"{name} port {port} on 127.0.0.1 is already in"):
            async with serve(port):
                pass
    async with serve(port), session(port) as tool:
        assert await tool.is_served()


@pytest.mark.parametrize("host", ["127.0.0.1", "::ffff:127.0.0.1"])
async def test_a_client_that_is_not_allowed_gets_nothing(serve, host):
    initiate = hart.Message.request(0, 1, hart.SessionInitiate(60_000).encode())
    before = turned_away("not_allowed")
    async with serve(host=host, allow="127.0.0.2, 127.0.1.0/24") as port:
        with capture_logs() as logs:
            with contextlib.suppress(ConnectionError):
                async with connected(port, "tcp", "127.0.0.3") as stranger:
                    stranger.send(initiate)
                    assert await stranger.receive() is None
            async with connected(port, "udp") as stranger:
                stranger.send(*[initiate] * 20)
                await eventually(lambda: turned_away("not_allowed") == before + 21)
                for transport, source in (("tcp", "127.0.0.2"), ("udp", "127.0.1.200")):
                    async with session(port, transport, source) as tool:
                        assert (await tool.ask(GATEWAY, 0)).succeeded
                with pytest.raises(BlockingIOError):
                    stranger.endpoint.recv(100)
    told = [entry["client"] for entry in logs if "ALLOW" in entry["event"]]
    assert told == ["127.0.0.3", "127.0.0.1", "127.0.0.1"]


@transports
async def test_the_inactivity_time_is_bounded_and_ends_a_silent_session(port, transport):
    async with connected(port, transport) as tool:
        for asked, granted, status in ((30_000, 30_000, 0), (0, 600_000, 8), (10, 1000, 8)):
            response = await tool.initiate(asked)
            assert hart.SessionInitiate.parse(response.body).inactivity_ms == granted
            assert (response.status, open_sessions()) == (status, 1)
        await eventually(lambda: open_sessions() == 0)
        if transport == "tcp":
            assert await tool.receive() is None
        else:
            tool.send(tool.message(MessageId.KEEP_ALIVE))
            assert (await tool.initiate()).succeeded


async def test_keep_alives_hold_a_session_open(port):
    async with connected(port, "udp") as talking, connected(port) as silent:
        await talking.initiate(2000)
        await silent.initiate(2500)

        async def outlived():
            return await talking.is_served() and open_sessions() == 1

        await eventually(outlived)
        assert await silent.receive() is None


@transports
async def test_an_initiate_that_cannot_be_granted_says_why(port, transport):
    good = hart.Message.request(0, 1, hart.SessionInitiate(60_000).encode())
    for wrong, status in (({"version": 2}, 14), ({"body": b"\1"}, 5), ({"body": b"\7\0\0\1\0"}, 2)):
        async with connected(port, transport) as tool:
            assert (await tool.exchange(replace(good, **wrong))).status == status
            assert open_sessions() == 0


async def test_an_independent_probe_finds_version_1(port):
    assert await asyncio.to_thread(hartip.probe_server_version, "127.0.0.1", port, timeout=20) == 1


async def test_sessions_are_bounded_and_one_address_cannot_take_all(serve):
    async def status(transport, source):
        async with connected(port, transport, source) as tool:
            return (await tool.initiate()).status

    async with serve(sessions=4) as port, session(port), session(port, "udp"):
        assert await status("tcp", "127.0.0.1") == 15
        async with session(port, source="127.0.0.2"), session(port, source="127.0.0.3"):
            assert await status("udp", "127.0.0.4") == 15
        assert await status("udp", "127.0.0.4") == 0


async def test_idle_connections_do_not_keep_a_tool_out(port):
    async with contextlib.AsyncExitStack() as stack:
        idle = [await stack.enter_async_context(connected(port)) for _ in range(100)]
        async with session(port) as tool:
            assert await tool.is_served()
        assert await idle[0].receive() is None


@transports
async def test_a_bad_request_costs_only_itself(port, transport):
    sound = Frame.request(GATEWAY, 0).encode()
    async with session(port, transport) as tool:
        for body in (b"", sound[:-2], Frame.request(GATEWAY, 0).reply().encode()):
            assert (await tool.exchange(tool.message(MessageId.PASS_THROUGH, body))).status == 5
        damaged = await tool.exchange(tool.message(MessageId.PASS_THROUGH, sound[:-1] + b"\0"))
        assert Frame.decode(damaged.body).response_code == 0x88
        assert (await tool.exchange(tool.message(MessageId.AUDIT_LOG))).kind is MessageKind.NAK
        tool.send(tool.message(MessageId.SESSION_CLOSE).response())
        assert (await tool.ask(GATEWAY, 0)).succeeded


async def test_garbage_disturbs_no_other_session(port):
    chance = random.Random(3)
    with capture_logs() as logs:
        async with session(port) as first, session(port, "udp") as second:
            for _ in range(40):
                noise = chance.choice([b"", b"\1\0\3\0"]) + chance.randbytes(chance.randrange(60))
                async with connected(port) as tcp, connected(port, "udp") as udp:
                    await tcp.initiate()
                    tcp.send(noise)
                    udp.send(noise)
                second.send(noise)
                assert await first.is_served()
                assert await second.is_served()
            await eventually(lambda: open_sessions() == 2)
    assert [entry for entry in logs if entry["log_level"] == "error"] == []


async def test_a_request_without_a_session_gets_nothing(port):
    async with connected(port) as tcp, connected(port, "udp") as udp:
        for tool in (tcp, udp):
            tool.send(tool.request(GATEWAY, 0))
        assert await tcp.receive() is None
        assert (await udp.initiate()).succeeded


async def test_a_flood_is_slowed_on_tcp_and_shed_on_udp(port):
    before = turned_away("too_fast")
    async with session(port) as tcp, connected(port, "udp") as udp, session(port) as other:
        await udp.initiate()
        requests = [tcp.request(GATEWAY, 0) for _ in range(300)]
        tcp.send(b"".join(request.encode() for request in requests))

        def flood():
            udp.send(*requests[:100])
            return turned_away("too_fast") > before

        await eventually(flood)
        assert await other.is_served()
        for request in requests:
            assert (await tcp.receive()).answers(request)
