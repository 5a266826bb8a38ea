"""The HART-IP server on real sockets, with hartip-py as the client that we did not write."""

import asyncio
import socket
from contextlib import asynccontextmanager

import hartip
import pytest

from fieldloom import hart
from fieldloom.hart import Frame, Message, MessageId
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, Measurement
from support.waiting import eventually

KEEP_ALIVE = Message.request(MessageId.KEEP_ALIVE, 999)

transports = pytest.mark.parametrize("transport", ["tcp", "udp"])


def transmitter(revision=7):
    return HartDevice(
        f"PT-{revision}",
        [Measurement(2.5, "bar", 65), Measurement(21.25, "degC", 64)],
        revision=revision,
        model=9,
        device_id=0x010200 + revision,
        pv_range=(0, 10),
        descriptor="Pump outlet",
        message="Example",
    )


class Client:
    """Says exactly what it is told to, which no real client would."""

    def __init__(self, endpoint):
        self.endpoint = endpoint
        self._splitter = hart.MessageSplitter()

    def send(self, message):
        self.endpoint.send(message.encode())

    async def receive(self):
        """None once the server has hung up."""
        data = b""
        while (message := next(self._splitter.feed(data), None)) is None:
            if not (data := await asyncio.get_running_loop().sock_recv(self.endpoint, 4096)):
                return None
        return message

    async def ask(self, message):
        self.send(message)
        return await self.receive()

    async def initiate(self, inactivity_ms=60_000):
        return await self.ask(Message.request(0, 0, hart.SessionInitiate(inactivity_ms).encode()))


@asynccontextmanager
async def connected(server):
    kind = socket.SOCK_STREAM if server.transport == "tcp" else socket.SOCK_DGRAM
    with socket.socket(type=kind) as endpoint:
        endpoint.setblocking(False)
        await asyncio.get_running_loop().sock_connect(endpoint, ("127.0.0.1", server.port))
        yield Client(endpoint)


@transports
@pytest.mark.parametrize("revision", [5, 6, 7])
async def test_an_independent_client_reads_a_device(transport, revision):
    def read(port):
        with hartip.Device("127.0.0.1", port, protocol=transport, timeout=20) as device:
            assert (device.hart_revision, device.manufacturer_id) == (revision, 240)
            assert device.device_id == 0x010200 + revision
            assert (device.tag, device.descriptor) == (f"PT-{revision}", "PUMP OUTLET")
            assert device.long_tag == ("" if revision == 5 else f"PT-{revision}")
            assert (device.message, device.loop_current, device.percent_range) == ("EXAMPLE", 8, 25)
            variables = [(each.value, each.unit_name) for each in device.dynamic_variables]
            assert variables == [(2.5, "bar"), (21.25, "degC")]
            slots = [(each.value, each.status) for each in device.device_variables((1, 0))]
            assert slots == ([] if revision == 5 else [(21.25, 0xC0), (2.5, 0xC0)])
            # hartip-py insists on the 18th byte, which HART 5 does not send.
            output = hartip.parse_cmd15(device.client.read_output_info().payload + b"\0")
            assert (output["lower_range_value"], output["upper_range_value"]) == (0, 10)

    async with HartIpServer(transmitter(revision), transport) as server:
        await asyncio.to_thread(read, server.port)
        assert server.sessions == 0
        assert [each.frame.command for each in server.requests if each.frame][:3] == [0, 13, 20]


async def test_an_independent_client_reaches_a_sub_device_both_ways():
    def read(port):
        with hartip.Device("127.0.0.1", port, protocol="tcp", timeout=20) as gateway:

            def ask(command, data=b"", address=gateway.unique_address):
                return gateway.client.send_command(command, data=data, unique_addr=address).payload

            assert ask(74)[3:5].hex() == "0003"
            summary = ask(84, b"\0\2")
            assert summary[:16].hex(" ", -4) == "00020001 00f0f009 01020505 50542d35"
            assert ask(1, address=bytes.fromhex("B009010205")).hex() == "0740200000"
            relayed = ask(77, bytes.fromhex("00 01 05  82 B009010205 01 00"))
            assert relayed == bytes.fromhex("00 01  86 B009010205 01 07 0000 0740200000")

    gateway = HartGateway("MUX", devices=[transmitter(7), transmitter(5)])
    async with HartIpServer(gateway) as server:
        await asyncio.to_thread(read, server.port)


