"""Values, quality and health from asyncua's server."""

import subprocess
import sys
import uuid
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from structlog.testing import capture_logs

from fieldloom.bus import BusError
from fieldloom.clock import now_us, to_us
from fieldloom.health import Health
from fieldloom.readings import Kind, Limit, Quality, Reason
from fieldloom.v1.rtu_pb2 import ModbusRequest
from fieldloom_rtu_edge._opcua import _items
from support.opcua_peer import NAMESPACE, eu, save_description
from support.waiting import eventually

CODES = ua.StatusCodes


def history(edge, name):
    """The readings that history is told to keep."""
    tag, parameter = name.split("/")
    return [
        group.reading("north", column)
        for group in edge.groups
        if group.tag == tag
        and (column := group.layout.columns.get(parameter)) is not None
        and group.recorded[column]
    ]


async def history_ending_in(edge, name, value):
    await eventually(lambda: value in [reading.value for reading in history(edge, name)])
    return history(edge, name)


def test_asyncua_is_not_imported_until_it_is_needed():
    code = "import sys, fieldloom_rtu_edge; print({'asyncua', 'cryptography'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


async def test_types_and_units_come_from_the_server(run_edge, opcua_peer, opcua_channel):
    guid, moment = uuid.UUID(int=7), datetime(2026, 3, 1, 12, tzinfo=UTC)
    cases = {
        "float": (77.5146, "Float", 77.5146),
        "double": (0.1, "Double", 0.1),
        "small": (-3, "SByte", -3),
        "large": (2**64 - 1, "UInt64", 2**64 - 1),
        "flag": (True, "Boolean", True),
        "text": ("Zähler", "String", "Zähler"),
        "latin": ("Z\udce4hler", "String", "Zähler"),
        "words": (ua.LocalizedText("Auto"), "LocalizedText", "Auto"),
        "moment": (moment, "DateTime", "2026-03-01T12:00:00+00:00"),
        "guid": (guid, "Guid", str(guid)),
        "mode": (1, "Int32", "auto"),
    }
    for name, (value, variant, _) in cases.items():
        await opcua_peer.add(f"{opcua_channel.prefix}.{name}", value, variant, unit="°C")
    keys = {"double": {"unit": "K", "class": "config"}, "mode": {"enum": {1: "auto"}}}
    channels = await opcua_channel(parameters={name: {} for name in cases} | keys, nan=float("nan"))
    async with run_edge(channels) as edge:
        device = await edge.device("FT-1")
        values = {name: (await edge.reading(f"FT-1/{name}")).value for name in cases}
        await edge.reading("FT-1/nan", Quality.BAD, value=None, reason=Reason.NO_VALUE)
        with pytest.raises(BusError, match="takes only requests for OPC UA nodes"):
            await edge.tunnel("FT-1", modbus=ModbusRequest(function=3, count=1))
    assert {name: repr(value) for name, value in values.items()} == {
        name: repr(expected) for name, (*_, expected) in cases.items()
    }
    points = {point.parameter: (point.unit, point.kind, point.config) for point in device.points}
    assert (points["float"], points["double"], points["nan"]) == (
        ("°C", Kind.FLOAT32, False),
        ("K", Kind.FLOAT64, True),
        ("", Kind.FLOAT64, False),
    )
    assert (device.protocol, device.model) == ("opcua", "ua")


async def test_one_description_serves_many_devices(run_edge, opcua_peer, tmp_path):
    await opcua_peer.add("TT-71.PV", 71.0)
    await opcua_peer.add("TT-72.PV", 72.0)
    nodes = {
        "pv": {"node": "s={tag}.PV"},
        "by_uri": {"node": f"nsu={NAMESPACE};s=TT-71.PV"},
        "by_index": {"node": f"ns={opcua_peer.index};s={{tag}}.PV", "poll": "1h"},
        "state": {"node": "ns=0;i=2259"},
    }
    device = {"description": save_description(tmp_path, "ai", nodes), "namespace": NAMESPACE}
    channel = {"url": opcua_peer.url, "devices": {"TT-71": device, "TT-72": device}}
    async with run_edge({"dcs": channel}) as edge:
        found = [(await edge.reading(f"{t}/{n}")).value for t in ("TT-71", "TT-72") for n in nodes]
    assert found == [71, 71, 71, 0, 72, 71, 72, 0]


