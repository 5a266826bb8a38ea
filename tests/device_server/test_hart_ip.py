"""Asset tools in front of the real device-server, rtu-edge and db-server, and simulated devices."""

import asyncio
import contextlib
import struct
from dataclasses import replace

import hartip
import pytest
import pytest_asyncio

import fieldloom_db_server
import fieldloom_device_server
import fieldloom_rtu_edge
from fieldloom import hart
from fieldloom.bus import methods, subjects
from fieldloom.hart import Frame
from fieldloom.v1 import audit_pb2 as audit
from fieldloom.v1.locks_pb2 import ReleaseLockRequest, TakeLockRequest
from fieldloom.v1.rtu_pb2 import TunnelRequest
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, Measurement
from support.broker import Broker
from support.capture import Capture
from support.edge import write_site
from support.hart_ip_tool import GATEWAY, connected, session
from support.ports import free_port
from support.postgres import empty_database
from support.waiting import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")
transports = pytest.mark.parametrize("transport", ["tcp", "udp"])

REQUESTED, DONE = audit.AUDIT_OUTCOME_REQUESTED, audit.AUDIT_OUTCOME_DONE
REJECTED, NOT_SENT = audit.AUDIT_OUTCOME_REJECTED, audit.AUDIT_OUTCOME_NOT_SENT
UNKNOWN = audit.AUDIT_OUTCOME_UNSPECIFIED
WRITE_DAMPING = 34


def seconds(value):
    return struct.pack(">f", value)


