"""A server that stops, restarts or goes silent."""

import asyncio

from asyncua import ua
from structlog.testing import capture_logs

from fieldloom.clock import SECOND_US, now_us
from fieldloom.health import Health
from fieldloom.readings import Quality, Reason
from fieldloom_rtu_edge._opcua import _instrument, _session
from support.opcua_peer import NAMESPACE, Link
from support.ports import free_port
from support.waiting import eventually

THREE_PERIODS_US = 3 * SECOND_US // 5


async def confirmed(edge, times):
    count = len(edge.published("FT-1/pv"))
    await eventually(lambda: len(edge.published("FT-1/pv")) >= count + times)


def subscriptions(peer):
    return list(peer.server.iserver.subscription_service.subscriptions.values())


async def test_a_steady_value_is_good_only_while_the_server_is_heard(
    run_edge, opcua_peer, opcua_link, opcua_channel
):
    channels = await opcua_channel({"url": opcua_link.url, "timeout": "1min"}, pv=1.0)
    async with run_edge(channels) as edge:
        await edge.reading("FT-1/pv")
        await confirmed(edge, 5)
        opcua_link.pause()
        paused_us, connections = now_us(), opcua_link.connections
        stale = await edge.reading("FT-1/pv", Quality.BAD, value=1, reason=Reason.STALE)
        assert stale.valid_until_us <= paused_us + THREE_PERIODS_US

        # The server has sent a message that is still on its way, and queues these behind it.
        await opcua_peer.set(f"{opcua_channel.prefix}.pv", 2.0, 3.0)
        count, resumed_us = len(edge.published("FT-1/pv")), now_us()
        opcua_link.resume()
        await edge.reading("FT-1/pv", value=3)
        await confirmed(edge, 1)
        after = edge.published("FT-1/pv")[count:]
    assert all(r.valid_until_us < resumed_us + THREE_PERIODS_US for r in after if r.value == 1)
    assert 2 in [reading.value for reading in after]
    assert opcua_link.connections == connections


async def test_a_silent_link_is_given_up_and_opened_again(run_edge, opcua_link, opcua_channel):
    keys = {"url": opcua_link.url, "timeout": "1s"}
    channels = await opcua_channel(keys, {"slow": {"poll": "1h"}}, pv=1.0, slow=2.0)
    async with run_edge(channels) as edge:
        await edge.reading("FT-1/slow")
        opcua_link.pause()
        await edge.reading("FT-1/slow", Quality.BAD, value=None, reason=Reason.NO_REPLY)
        device = await edge.device("FT-1", Health.UNREACHABLE)
        assert device.status.findings == ["No reply within 1 s"]
        opcua_link.resume()
        await edge.reading("FT-1/slow", value=2)
        await edge.event("FT-1", "back")


async def test_a_restarted_server_with_its_namespaces_in_another_order(
    run_edge, opcua_peer, opcua_channel
):
    channels, node = await opcua_channel(pv=1.0), f"{opcua_channel.prefix}.pv"
    old_index = opcua_peer.index
    async with run_edge(channels) as edge:
        await edge.reading("FT-1/pv", value=1)
        await opcua_peer.do(opcua_peer.stopping())
        try:
            await edge.reading("FT-1/pv", Quality.BAD, reason=Reason.NO_CONNECTION)
            await edge.device("FT-1", Health.UNREACHABLE)
        finally:
            await opcua_peer.do(opcua_peer.starting(["urn:example:new", NAMESPACE]))
        assert opcua_peer.index != old_index
        objects = opcua_peer.server.nodes.objects
        await opcua_peer.do(objects.add_variable(ua.NodeId(node, old_index), "decoy", 666.0))
        await opcua_peer.add(node, 2.0)
        await edge.reading("FT-1/pv", value=2)
        await edge.device("FT-1")
    assert 666 not in [reading.value for reading in edge.published("FT-1/pv")]


async def test_a_server_that_is_absent_at_first_is_logged_once(run_edge, opcua_peer, opcua_channel):
    with capture_logs() as logs:
        async with Link(free_port()) as link:
            channels = await opcua_channel({"url": link.url}, pv=1.0)
            async with run_edge(channels) as edge:
                await edge.reading("FT-1/pv", Quality.BAD, reason=Reason.NO_CONNECTION)
                await eventually(lambda: link.connections >= 4)
                link.target_port = opcua_peer.port
                await edge.reading("FT-1/pv", value=1)
    assert [log["event"] for log in logs if log.get("channel") == "dcs"] == [
        "the channel cannot be opened",
        "the channel is open again",
    ]


