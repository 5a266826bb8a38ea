"""What the HART-IP server answers by itself, from a directory that the test writes."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import Frame, Message
from fieldloom.names import fold, usable_tag
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_device_server._hart_ip._errands import Errand, Failure
from fieldloom_device_server._hart_ip._gateway import Gateway, Walk
from fieldloom_device_server._hart_ip._repeats import Repeats
from fieldloom_device_server._hart_ip._roster import Rosters
from fieldloom_device_server._hart_ip._routing import Router
from fieldloom_device_server._hart_ip._tags import long_tag
from fieldloom_sim import HartDevice
from support.hart_ip_tool import GATEWAY

HEALTHY = {"link": pb.LINK_ANSWERING, "health": pb.HEALTH_OK, "status_byte": 0}


class Bench:
    """Stands in for the directory, and asks as one session would."""

    def __init__(self, sites=(), tag="Fieldloom"):
        self.devices, self.revision, self.ready, self.walk = {}, 0, True, Walk()
        gateway = Gateway(tag)
        self.router = Router(gateway, Rosters(self, sites, gateway.address, lambda: self.ready))

    def keys_after(self, last):
        return iter(sorted(self.devices))

    def device(self, site, tag, now):
        return self.devices.get((fold(site), fold(tag)))

    def add(self, name, device_id, revision=7, status=HEALTHY, extended_status=0):
        site, tag = name.split("/")
        identity = HartDevice("", device_id=device_id, revision=revision).identity(extended_status)
        self.devices[fold(site), fold(tag)] = pb.Device(
            site=site,
            tag=tag,
            hart=pb.HartIdentity(hart_revision=revision, reply=identity.encode()),
            status=pb.DeviceStatus(**status),
        )
        self.revision += 1
        return identity.address

    def remove(self, name):
        del self.devices[tuple(fold(name).split("/"))]
        self.revision += 1

    def ask(self, address, command, data=b""):
        return self.router.route(Frame.request(address, command, data), self.walk, 0)

    def relay(self, place, address, command, data=b""):
        relayed = hart.RelayRequest(*place, Frame.request(address, command, data))
        return self.ask(GATEWAY, 77, relayed.encode())

    def count(self):
        return hart.IoCapabilities.parse(self.ask(GATEWAY, 74).data).devices_found - 1

    def summary(self, index):
        return hart.SubDeviceSummary.parse(self.ask(GATEWAY, 84, index.to_bytes(2)).data)

    def listed(self):
        summaries = map(self.summary, range(1, self.count() + 1))
        return {summary.long_tag: summary for summary in summaries}


@pytest.fixture
def bench():
    return Bench()


def test_the_gateway_keeps_the_identity_that_tools_have_stored(bench):
    identity = hart.Identity.parse(bench.ask(GATEWAY, 0).data)
    assert (str(identity.address), identity.hart_revision, identity.is_bridge) == (
        "3AF1C89F08",
        7,
        True,
    )
    assert bench.summary(0).address == identity.address
    other = hart.Identity.parse(Bench(tag="North").ask(GATEWAY, 0).data)
    assert other.address != identity.address


def test_the_gateway_answers_universal_reads_and_takes_no_writes(bench):
    sizes = {0: 22, 1: 5, 2: 8, 3: 9, 7: 2, 8: 4, 12: 24, 13: 21, 14: 16, 15: 18, 16: 3, 20: 32}
    assert {command: len(bench.ask(GATEWAY, command).data) for command in sizes} == sizes
    slots = hart.DeviceVariables.parse(bench.ask(GATEWAY, 9, b"\xf6\1").data).slots
    assert [(slot.code, slot.value, slot.status >> 6) for slot in slots] == [
        (246, None, 0),
        (1, None, 0),
    ]
    codes = {9: 5, 84: 5, 77: 5, 22: 16, 130: 64, 533: 64}
    assert {command: bench.ask(GATEWAY, command).response_code for command in codes} == codes
    assert bench.ask(GATEWAY, 533).data == b"\2\x15"
    assert bench.ask(GATEWAY, 84, b"\0\1").response_code == 2
    assert bench.ask(hart.PollAddress(1), 0).response_code == 0x84


def test_indexes_hold_while_a_tool_walks_and_it_is_told_of_the_change(bench):
    for number, tag in enumerate("BCD", 1):
        bench.add(f"north/{tag}", number)
    before = bench.ask(GATEWAY, 0)
    assert (bench.count(), bench.summary(1).long_tag, before.device_status) == (3, "B", 0)
    bench.add("north/A", 9)
    bench.remove("north/C")
    assert [bench.summary(index).long_tag for index in (1, 2, 3)] == ["B", "C", "D"]
    status = bench.ask(GATEWAY, 48)
    assert (status.device_status, status.data[11]) == (0x10, 0x01)
    assert list(bench.listed()) == ["A", "B", "D"]
    after = bench.ask(GATEWAY, 0)
    assert after.device_status == 0
    assert after.data[14:16] != before.data[14:16]
    bench.revision += 1
    assert bench.ask(GATEWAY, 0) == after


def test_a_tool_that_never_counts_sees_the_new_list_on_its_next_walk(bench):
    bench.add("north/B", 1)
    bench.add("north/C", 2)
    assert bench.summary(1).long_tag == "B"
    bench.add("north/A", 3)
    assert [bench.summary(index).long_tag for index in (2, 1, 2)] == ["C", "A", "B"]


def test_just_after_a_start_the_list_is_busy_rather_than_empty(bench):
    address = bench.add("north/A", 1)
    bench.ready = False
    assert [bench.ask(GATEWAY, 74).response_code, bench.ask(address, 0).response_code] == [32, 32]
    bench.ready = True
    assert bench.count() == 1
    bench.ready = False
    assert bench.ask(address, 0).succeeded


def test_only_hart_devices_of_the_named_sites_are_there():
    bench = Bench(sites=["NORTH"])
    bench.add("North/A", 1)
    hidden = bench.add("south/B", 2)
    bench.devices["north", "meter"] = pb.Device(site="north", tag="meter", protocol="modbus")
    assert list(bench.listed()) == ["A"]
    assert bench.ask(hidden, 1).response_code == 0x84
    assert bench.relay((0, 0), hidden, 1).response_code == 9
    assert bench.ask(hart.BROADCAST, 21, hart.LongTag("B").encode()).response_code == 0x84


def test_a_thousand_devices_fit_the_cards_and_channels_that_the_gateway_claims(bench):
    for number in range(1, 1001):
        bench.add(f"north/FT-{number}", number)
    claimed = hart.IoCapabilities.parse(bench.ask(GATEWAY, 74).data)
    assert (claimed.cards, claimed.channels_per_card, claimed.devices_per_channel) == (1, 4, 250)
    for tag, each in bench.listed().items():
        assert bench.relay((each.card, each.channel), each.address, 1).device.tag == tag


def test_tags_that_clash_or_do_not_fit_stay_apart_and_can_be_looked_up(bench):
    long = "Reactor 2 jacket outlet temperature "
    names = ["north/FT-1", "south/ft-1", "north/Kühler", f"north/{long}A", f"north/{long}B"]
    for number, name in enumerate([*names, "north/Łódź №1", "north/温度", "north/压力"], 1):
        bench.add(name, number)
    listed = bench.listed()
    assert sorted(tag.partition("~")[0] for tag in listed) == [
        "??",
        "??",
        "?ódz No1",
        "Kühler",
        "Reactor 2 jacket outlet t",
        "Reactor 2 jacket outlet t",
        "north/FT-1",
        "south/ft-1",
    ]
    for tag, summary in listed.items():
        reply = bench.ask(hart.BROADCAST, 21, hart.LongTag(tag).encode())
        assert hart.Identity.parse(reply.data).device_id == summary.device_id
    by_short_tag = hart.pack_ascii("FT-1", 8)
    assert bench.ask(hart.BROADCAST, 11, by_short_tag).response_code == 0x84
    bench.remove("south/ft-1")
    assert hart.Identity.parse(bench.ask(hart.BROADCAST, 11, by_short_tag).data).device_id == 1
    assert bench.ask(listed["Kühler"].address, 11, by_short_tag).response_code == 0x84


@given(st.text(min_size=1).map(usable_tag).filter(bool), st.booleans())
def test_any_tag_survives_as_a_long_tag(tag, with_site):
    text = long_tag("north", tag, with_site=with_site)
    assert hart.LongTag.parse(hart.LongTag(text).encode()).text == text


def test_of_two_devices_with_one_address_neither_gets_the_others_command(bench):
    address = bench.add("north/A", 1)
    bench.add("south/B", 1)
    places = {tag: (each.card, each.channel) for tag, each in bench.listed().items()}
    assert bench.ask(GATEWAY, 48).data[11] == 0x08
    assert bench.ask(address, 42).response_code == 0x84
    assert bench.relay((0, 0), address, 42).response_code == 9
    assert [bench.relay(places[tag], address, 42).device.tag for tag in "AB"] == ["A", "B"]
    bench.remove("north/A")
    assert bench.relay(places["A"], address, 42).response_code == 9
    assert bench.relay(places["B"], address, 42).device.tag == "B"
    assert bench.ask(address, 42).device.tag == "B"


def test_a_command_for_a_replaced_device_does_not_go_to_its_successor(bench):
    old = bench.add("north/A", 1)
    assert bench.count() == 1
    new = bench.add("north/A", 2)
    bench.revision -= 1  # As when the tag passes to another RTU.
    assert bench.ask(old, 42).response_code == 0x84
    assert bench.ask(new, 42).device.tag == "A"


@pytest.mark.parametrize("revision", [5, 6, 7])
@pytest.mark.parametrize(
    "status",
    [
        {**HEALTHY, "link": pb.LINK_UNREACHABLE},
        {**HEALTHY, "old": True},
        {**HEALTHY, "health": pb.HEALTH_UNREACHABLE},
        {"link": pb.LINK_NEVER_HEARD},
        {"link": pb.LINK_ANSWERING, "health": pb.HEALTH_OK},
    ],
)
def test_a_device_that_nobody_vouches_for_never_looks_healthy(bench, revision, status):
    address = bench.add("north/A", 1, revision, status)
    reply = bench.ask(address, 0)
    assert (reply.response_code, reply.device_status) == (0, 0x90 if revision == 7 else 0x80)
    assert hart.Identity.parse(reply.data).address == address
    details = bench.ask(address, 48)
    if revision == 7:
        assert (reply.data[16], details.data[6], details.data[11]) == (0x08, 0x08, 0x10)
    else:
        assert details.fail(Failure.BUSY).device_status == 0x80


def test_a_device_known_only_from_its_gateways_list_is_listed_but_has_no_identity(bench):
    for tag, manufacturer_id in (("A", 38), ("nonsense", 0x1234)):
        known = pb.HartIdentity(
            hart_revision=5, manufacturer_id=manufacturer_id, device_type=6, device_id=7
        )
        bench.devices["north", fold(tag)] = pb.Device(site="north", tag=tag, hart=known)
    (summary,) = bench.listed().values()
    assert str(summary.address) == "2606000007"
    reply = bench.ask(summary.address, 0)
    assert (reply.response_code, reply.device_status, reply.data) == (0x84, 0x80, b"")


def test_the_extended_status_in_the_identity_is_that_of_now(bench):
    mended = bench.add("north/A", 1, extended_status=0x08)
    worn = bench.add("north/B", 2, status={**HEALTHY, "health": pb.HEALTH_MAINTENANCE})
    assert [bench.ask(address, 0).data[16] for address in (mended, worn)] == [0, 0x01]


def test_command_48_is_stored_or_read_but_never_clears_the_bit(bench):
    details = bytes.fromhex("0000000000000100000008")
    status = {**HEALTHY, "status_byte": 0x10, "details": details}
    reply = bench.ask(bench.add("north/A", 1, status=status), 48, details)
    assert (reply.response_code, reply.device_status, reply.data) == (0, 0x10, details)
    errand = bench.ask(bench.add("north/A", 1, status={**status, "details_wanted": True}), 48, b"1")
    assert (errand.command, errand.data, errand.changes) == (48, b"", False)


def test_a_reply_too_long_for_command_77_says_that_it_was_cut(bench):
    errand = bench.relay((0, 0), bench.add("north/A", 1), 1)
    outer = Frame.decode(errand.envelope.reply(bytes(253), 0, 0).encode())
    inner = hart.RelayReply.parse(outer.data).frame
    assert (outer.response_code, inner.response_code, len(inner.data)) == (30, 30, 241)


@given(
    st.sampled_from([0, 9, 11, 21, 31, 48, 74, 77, 84]) | st.integers(0, 255),
    st.binary(max_size=240),
    st.integers(0, 3),
    st.booleans(),
)
def test_any_request_gets_a_reply_that_answers_it(command, data, target, relayed):
    bench = Bench()
    address = [bench.add("north/A", 1), GATEWAY, hart.BROADCAST, hart.LongAddress(5)][target]
    request = Frame.request(address, command, data)
    if relayed:
        request = Frame.request(GATEWAY, 77, hart.RelayRequest(0, 0, request).encode())
    answer = bench.router.route(request, bench.walk, 0)
    for reply in map(answer.fail, Failure) if isinstance(answer, Errand) else [answer]:
        assert Frame.decode(reply.encode()).answers(request)


def test_a_change_is_remembered_through_any_number_of_reads_but_not_for_ever():
    repeats = Repeats()
    change = Message.request(3, 0, b"change")
    repeats.begin(change, 0).finish(change.response(), 0, remember=True)
    for sequence in range(1, 5000):
        read = Message.request(3, sequence, b"read")
        repeats.begin(read, 1).finish(read.response(), 1, remember=False)
    assert repeats.earlier(read, 1) is None
    assert repeats.earlier(change, 119).response == change.response()
    assert repeats.earlier(replace(change, body=b"another"), 119) is None
    assert repeats.earlier(change, 121) is None