async def test_every_change_reaches_history_unless_a_deadband_says_otherwise(
    run_edge, opcua_peer, opcua_channel
):
    others = {f"p{n}": float(n) for n in range(20)}
    channels = await opcua_channel({"deadband": {"calm": 2.5}}, pv=0.0, calm=0.0, **others)
    burst = [1.0, 2.0, 1.0, 3.0, 4.0, 6.0, 7.0]
    async with run_edge(channels) as edge:
        await edge.device("FT-1")
        for name in ("pv", "calm"):
            await opcua_peer.set(f"{opcua_channel.prefix}.{name}", *burst)
        await edge.reading("FT-1/calm", value=7)
        kept = await history_ending_in(edge, "FT-1/pv", 7)
        calm = await history_ending_in(edge, "FT-1/calm", 6)
    assert [reading.value for reading in kept] == [0, *burst]
    assert [reading.value for reading in calm] == [0, 3, 6]
    assert [reading.value for reading in history(edge, "FT-1/p19")] == [19]
    times = [reading.time_us for reading in kept]
    assert times == sorted(set(times))


async def test_source_times_are_kept_where_they_can_be_true(run_edge, opcua_peer, opcua_channel):
    channels, node = await opcua_channel({"poll": "1s"}, pv=0.0), f"{opcua_channel.prefix}.pv"
    await opcua_peer.set(node, 1.0, at=datetime.now(UTC) - timedelta(hours=5))
    started_us = now_us()
    async with run_edge(channels) as edge:
        await edge.reading("FT-1/pv", value=1)
        measured = datetime.now(UTC)
        await opcua_peer.set(node, 2.0, at=measured)
        await opcua_peer.set(node, 3.0, at=measured + timedelta(hours=1))
        await opcua_peer.set(node, 4.0, at=measured - timedelta(hours=1))
        kept = await history_ending_in(edge, "FT-1/pv", 4)
    assert [reading.value for reading in kept] == [1, 2, 3, 4]
    old, true, ahead, behind = (reading.time_us for reading in kept)
    assert started_us < old < true < ahead < behind < now_us()
    assert true == to_us(measured)


async def test_status_codes_become_quality_and_health(run_edge, opcua_peer, opcua_channel):
    channels, node = await opcua_channel(pv=1.0), f"{opcua_channel.prefix}.pv"
    at_high_limit = CODES.UncertainEngineeringUnitsExceeded | 0x0600
    async with run_edge(channels) as edge:
        await edge.device("FT-1")
        await opcua_peer.set(node, 120.0, code=at_high_limit)
        await edge.device("FT-1", Health.OUT_OF_SPEC)
        reading = await edge.reading("FT-1/pv", Quality.UNCERTAIN, value=120)
        assert reading.status == (Quality.UNCERTAIN, Reason.OUT_OF_LIMITS, Limit.HIGH)

        await opcua_peer.set(node, 5.0, code=CODES.BadSensorFailure)
        await edge.reading("FT-1/pv", Quality.BAD, value=None, reason=Reason.DEVICE_FAILURE)
        device = await edge.device("FT-1", Health.FAILURE)
        assert device.status.findings == ["pv: the sensor has failed (BadSensorFailure)"]

        await opcua_peer.set(node, 5.0, code=CODES.UncertainNoCommunicationLastUsableValue)
        await edge.device("FT-1", Health.UNREACHABLE)
        await edge.event("FT-1", "lost", "the server has lost contact with the device")
        await opcua_peer.set(node, 6.0)
        await edge.device("FT-1")
        await edge.reading("FT-1/pv", value=6)


async def test_status_bits_become_findings_however_briefly_they_show(
    run_edge, opcua_peer, opcua_channel
):
    node = f"{opcua_channel.prefix}.alarms"
    await opcua_peer.add(node, 0, "Int16")
    status = {
        "bits": {0: {"health": "failure", "text": "Motor overload"}},
        "other": {"health": "maintenance", "text": "Alarm"},
    }
    async with run_edge(await opcua_channel(None, {"alarms": {"status": status}}, pv=1.0)) as edge:
        await edge.device("FT-1")
        await opcua_peer.set(node, 1, 0)
        await edge.event("FT-1", "status", "Motor overload")
        await opcua_peer.set(node, -0x8000)
        device = await edge.device("FT-1", Health.MAINTENANCE)
        assert device.status.findings == ["Alarm (bit 15)"]
        await opcua_peer.set(node, 0, code=CODES.BadWaitingForInitialData)
        device = await edge.device("FT-1", Health.UNKNOWN)
        assert device.status.findings == ["Its status, alarms, cannot be read"]


