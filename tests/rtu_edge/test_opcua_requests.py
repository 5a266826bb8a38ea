import asyncio

import pytest
from asyncua import ua

from fieldloom.bus import BusError, Code
from fieldloom.clock import now_us
from fieldloom.health import Health
from fieldloom.readings import Quality, Reading
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_ANSWERED as ANSWERED
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_NOT_SENT as NOT_SENT
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_UNSPECIFIED as UNKNOWN
from fieldloom.values import value_to_proto
from support.waiting import eventually

RW = {"access": "rw"}
OPEN = dict.fromkeys(["AccessLevel", "UserAccessLevel"], ua.Variant(3, ua.VariantType.Byte))


def setting(**values):
    return {"write": [{"parameter": n, "value": value_to_proto(v)} for n, v in values.items()]}


@pytest.fixture
async def controller(opcua_peer, opcua_channel):
    nodes = {
        "sp": (1.0, "Float", RW),
        "count": (0, "Int16", RW),
        "mode": (0, "UInt32", RW | {"enum": {0: "manual", 1: "auto"}}),
        "note": (ua.LocalizedText(""), "LocalizedText", RW | {"poll": "never"}),
        "gain": (1.0, "Double", RW | {"class": "config", "poll": "1h"}),
    }
    for name, (value, variant, _) in nodes.items():
        await opcua_peer.add(f"{opcua_channel.prefix}.{name}", value, variant, **OPEN)
    parameters = {name: keys for name, (_, _, keys) in nodes.items()} | {"sealed": RW}
    return await opcua_channel({"writable": True}, parameters, pv=2.5, sealed=1.0)


async def held(edge, *names):
    answer = await edge.tunnel("FT-1", nodes={"read": names})
    return [Reading.from_proto(each).value for each in answer.nodes.readings]


async def test_nodes_are_written_in_their_own_types_and_read_afresh(run_edge, controller):
    async with run_edge(controller) as edge:
        device = await edge.device("FT-1")
        answer = await edge.tunnel(
            "FT-1", nodes=setting(sp=0.1, count=-7.0, mode=1, note="Grüß", gain=3, sealed=2.0)
        )
        assert await held(edge, "SP", "count", "mode", "note") == [0.1, -7, "auto", "Grüß"]
        await edge.reading("FT-1/gain", value=3.0)
        for wrong in (setting(sp=5.0, count=40_000), setting(count=1.5), setting(sp="high")):
            unfit = await edge.tunnel("FT-1", nodes=wrong)
            assert (unfit.outcome, "cannot hold" in unfit.cause) == (NOT_SENT, True)
        assert await held(edge, "sp", "count", "sealed") == [0.1, -7, 1.0]
    assert answer.outcome == ANSWERED
    assert answer.nodes.refusals[:5] == [""] * 5
    assert "BadUserAccessDenied" in answer.nodes.refusals[5]
    assert "note" not in [point.parameter for point in device.points]
    assert {each.status.quality for each in edge.published("FT-1/gain")} == {Quality.GOOD}


async def test_a_node_is_written_once_in_time_and_only_where_allowed(run_edge, controller):
    async with run_edge(controller) as edge:
        await edge.device("FT-1")
        await edge.tunnel("FT-1", id="once", nodes=setting(count=1))
        await asyncio.gather(*(edge.tunnel("FT-1", nodes=setting(count=n)) for n in range(2, 9)))
        await edge.tunnel("FT-1", id="once", nodes=setting(count=1))
        old = {"issued_us": now_us() - 9_000_000, "deadline_us": now_us() - 1}
        assert (await edge.tunnel("FT-1", nodes=setting(count=9), **old)).outcome == NOT_SENT
        for nodes, code in [
            (setting(pv=1.0), Code.FORBIDDEN),
            (setting(absent=1.0), Code.NOT_FOUND),
            (setting(sp=1.0) | {"read": ["sp"]}, Code.INVALID),
            ({"read": ["sp"] * 201}, Code.INVALID),
        ]:
            with pytest.raises(BusError) as caught:
                await edge.tunnel("FT-1", nodes=nodes)
            assert caught.value.code is code
    del controller["dcs"]["writable"]
    async with run_edge(controller) as edge:
        await edge.device("FT-1")
        with pytest.raises(BusError, match="read-only"):
            await edge.tunnel("FT-1", nodes=setting(count=10))
        assert await held(edge, "count") == [8]


async def test_no_write_is_kept_for_a_server_that_is_away(run_edge, controller, opcua_link):
    controller["dcs"] |= {"url": opcua_link.url, "timeout": "2s"}
    async with run_edge(controller) as edge:
        await edge.device("FT-1")
        opcua_link.pause()
        unread = await edge.tunnel("FT-1", nodes={"read": ["sp"]}, within=0.3)
        early = await edge.tunnel("FT-1", nodes=setting(count=5), within=0.3)
        await edge.device("FT-1", Health.UNREACHABLE)
        late = await edge.tunnel("FT-1", nodes=setting(count=6))
        opcua_link.resume()
        await edge.device("FT-1")
        assert await held(edge, "count") == [0]
    assert (unread.outcome, early.outcome, late.outcome) == (UNKNOWN, NOT_SENT, NOT_SENT)


async def test_a_unit_follows_the_parameter_that_gives_it(run_edge, opcua_peer, opcua_channel):
    parameters = {"level": {"unit_from": "units"}, "units": {"type": "text", "poll": "100ms"}}
    async with run_edge(await opcua_channel({}, parameters, level=1.5, units="m")) as edge:
        await edge.reading("FT-1/level")
        await opcua_peer.set(f"{opcua_channel.prefix}.units", "ft")
        await eventually(lambda: edge.published("FT-1/level")[-1:] and last_unit(edge) == "ft")
    assert {each.unit for each in edge.published("FT-1/level")} == {"m", "ft"}


def last_unit(edge):
    return edge.published("FT-1/level")[-1].unit


async def test_a_setting_is_monitored_anew_once_a_read_has_shown_another_value(
    run_edge, controller, opcua_peer, opcua_channel
):
    async def change_between_samples():
        node = opcua_peer.node(f"{opcua_channel.prefix}.gain").nodeid
        opcua_peer.server.set_attribute_value_callback(node, lambda *_: ua.DataValue(5.0))

    async with run_edge(controller) as edge:
        await edge.reading("FT-1/gain", value=1.0)
        await opcua_peer.do(change_between_samples())
        assert await held(edge, "gain") == [5.0]
        await edge.reading("FT-1/gain", value=5.0)
