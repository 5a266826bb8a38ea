import pytest

from fieldloom.hart import DeviceStatus
from fieldloom.health import Health
from fieldloom.readings import Limit, Quality, Reason
from fieldloom_sim import Fault, HartDevice, HartGateway, HartIpServer, Measurement, Wiring
from support.hart_replay import HartReplay
from support.waiting import eventually

READ_ONLY = {0, 1, 2, 3, 7, 9, 12, 13, 15, 20, 48, 74, 77, 84}


def channel(url, **options):
    return {"hart": {"url": url, "timeout": "500ms", "poll": "300ms", **options}}


async def lacks(edge, name):
    return await edge.read(name) is None


def transmitter(tag="TT-1", value=21.5, **options):
    return HartDevice(tag, [Measurement(value, "degC"), Measurement(108.0, "ohm")], **options)


@pytest.mark.parametrize(
    ("transport", "unrecorded", "match", "tv"),
    [("tcp", "not-implemented", "command", 32.25), ("udp", "silent", "exact", 32.5)],
)
async def test_the_recorded_gateway(run_edge, shared_data, transport, unrecorded, match, tv):
    with HartReplay(shared_data, transport, unrecorded=unrecorded, match=match) as gateway:
        async with run_edge(channel(gateway.url, discover=True)) as edge:
            assert (await edge.reading("wihartgw/tv", value=tv)).unit == "degC"
            pv = await edge.reading("wihartgw/pv", Quality.BAD, value=0.0)
            assert pv.status.limit is Limit.LOW
            await edge.reading("wihartgw/loop_current", Quality.BAD, value=None)
            await edge.reading("wihartgw/long_tag", value="wihartgw")
            await edge.reading("wihartgw/message", value="@ABCDEFGHIJKLMNO/ !-#$%&'()*+,-.")
            device = await edge.device("wihartgw", Health.FAILURE)
            await eventually(lambda: lacks(edge, "wihartgw/damping"))
    assert (device.hart.manufacturer_id, device.hart.device_id) == (0x26, 0xD2)
    assert set(gateway.commands) <= READ_ONLY


@pytest.mark.parametrize("revision", [5, 6, 7])
async def test_a_device_has_its_points_without_a_description(run_edge, revision):
    device = transmitter(revision=revision, descriptor="BOILER", message="HI", pv_range=(0, 43))
    async with HartIpServer(device) as server, run_edge(channel(server.url)) as edge:
        expected = {"pv": 21.5, "sv": 108.0, "loop_current": 12.0, "tag": "TT-1"}
        expected |= {"descriptor": "BOILER", "message": "HI"}
        expected |= {"upper_range": 43.0, "lower_range": 0.0, "damping": 0.5}
        expected |= {"range_unit": "degC", "write_protect": "off"}
        expected |= {"long_tag": "TT-1"} if revision > 5 else {}
        for name, value in expected.items():
            await edge.reading(f"TT-1/{name}", value=value)
        found = await edge.device("TT-1")
    listed = [point.parameter for point in found.points]
    assert [name for name in listed if name in expected] == list(expected)
    assert set(listed) - set(expected) == {"date", "transfer_function", "alarm_direction"}
    assert set(device.asked) <= READ_ONLY


@pytest.mark.parametrize("revision", [6, 7])
async def test_one_failed_variable_is_never_shown_good(run_edge, revision):
    device = transmitter(revision=revision)
    device.measurements[1].status = 0x00
    async with HartIpServer(device) as server, run_edge(channel(server.url)) as edge:
        await edge.reading("TT-1/pv")
        await eventually(lambda: edge.published("TT-1/sv"))
    assert {reading.status.quality for reading in edge.published("TT-1/sv")} == {Quality.BAD}


@pytest.mark.parametrize("way", ["refused", "ignored"])
async def test_commands_that_a_device_lacks_cost_only_their_own_points(run_edge, way):
    lacking = {"refused": dict.fromkeys([3, 9, 15, 20], 64), "ignored": {3, 9, 15, 20}}
    device = transmitter(**{way: lacking[way]})
    async with HartIpServer(device) as server, run_edge(channel(server.url)) as edge:
        await edge.reading("TT-1/pv", value=21.5)
        await edge.reading("TT-1/loop_current")
        await edge.reading("TT-1/tag", value="TT-1")
        await eventually(lambda: device.asked[15])
        await edge.device("TT-1")
        await eventually(lambda: lacks(edge, "TT-1/damping"))


@pytest.mark.parametrize("relays", [True, False])
async def test_sub_devices_appear_under_their_own_tags(run_edge, relays):
    devices = [
        transmitter("Kühler 1.a", 1.0),
        transmitter("TT-5", 5.0, revision=5),
        transmitter("A/B", 6.0, revision=6, wiring=Wiring.MULTIDROP),
        transmitter("", 7.0, device_id=0x777),
        transmitter("tt-5", 8.0, device_id=0x888),
    ]
    gateway = HartGateway("MUX", devices=devices, refused={} if relays else {77: 64})
    async with HartIpServer(gateway) as server, run_edge(channel(server.url)) as edge:
        tags = {"Kühler 1.a": 1, "TT-5": 5, "A-B": 6, "HART-3001000777": 7, "tt-5 (3001000888)": 8}
        for tag, value in tags.items():
            await edge.reading(f"{tag}/pv", value=value)
            assert (await edge.device(tag)).gateway == "MUX"
        assert set(await edge.devices()) == {"MUX", *tags}