async def test_a_suspended_server_has_no_good_values(run_edge, opcua_peer, opcua_channel):
    state = opcua_peer.server.nodes.server_state
    async with run_edge(await opcua_channel(pv=1.0)) as edge:
        await edge.reading("FT-1/pv")
        await opcua_peer.do(state.write_value(ua.ServerState.Suspended, ua.VariantType.Int32))
        try:
            await edge.event("FT-1", "lost", "its state is Suspended")
            await edge.reading("FT-1/pv", Quality.BAD, reason=Reason.NO_CONNECTION)
        finally:
            await opcua_peer.do(state.write_value(ua.ServerState.Running, ua.VariantType.Int32))
        await edge.reading("FT-1/pv")


async def test_a_lost_message_does_not_leave_the_old_value_standing(
    run_edge, opcua_peer, opcua_channel
):
    async def change_unseen():
        node = opcua_peer.node(f"{opcua_channel.prefix}.pv")
        await node.write_value(2.0)
        subscriptions(opcua_peer)[-1]._pop_publish_result()

    async with run_edge(await opcua_channel(pv=1.0)) as edge:
        await edge.reading("FT-1/pv", value=1)
        await opcua_peer.do(change_unseen())
        await edge.reading("FT-1/pv", value=2)


async def test_a_namespace_that_comes_later_is_found(run_edge, opcua_peer, opcua_channel):
    channels = await opcua_channel({"namespace": "urn:example:later"}, {"pv": {}})
    server = opcua_peer.server
    async with run_edge(channels) as edge:
        await edge.event("FT-1", "lost", "no namespace urn:example:later")
        index = await opcua_peer.do(server.register_namespace("urn:example:later"))
        node = ua.NodeId(f"{opcua_channel.prefix}.pv", index)
        await opcua_peer.do(server.nodes.objects.add_variable(node, "pv", 5.0))
        await edge.reading("FT-1/pv", value=5)


async def test_keys_are_renewed_without_a_new_connection(
    run_edge, opcua_peer, opcua_link, opcua_channel, tmp_path, monkeypatch
):
    monkeypatch.setattr(_session, "_TOKEN_LIFE_MS", 400)
    keys = {"url": opcua_link.url, "security": {"server_fingerprint": opcua_peer.fingerprint}}
    async with run_edge(await opcua_channel(keys, pv=1.0), {"data_dir": tmp_path}) as edge:
        await edge.reading("FT-1/pv")
        connections, openings = opcua_link.connections, opcua_link.passed.count(b"OPNF")
        await eventually(lambda: opcua_link.passed.count(b"OPNF") >= openings + 6)
        await opcua_peer.set(f"{opcua_channel.prefix}.pv", 2.0)
        await edge.reading("FT-1/pv", value=2)
    assert opcua_link.connections == connections


async def test_a_fault_of_the_driver_shows_and_passes(run_edge, opcua_channel, monkeypatch):
    with capture_logs() as logs:
        async with run_edge(await opcua_channel(pv=1.0)) as edge:
            await edge.device("FT-1")
            with monkeypatch.context() as patch:
                patch.setattr(_instrument.Instrument, "review", lambda *_: 1 / 0)
                await edge.reading("FT-1/pv", Quality.BAD, reason=Reason.DRIVER_FAULT)
                device = await edge.device("FT-1", Health.UNKNOWN)
            await edge.device("FT-1")
            await edge.reading("FT-1/pv")
    assert "ZeroDivisionError" in device.status.findings[0]
    assert [log["event"] for log in logs].count("the driver failed") == 1


async def test_a_stop_leaves_nothing_behind(run_edge, opcua_peer, opcua_channel):
    def driver_tasks():
        sources = (task.get_coro().cr_code.co_filename for task in asyncio.all_tasks())
        return [source for source in sources if "/_opcua/" in source or "/asyncua/" in source]

    before = set(subscriptions(opcua_peer))
    async with run_edge(await opcua_channel(None, {"gone": {}}, pv=1.0)) as edge:
        await edge.reading("FT-1/pv")
        (ours,) = set(subscriptions(opcua_peer)) - before
        assert driver_tasks()
    await eventually(lambda: ours not in subscriptions(opcua_peer))
    assert driver_tasks() == []