class Plant:
    """Two device-servers: `reading` is the port of one as it comes, `writing` of a writable one."""

    def __init__(self, broker, bus, folder, database_url):
        self.broker, self.bus, self.folder, self.database_url = broker, bus, folder, database_url
        self.reading, self.writing = free_port(), free_port()
        self.devices = {}
        self.tunnelled = []
        self.store = contextlib.AsyncExitStack()
        self._recorded_before = 0

    def add(self, tag, **options):
        self.devices[tag] = HartDevice(tag, [Measurement(2.5, "bar", 65)], **options)
        return self.devices[tag]

    def address(self, tag):
        return self.devices[tag].address

    def rtu(self, channels, site="north"):
        path = write_site(self.folder, channels, site=site)
        return self.broker.run(fieldloom_rtu_edge.SERVICE, site_file=path)

    async def start_store(self):
        password = self.folder / "password"
        settings = {"database_url": self.database_url, "admin_password_file": password}
        await self.store.enter_async_context(
            self.broker.run(fieldloom_db_server.SERVICE, **settings)
        )

    def hear(self, subject, data):
        if (request := TunnelRequest.FromString(data)).user.startswith("hart-ip"):
            self.tunnelled.append(request)

    async def shows(self, tag, status, port=None):
        """Wait for the status byte of command 0, leaving aside "configuration changed"."""
        async with session(port or self.reading) as tool:

            async def look():
                reply = await tool.ask(self.address(tag), 0)
                assert (reply.response_code, reply.device_status & ~0x40) == (0, status)
                return reply

            return await eventually(look, timeout=40)

    async def begin(self):
        self.tunnelled.clear()
        self._recorded_before += len(await self.records())

    async def records(self):
        """Since the test began."""
        request = audit.ListAuditRequest(all_sites=True, limit=1000)
        records = (await self.bus.request(methods.LIST_AUDIT, request)).records
        return [each for each in records if each.action == "hart_command"][self._recorded_before :]

    async def has_records(self, count):
        return len(await self.records()) == count

    async def audited(self, *outcomes):
        async def look():
            records = await self.records()
            assert [each.outcome for each in records] == list(outcomes), records
            return records

        return await eventually(look)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def shared_plant(postgres_url, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hart-ip")
    async with contextlib.AsyncExitStack() as stack:
        enter = stack.enter_async_context
        broker = Broker(folder)
        broker.start()
        stack.callback(broker.kill)
        database_url = stack.enter_context(empty_database(postgres_url))
        plant = Plant(broker, await enter(broker.connect()), folder, database_url)
        await enter(plant.store)
        await plant.start_store()
        await plant.bus.subscribe(subjects.rtu_request("north", "rtu-1", "tunnel"), plant.hear)

        behind = [plant.add(f"PT-{number}", revision=number) for number in (5, 6, 7)]
        served = {
            "mux": (HartGateway("MUX-1", devices=behind), {"writable": True}),
            "guarded": (plant.add("GUARDED"), {}),
            "slow": (plant.add("SLOW", slow_s=1.5), {"writable": True, "timeout": "10s"}),
            "frail": (plant.add("FRAIL"), {"writable": True, "timeout": "1s", "retries": 1}),
        }
        channels = {}
        for name, (device, options) in served.items():
            server = await enter(HartIpServer(device))
            channels[name] = {"url": server.url, "discover": True, **options}
        await enter(plant.rtu(channels))
        for port, writable in ((plant.reading, False), (plant.writing, True)):
            settings = {"hart_ip_port": port, "hart_ip_writable": writable}
            await enter(broker.run(fieldloom_device_server.SERVICE, wait=False, **settings))
        for port in (plant.reading, plant.writing):
            for tag in plant.devices:
                await plant.shows(tag, 0, port)
        yield plant


@pytest_asyncio.fixture(loop_scope="module")
async def plant(shared_plant):
    await shared_plant.begin()
    return shared_plant


def list_and_read(port, transport):
    """As an asset tool does it, with nothing of ours on the client's side."""
    found = {}
    with hartip.Device("127.0.0.1", port, protocol=transport, timeout=30) as gateway:
        assert (gateway.long_tag, gateway.tag, gateway.hart_revision) == ("Fieldloom", "GATEWAY", 7)
        client = gateway.client

        def ask(command, data=b"", address=gateway.unique_address):
            response = client.send_command(command, data=data, unique_addr=address)
            response.raise_for_error()
            return response.payload

        for command in (1, 2, 3, 7, 8, 12, 14, 15, 16, 48):
            assert hartip.parse_command(command, ask(command))
        assert hartip.parse_command(9, ask(9, b"\0\1"))
        for index in range(1, int.from_bytes(ask(74)[3:5])):
            summary = ask(84, index.to_bytes(2))
            address = bytes([summary[6] & 0x3F | 0x80]) + summary[7:11]
            identity = hartip.parse_cmd0(ask(0, address=address))
            assert hartip.parse_cmd0(ask(21, summary[12:44], b"\x80\0\0\0\0")) == identity
            direct = ask(1, address=address)
            relayed = ask(77, summary[2:4] + b"\5\x82" + address + b"\1\0")
            assert relayed[:11] == summary[2:4] + b"\x86" + address + b"\1\7\0"
            assert relayed[12:] == direct
            assert ask(48, bytes(9), address)
            pv = hartip.parse_cmd1(direct)
            tag = summary[12:44].rstrip(b"\0").decode("latin-1")
            found[tag] = (identity.hart_revision, identity.device_id, pv.value, pv.unit_name)
    return found


@transports
async def test_an_independent_client_lists_and_reads_and_tshark_decodes_it(
    plant, transport, tmp_path
):
    async with Capture(f"hart-ip://127.0.0.1:{plant.reading}?transport={transport}") as capture:
        found = await asyncio.to_thread(list_and_read, capture.port, transport)
    assert found.pop("MUX-1")[2:] == (31.0, "degC")
    assert found == {
        tag: (device.revision, device.device_id, 2.5, "bar")
        for tag, device in plant.devices.items()
    }
    assert await plant.records() == []
    packets = await asyncio.to_thread(
        capture.decode, tmp_path, "hart_ip.pt.command", "hart_ip.pt.rsp.device_id"
    )
    commands = {int(number) for each in packets for number in each["hart_ip.pt.command"]}
    assert commands == {0, 1, 2, 3, 7, 8, 9, 12, 13, 14, 15, 16, 20, 21, 48, 74, 77, 84}
    ids = {text.replace(":", "") for each in packets for text in each["hart_ip.pt.rsp.device_id"]}
    assert ids > {f"{device.device_id:06x}" for device in plant.devices.values()}


async def test_tshark_decodes_the_servers_refusals(plant, tmp_path):
    known, unknown = plant.address("PT-7"), hart.LongAddress(5)
    async with Capture(f"hart-ip://127.0.0.1:{plant.reading}") as capture:
        async with connected(capture.port) as tool:
            initiate = tool.message(0, hart.SessionInitiate(1000).encode())
            await tool.exchange(replace(initiate, version=2))
        async with session(capture.port) as tool:
            replies = [
                *[await tool.ask(unknown, command) for command in (0, 1, 3, 13, 48, 520)],
                await tool.ask(GATEWAY, 84, b"\1\0"),
                await tool.ask(GATEWAY, 533, bytes(7)),
                await tool.ask(known, 17, bytes(24)),
                await tool.relay(known, 17, bytes(24)),
                await tool.relay(unknown, 0),
            ]
            assert await tool.is_served()
    codes = [0x84] * 6 + [2, 64, 16, 16, 9]
    assert [reply.response_code for reply in replies] == codes
    kind, code = "hart_ip.message_type", "hart_ip.pt.response_code"
    packets = await asyncio.to_thread(capture.decode, tmp_path, kind, code)
    assert [int(text) for each in packets if each[kind] == ["1"] for text in each[code]] == codes
    await plant.audited(NOT_SENT, NOT_SENT)


async def test_identity_and_status_cost_no_request_to_the_rtu(plant):
    device = plant.devices["PT-7"]
    device.faults.add(Fault.MAINTENANCE)
    try:
        await plant.shows("PT-7", 0x10)
        async with session(plant.reading) as tool:

            async def details_are_stored():
                plant.tunnelled.clear()
                return (await tool.ask(device.address, 48)).succeeded and not plant.tunnelled

            await eventually(details_are_stored)
            assert len(await tool.walk()) == 7
            identity = await tool.ask(device.address, 0)
            details = await tool.ask(device.address, 48, b"\1" * 14)
            assert (await tool.ask(device.address, 12)).succeeded
        assert (identity.data[16], details.data[6], details.device_status & 0x10) == (1, 1, 0x10)
        (request,) = plant.tunnelled
        assert (request.hart.command, request.user) == (12, "hart-ip:127.0.0.1")
        assert 0 < request.deadline_us - request.issued_us <= 10_000_000
    finally:
        device.faults.clear()
    await plant.shows("PT-7", 0)


async def test_a_device_that_goes_silent_stops_looking_healthy(plant):
    device = plant.devices["FRAIL"]
    device.faults.add(Fault.SILENT)
    try:
        await plant.shows("FRAIL", 0x90)
        async with session(plant.reading) as tool:
            assert (await tool.ask(device.address, 1)).response_code == 0x84
            assert (await tool.relay(device.address, 1)).response_code == 9
    finally:
        device.faults.clear()
    await plant.shows("FRAIL", 0)


async def test_a_slow_device_holds_up_nobody_else_and_its_queue_is_bounded(plant):
    slow = plant.devices["SLOW"]
    slow.faults.add(Fault.SLOW)
    try:
        async with connected(plant.reading) as waiting, session(plant.reading) as other:
            await waiting.initiate(inactivity_ms=1000)
            requests = [waiting.request(slow.address, 16) for _ in range(9)]
            waiting.send(b"".join(request.encode() for request in requests))
            refused = await waiting.receive()
            assert refused.answers(requests[8])
            assert Frame.decode(refused.body).response_code == 32
            assert (await other.ask(plant.address("PT-7"), 1)).succeeded
            assert [each.tag for each in plant.tunnelled].count("SLOW") < 8
            assert (await waiting.receive()).answers(requests[0])
            slow.faults.clear()
            for request in requests[1:8]:
                assert (await waiting.receive()).answers(request)
    finally:
        slow.faults.clear()


async def test_changes_are_refused_and_audited_unless_enabled(plant):
    device = plant.devices["PT-7"]
    write = Frame.request(device.address, WRITE_DAMPING, seconds(9))
    nested = hart.RelayRequest(0, 2, write).encode()
    async with session(plant.reading, source="127.0.0.5") as tool:
        mux = (await tool.walk())["MUX-1"].address
        replies = [
            await tool.ask(device.address, WRITE_DAMPING, seconds(9)),
            await tool.relay(device.address, WRITE_DAMPING, seconds(9)),
            await tool.relay(mux, 77, nested),
            await tool.ask(device.address, 31, b"\0\x22" + seconds(9)),
            await tool.ask(device.address, 131),
            await tool.ask(device.address, 768, b"0123456789abcdef"),
        ]
    assert [reply.response_code for reply in replies] == [16] * 6
    records = await plant.audited(*[NOT_SENT] * 6)
    assert plant.tunnelled == []
    assert {(r.user, r.computer, r.site) for r in records} == {
        ("hart-ip:127.0.0.5", "127.0.0.5", "north")
    }
    assert [(r.target, r.detail.partition("; refused: ")[0]) for r in records[1:]] == [
        ("PT-7", "HART command 34, data 41 10 00 00"),
        ("MUX-1", f"HART command 77 to {device.address} with command 34, data 41 10 00 00"),
        ("PT-7", "HART command 31, data 00 22 41 10 00 00"),
        ("PT-7", "HART command 131"),
        ("PT-7", "HART command 768, data withheld"),
    ]


async def test_a_storm_of_refusals_is_summed_up_and_hides_no_other_client(plant):
    async with session(plant.reading) as noisy, session(plant.reading, source="127.0.0.6") as other:
        for _ in range(100):
            await noisy.ask(plant.address("PT-7"), 42)
        await other.ask(plant.address("PT-6"), 42)

    async def all_accounted_for():
        records = await plant.records()
        summed = (r.detail.split("; ")[2:] for r in records)
        assert len(records) + sum(int(rest[0].split()[0]) for rest in summed if rest) == 101
        return records

    records = await eventually(all_accounted_for)
    assert len(records) < 50
    assert [r.target for r in records if r.computer == "127.0.0.6"] == ["PT-6"]


async def test_a_change_is_recorded_before_the_device_sees_it_and_its_outcome_after(plant):
    device = plant.devices["SLOW"]
    device.faults.add(Fault.SLOW)
    try:
        async with connected(plant.writing) as tool:
            await tool.initiate()
            tool.send(tool.request(device.address, WRITE_DAMPING, seconds(7)))
            await eventually(lambda: plant.tunnelled)
            assert (await plant.records())[0].outcome == REQUESTED
    finally:
        device.faults.clear()
    # The tool has gone without waiting for its reply.
    before, after = await plant.audited(REQUESTED, DONE)
    (request,) = plant.tunnelled
    assert before.command_id == after.command_id == request.id
    assert before.time_us <= request.issued_us <= after.time_us
    assert device.damping_s == 7


async def test_an_independent_client_writes_and_a_devices_refusal_reaches_it(plant):
    device = plant.devices["PT-6"]

    def write():
        with hartip.HARTIPClient("127.0.0.1", plant.writing, timeout=30) as client:
            address = bytes(device.address)
            return [
                client.write_message("CHECKED", unique_addr=address).response_code,
                client.send_command(34, data=seconds(999), unique_addr=address).response_code,
                client.send_command(1000, unique_addr=address).response_code,
            ]

    assert await asyncio.to_thread(write) == [0, 3, 64]
    await eventually(lambda: plant.has_records(6))
    records = [each for each in await plant.records() if each.outcome != REQUESTED]
    assert [each.outcome for each in records] == [DONE, REJECTED, REJECTED]
    assert records[1].detail.endswith("the value is too large (response code 3)")
    assert device.message == "CHECKED"


async def test_the_channel_must_be_writable_too(plant):
    device = plant.devices["GUARDED"]
    async with session(plant.writing) as tool:
        assert (await tool.ask(device.address, WRITE_DAMPING, seconds(9))).response_code == 16
    _, outcome = await plant.audited(REQUESTED, NOT_SENT)
    assert "writable" in outcome.detail
    assert device.asked[WRITE_DAMPING] == 0


async def test_an_unanswered_change_is_unknown(plant):
    device = plant.devices["FRAIL"]
    device.unanswered.add(WRITE_DAMPING)
    async with session(plant.writing) as tool:
        assert (await tool.ask(device.address, WRITE_DAMPING, seconds(4))).response_code == 35
    await plant.audited(REQUESTED, UNKNOWN)
    assert (device.damping_s, device.asked[WRITE_DAMPING]) == (4, 1)
    await plant.shows("FRAIL", 0)


async def test_a_repeated_datagram_acts_once_but_a_read_is_fresh(plant):
    device = plant.devices["PT-5"]
    async with session(plant.writing, "udp") as tool:
        write = tool.request(device.address, WRITE_DAMPING, seconds(3))
        read = tool.request(device.address, 15)
        tool.send(write, write, write, read)
        first = await tool.receive()
        while (response := await tool.receive()) == first:
            pass
        assert hart.Output.parse(Frame.decode(response.body).data).damping_s == 3
        await tool.ask(device.address, WRITE_DAMPING, seconds(5))
        await tool.initiate()
        assert await tool.exchange(write) == first
        assert hart.Output.parse(Frame.decode((await tool.exchange(read)).body).data).damping_s == 5
    await eventually(lambda: plant.has_records(4))
    assert device.asked[WRITE_DAMPING] == 2


async def test_a_tool_cannot_change_a_locked_device(plant):
    device = plant.devices["PT-7"]
    writes = device.asked[WRITE_DAMPING]
    lock = {"site": "north", "tag": "PT-7", "actor": {"user": "Ana"}}
    await plant.bus.request(methods.TAKE_LOCK, TakeLockRequest(**lock, duration_ms=60_000))
    try:
        async with session(plant.writing) as tool:
            assert (await tool.ask(device.address, WRITE_DAMPING, seconds(8))).response_code == 16
    finally:
        await plant.bus.request(methods.RELEASE_LOCK, ReleaseLockRequest(**lock))
    await plant.audited(NOT_SENT)
    assert device.asked[WRITE_DAMPING] == writes


async def test_no_record_no_write_and_an_outcome_waits_for_db_server(plant):
    device, other = plant.devices["SLOW"], plant.devices["PT-7"]
    device.delayed[WRITE_DAMPING] = 10_000
    async with session(plant.writing) as tool:
        tool.send(tool.request(device.address, WRITE_DAMPING, seconds(8)))
        await eventually(lambda: plant.tunnelled)
        await plant.store.aclose()
        try:
            device.delayed.clear()
            assert (await tool.reply()).succeeded
            assert (await tool.ask(other.address, WRITE_DAMPING, seconds(8))).response_code == 6
            assert (await tool.ask(other.address, 1)).succeeded
        finally:
            await plant.start_store()
    records = await plant.audited(REQUESTED, DONE, NOT_SENT)
    assert "could not be recorded: db-server is not running" in records[2].detail
    assert other.asked[WRITE_DAMPING] == 0


async def test_a_change_under_way_when_device_server_stops_is_recorded_as_unknown(plant):
    device, port = plant.devices["SLOW"], free_port()
    device.delayed[WRITE_DAMPING] = 10_000
    settings = {"hart_ip_port": port, "hart_ip_writable": True}
    try:
        async with plant.broker.run(fieldloom_device_server.SERVICE, **settings):
            await plant.shows("SLOW", 0, port)
            async with connected(port) as tool:
                await tool.initiate()
                tool.send(tool.request(device.address, WRITE_DAMPING, seconds(6)))
                await eventually(lambda: plant.tunnelled)
    finally:
        device.delayed.clear()
    _, outcome = await plant.audited(REQUESTED, UNKNOWN)
    assert outcome.detail.endswith("device-server stopped before the answer came")


async def test_devices_stay_listed_and_marked_while_their_rtu_is_away(plant):
    """It comes last, since its device stays on the list."""
    device = plant.add("LT-1")
    async with HartIpServer(device) as server, session(plant.writing) as tool:
        assert "LT-1" not in await tool.walk()
        line = {"url": server.url, "discover": True, "writable": True}
        async with plant.rtu({"line": line}, site="south"):
            healthy = await plant.shows("LT-1", 0, plant.writing)
        assert (await tool.ask(GATEWAY, 48)).data[11] == 0x01
        away = await plant.shows("LT-1", 0x90, plant.writing)
        assert away.data[:16] == healthy.data[:16]
        assert "LT-1" in await tool.walk()
        assert (await tool.ask(device.address, 48)).data[11] == 0x10
        assert (await tool.ask(device.address, 1)).response_code == 0x84
        assert (await tool.ask(device.address, WRITE_DAMPING, seconds(1))).response_code == 0x84
    await plant.audited(REQUESTED, NOT_SENT)