async def test_listed_devices_alone_are_polled_without_discovery(run_edge):
    by_tag, by_id, other = transmitter("TT-1", 1.0), transmitter("x", 2.0), transmitter("TT-3")
    gateway = HartGateway("MUX", devices=[by_tag, by_id, other])
    listed = {
        "tt-1": {},
        "TT-2": {"unique_id": str(by_id.address)},
        "Cabinet": {"poll_address": 0},
        "TT-9": {},
    }
    async with (
        HartIpServer(gateway) as server,
        run_edge(channel(server.url, devices=listed)) as edge,
    ):
        await edge.reading("TT-1/pv", value=1.0)
        await edge.reading("TT-2/pv", value=2.0)
        await edge.reading("Cabinet/pv", value=31.0)
        missing = await edge.device("TT-9", Health.UNREACHABLE)
        assert set(await edge.devices()) == set(listed)
    assert missing.status.findings == ["No device on its channel has this tag"]
    assert not other.asked


@pytest.mark.parametrize(
    ("fault", "health", "quality"),
    [
        (Fault.MALFUNCTION, Health.FAILURE, Quality.BAD),
        (Fault.MAINTENANCE, Health.MAINTENANCE, Quality.GOOD),
        (Fault.OUT_OF_SPEC, Health.OUT_OF_SPEC, Quality.UNCERTAIN),
        (Fault.FUNCTION_CHECK, Health.FUNCTION_CHECK, Quality.GOOD),
        (Fault.SILENT, Health.UNREACHABLE, Quality.BAD),
        (Fault.GARBAGE, Health.UNREACHABLE, Quality.BAD),
    ],
)
async def test_a_fault_shows_on_its_device_alone_and_clears(run_edge, fault, health, quality):
    sick = transmitter("TT-1")
    gateway = HartGateway("MUX", devices=[sick, transmitter("TT-2")])
    async with HartIpServer(gateway) as server, run_edge(channel(server.url, poll="500ms")) as edge:
        await edge.reading("TT-1/pv")
        sick.faults.add(fault)
        await edge.device("TT-1", health)
        await edge.reading("TT-1/pv", quality)
        sick.faults.clear()
        await edge.device("TT-1")
        await edge.reading("TT-1/pv")
    assert {reading.status.quality for reading in edge.published("TT-2/pv")} == {Quality.GOOD}


@pytest.mark.parametrize("transport", ["tcp", "udp"])
async def test_a_server_that_restarts_or_talks_nonsense_is_found_again(run_edge, transport):
    device = transmitter()
    async with (
        HartIpServer(device, transport, switch_port=True) as server,
        run_edge(channel(server.url, timeout="200ms")) as edge,
    ):
        await edge.reading("TT-1/pv")
        device.measurements[0].source = 22.0
        server.drop_connections()
        await edge.reading("TT-1/pv", value=22.0)
        server.faults.add(Fault.GARBAGE)
        await edge.device("TT-1", Health.UNREACHABLE)
        server.faults.clear()
        await edge.reading("TT-1/pv")


async def test_a_busy_device_is_asked_again_without_counting_as_lost(run_edge):
    device = transmitter(busy_for=3)
    async with HartIpServer(device) as server, run_edge(channel(server.url, poll="1s")) as edge:
        await edge.reading("TT-1/damping")
        device.busy_for, device.measurements[0].source = 3, 30.0
        await edge.reading("TT-1/pv", value=30.0)
    assert Reason.NO_REPLY not in {r.status.reason for r in edge.published("TT-1/pv")}


async def test_a_slowly_polled_session_is_kept_alive_and_closed_at_the_end(run_edge):
    async with HartIpServer(transmitter(), inactivity_ms=(900, 900)) as server:
        async with run_edge(channel(server.url, poll="1h")):
            await eventually(lambda: [r.message.message_id for r in server.requests].count(2) > 3)
        sent = [request.message.message_id for request in server.requests]
    assert (sent.count(0), sent[-1]) == (1, 1)


async def test_a_new_unit_and_new_settings_are_picked_up(run_edge):
    device = transmitter()
    async with HartIpServer(device) as server, run_edge(channel(server.url)) as edge:
        await edge.reading("TT-1/damping", value=0.5)
        device.measurements[0] = Measurement(70.7, "degF")
        device.damping_s, device.device_status = 2.0, DeviceStatus.CONFIGURATION_CHANGED
        assert (await edge.reading("TT-1/pv", value=70.7)).unit == "degF"
        await edge.reading("TT-1/damping", value=2.0)
        assert (await edge.read("TT-1/upper_range")).unit == "degF"


async def test_a_point_that_is_still_to_be_read_is_no_unknown_name(run_edge):
    device = transmitter(faults={Fault.SILENT})
    async with (
        HartIpServer(HartGateway("MUX", devices=[device])) as server,
        run_edge(channel(server.url)) as edge,
    ):
        await edge.reading("TT-1/pv", Quality.BAD, reason=Reason.NOT_READ)
        assert await lacks(edge, "TT-1/flow")
        device.faults.clear()
        await edge.reading("TT-1/pv")
        assert await lacks(edge, "TT-1/qv")


async def test_settings_are_read_again_when_their_gateway_returns(run_edge):
    gateway = HartGateway("MUX", devices=[transmitter(f"TT-{n}") for n in range(4)])
    async with HartIpServer(gateway) as server, run_edge(channel(server.url)) as edge:
        for n in range(4):
            await edge.reading(f"TT-{n}/damping")
        server.faults.add(Fault.SILENT)
        await edge.reading("TT-3/damping", Quality.BAD, reason=Reason.NO_CONNECTION)
        server.faults.clear()
        for n in range(4):
            await edge.reading(f"TT-{n}/damping")