async def test_a_node_that_cannot_be_read_costs_only_itself(run_edge, opcua_peer, opcua_channel):
    prefix = opcua_channel.prefix
    await opcua_peer.add(f"{prefix}.array", [1.0], ValueRank=ua.Variant(1, ua.VariantType.Int32))
    await opcua_peer.add(f"{prefix}.list", [1.0], ValueRank=ua.Variant(-2, ua.VariantType.Int32))
    await opcua_peer.add(f"{prefix}.range", ua.Range(0, 1))
    await opcua_peer.add(f"{prefix}.image", b"\x89PNG")
    await opcua_peer.add(f"{prefix}.essay", "x" * 5000)
    parameters = {name: {} for name in ("array", "list", "range", "image", "essay", "late")}
    parameters |= {"object": {"node": "s={prefix}"}, "far": {"node": "nsu=urn:other;i=1"}}
    with capture_logs() as logs:
        async with run_edge(await opcua_channel(None, parameters, pv=1.0)) as edge:
            device = await edge.device("FT-1")
            for name in parameters:
                await edge.reading(f"FT-1/{name}", Quality.BAD, reason=Reason.REFUSED)
            await opcua_peer.add(f"{prefix}.late", 7, unit="rpm")
            assert (await edge.reading("FT-1/late", value=7)).unit == "rpm"
    assert sorted(device.status.findings) == [
        "array, list: it is an array, which is not supported",
        "essay: its text has more than 4096 characters",
        "far: the server has no namespace urn:other",
        "image: its type, ByteString, is not supported",
        "late: the server has no such node (BadNodeIdUnknown)",
        "object: the node is not a variable (BadAttributeIdInvalid)",
        "range: it is a structure, which is not supported",
    ]
    assert {reading.status.quality for reading in edge.published("FT-1/pv")} == {Quality.GOOD}
    assert len([log for log in logs if log["event"] == "nodes cannot be read"]) == 7


@pytest.mark.filterwarnings("ignore:coroutine .*datachange_callback.* was never awaited")
async def test_a_node_that_is_deleted_without_a_word_costs_only_itself(
    run_edge, opcua_peer, opcua_channel, monkeypatch
):
    monkeypatch.setattr(_items, "_AUDIT_S", 0.1)
    async with run_edge(await opcua_channel(pv=1.0, sp=2.0)) as edge:
        await edge.reading("FT-1/sp")
        await opcua_peer.do(opcua_peer.node(f"{opcua_channel.prefix}.sp").delete())
        await edge.reading("FT-1/sp", Quality.BAD, reason=Reason.REFUSED)
        await opcua_peer.set(f"{opcua_channel.prefix}.pv", 3.0)
        await history_ending_in(edge, "FT-1/pv", 3)
    assert {reading.status.quality for reading in edge.published("FT-1/pv")} == {Quality.GOOD}


async def test_a_new_unit_is_learnt_before_a_value_in_it_is_shown(
    run_edge, opcua_peer, opcua_channel
):
    node = f"{opcua_channel.prefix}.pv"
    await opcua_peer.add(node, 1.0, unit="bar")
    async with run_edge(await opcua_channel(None, {"pv": {}})) as edge:
        await edge.reading("FT-1/pv")
        await opcua_peer.do(opcua_peer.node(f"{node}.EU").write_value(eu("kPa")))
        await opcua_peer.set(node, 100.0, code=0x4000)
        await history_ending_in(edge, "FT-1/pv", 100)
    assert {(r.value, r.unit) for r in edge.published("FT-1/pv")} == {(1, "bar"), (100, "kPa")}


async def test_a_new_unit_is_noticed_though_the_server_does_not_flag_it(
    run_edge, opcua_peer, opcua_channel, monkeypatch
):
    async def has_the_new_unit():
        return (await edge.reading("FT-1/pv")).unit == "kPa"

    monkeypatch.setattr(_items, "_AUDIT_S", 0.1)
    await opcua_peer.add(f"{opcua_channel.prefix}.pv", 1.0, unit="bar")
    async with run_edge(await opcua_channel(None, {"pv": {}})) as edge:
        assert (await edge.reading("FT-1/pv")).unit == "bar"
        await opcua_peer.do(opcua_peer.node(f"{opcua_channel.prefix}.pv.EU").write_value(eu("kPa")))
        await eventually(has_the_new_unit)