@transports
async def test_sessions_are_limited_and_end_when_idle(transport):
    server = HartIpServer(transmitter(), transport, max_sessions=1, inactivity_ms=(50, 90_000))
    async with server, connected(server) as first, connected(server) as second:
        granted = await first.initiate(10**6)
        assert granted.status == 8
        assert hart.SessionInitiate.parse(granted.body).inactivity_ms == 90_000
        assert (await second.initiate()).status == 15
        await first.initiate(1)
        await eventually(lambda: server.sessions == 0)
        assert (await second.initiate()).status == 0


async def test_a_udp_session_can_move_to_another_port():
    loop = asyncio.get_running_loop()
    async with HartIpServer(transmitter(), "udp", switch_port=True) as server:
        with socket.socket(type=socket.SOCK_DGRAM) as endpoint:
            endpoint.setblocking(False)
            first = ("127.0.0.1", server.port)
            endpoint.sendto(bytes.fromhex("010000000002000d0100007530"), first)
            _, second = await loop.sock_recvfrom(endpoint, 100)
            assert second != first
            endpoint.sendto(Message.request(MessageId.KEEP_ALIVE, 1).encode(), first)
            endpoint.sendto(KEEP_ALIVE.encode(), second)
            assert await loop.sock_recv(endpoint, 100) == KEEP_ALIVE.response().encode()


@transports
async def test_wrong_requests_get_their_errors(transport):
    device = transmitter()
    async with HartIpServer(device, transport) as server, connected(server) as client:
        assert (await client.ask(Message.request(0, 1, b"\1"))).status == 5
        assert (await client.ask(Message.request(0, 1, b"\2\0\0\xff\xff"))).status == 2
        secured = Message(hart.MessageKind.REQUEST, 0, 1, b"\1\0\0\xff\xff", version=2)
        assert (await client.ask(secured)).status == 14
        await client.initiate()

        async def response_code(body):
            response = await client.ask(Message.request(MessageId.PASS_THROUGH, 2, body))
            return Frame.decode(response.body).response_code

        good = Frame.request(device.address, 1).encode()
        assert await response_code(good[:-1] + bytes([good[-1] ^ 1])) == 0x88
        assert await response_code(Frame.request(hart.LongAddress(1), 1).encode()) == 0x84
        assert (await client.ask(Message.request(MessageId.PASS_THROUGH, 3, good[:4]))).status == 5
        assert (await client.ask(Message.request(200, 4))).kind is hart.MessageKind.NAK
        assert await response_code(good) == 0


@pytest.mark.parametrize("data", [b"GET / HTTP/1.1\r\n\r\n", KEEP_ALIVE.encode()])
async def test_noise_or_no_session_ends_only_that_connection(data):
    server = HartIpServer(transmitter())
    async with server, connected(server) as good, connected(server) as bad:
        await good.initiate()
        bad.endpoint.send(data)
        assert await bad.receive() is None
        assert (await good.ask(KEEP_ALIVE)).succeeded


@transports
async def test_a_slow_or_silent_sub_device_holds_up_no_other(transport):
    slow, silent, well = devices = [transmitter(revision) for revision in (5, 6, 7)]
    slow.faults, slow.slow_s, silent.faults = {Fault.SLOW}, 600, {Fault.SILENT}
    server = HartIpServer(HartGateway("MUX", devices=devices), transport)
    async with server, connected(server) as client:
        await client.initiate()
        for device in (well, slow, silent, well):
            client.send(Message.pass_through(device.revision, Frame.request(device.address, 1)))
        assert [(await client.receive()).sequence for _ in range(2)] == [7, 7]
        slow.slow_s = 0.01
        late = Message.pass_through(8, Frame.request(slow.address, 1))
        assert (await client.ask(late)).answers(late)


async def test_publishing_and_faults_of_the_whole_link():
    device = transmitter()
    async with HartIpServer(device) as server, connected(server) as client:
        await client.initiate()
        burst = Frame(hart.FrameKind.BURST, device.address, 1, bytes(5))
        server.publish(burst)
        assert await client.receive() == Message.publish(1, burst)

        server.faults = {Fault.SILENT}
        client.send(KEEP_ALIVE)
        await eventually(lambda: len(server.requests) == 2)
        server.faults = {Fault.GARBAGE}
        with pytest.raises(hart.MalformedError):
            await client.ask(KEEP_ALIVE)


@transports
async def test_a_server_comes_back_on_its_port(transport):
    server = HartIpServer(transmitter(), transport)
    ports = set()
    for _ in range(2):
        async with server, connected(server) as client:
            assert (await client.initiate()).succeeded
            ports.add(server.port)
    assert len(ports) == 1
