"""The device models alone: no sockets, and the time passed in."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import Frame, MalformedError
from fieldloom.health import Health, worst
from fieldloom.readings import Quality
from fieldloom_sim import Fault, HartDevice, HartGateway, Measurement, Wiring


def ask(device, command, data=b"", now=0.0):
    answer = device.answer(Frame.request(device.address, command, data), now)
    return answer and Frame.decode(answer.encode())


def relay(gateway, device, command, channel=0):
    inner = Frame.request(device.address, command)
    return ask(gateway, 77, hart.RelayRequest(0, channel, inner).encode())


def pv(device, now=0.0):
    return hart.Variable.parse(ask(device, 1, now=now).data).value


def health(device):
    reply = ask(device, 48)
    found = hart.findings(
        reply.device_status,
        additional=hart.AdditionalStatus.parse(reply.data),
        hart_revision=device.revision,
        multidrop=device.wiring is Wiring.MULTIDROP,
    )
    return worst(found)


def listing(gateway):
    count = hart.IoCapabilities.parse(ask(gateway, 74).data).devices_found
    replies = (ask(gateway, 84, index.to_bytes(2)) for index in range(count))
    return [hart.SubDeviceSummary.parse(reply.data) for reply in replies]


@pytest.mark.parametrize(
    ("revision", "sizes"),
    [
        (5, {0: 12, 7: None, 8: None, 9: None, 15: 17, 20: None}),
        (6, {0: 17, 7: 2, 8: 4, 9: 9, 15: 18, 20: 32}),
        (7, {0: 22, 7: 2, 8: 4, 9: 13, 15: 18, 20: 32}),
    ],
)
def test_each_revision_has_its_own_commands_and_lengths(revision, sizes):
    device = HartDevice("PT-1", revision=revision)
    for command, size in (sizes | {200: None}).items():
        reply = ask(device, command, b"\0")
        assert (reply.response_code, len(reply.data)) == ((0, size) if size else (64, 0))
    assert hart.Identity.parse(ask(device, 0).data).address == device.address


def test_a_device_hears_only_what_is_meant_for_it():
    device = HartDevice("PT-1", poll_address=3)

    def heard(address, command, data=b""):
        return device.answer(Frame.request(address, command, data), 0) is not None

    assert heard(hart.PollAddress(3), 0)
    assert not heard(hart.PollAddress(3), 1)
    assert not heard(hart.PollAddress(0), 0)
    assert not heard(hart.LongAddress(1), 0)
    assert heard(hart.BROADCAST, 11, hart.pack_ascii("PT-1", 8))
    assert not heard(hart.BROADCAST, 11, hart.pack_ascii("PT-2", 8))
    assert heard(hart.BROADCAST, 21, hart.LongTag("PT-1").encode())


@pytest.mark.parametrize(
    ("value", "milliamps", "status"), [(5, 12, 0), (11, 20.5, 0x04), (-9, 3.8, 0x05)]
)
def test_the_loop_current_follows_the_pv_until_it_saturates(value, milliamps, status):
    reply = ask(HartDevice("PT-1", [Measurement(value, "bar")], pv_range=(0, 10)), 2)
    current = hart.LoopCurrent.parse(reply.data)
    assert (current.milliamps, current.percent_of_range) == pytest.approx((milliamps, value * 10))
    assert reply.device_status == status


@pytest.mark.parametrize("wiring", Wiring)
@pytest.mark.parametrize("revision", [5, 6, 7])
def test_each_possible_fault_shows_as_its_health_and_then_clears(revision, wiring):
    device = HartDevice("PT-1", revision=revision, wiring=wiring)
    for fault, expected in [
        (Fault.MALFUNCTION, Health.FAILURE),
        (Fault.MAINTENANCE, Health.MAINTENANCE),
        (Fault.OUT_OF_SPEC, Health.OUT_OF_SPEC),
        (Fault.FUNCTION_CHECK, Health.FUNCTION_CHECK),
    ]:
        device.faults.add(fault)
        assert health(device) is (expected if fault in device.possible_faults else Health.OK)
        device.faults.clear()
        assert health(device) is Health.OK


def test_frozen_and_no_value():
    device = HartDevice("PT-1", [Measurement(lambda now: now)])
    device.faults.add(Fault.FROZEN)
    assert [pv(device, now) for now in (1, 2)] == [1, 1]
    device.faults.clear()
    assert pv(device, 3) == 3

    device.faults.add(Fault.NO_VALUE)
    assert ask(device, 1).data[1:].hex() == "7fa00000"
    slots = hart.DeviceVariables.parse(ask(device, 9, bytes([246, 245, 244])).data).slots
    found = {(slot.value, hart.variable_status(slot.status).quality) for slot in slots}
    assert found == {(None, Quality.BAD)}


def test_refusing_ignoring_and_being_busy():
    device = HartDevice("PT-1", refused={9: 16}, ignored={20}, busy_for=2)
    assert [ask(device, 1).response_code for _ in range(3)] == [32, 32, 0]
    assert ask(device, 9, b"\0").response_code == 16
    assert ask(device, 20) is None
    assert device.asked == {1: 3, 9: 1, 20: 1}


def test_garbage_never_passes_for_a_reply_however_it_travels():
    device = HartDevice("PT-1", faults={Fault.GARBAGE})
    gateway = HartGateway("MUX", devices=[device])
    for _ in range(200):
        with pytest.raises(MalformedError):
            Frame.decode(gateway.answer(Frame.request(device.address, 3), 0).encode())
        outer = relay(gateway, device, 3)
        with pytest.raises(MalformedError):
            hart.RelayReply.parse(outer.data)


def test_sub_devices_come_and_go():
    devices = [HartDevice(f"PT-{n}", revision=5 + n % 3) for n in range(17)]
    gateway = HartGateway("MUX", devices=devices)
    found = listing(gateway)
    assert [each.address for each in found] == [each.address for each in [gateway, *devices]]
    assert (found[17].long_tag, found[17].card, found[17].channel) == ("PT-16", 1, 0)
    assert ask(gateway, 84, (18).to_bytes(2)).response_code == 2

    gateway.remove(devices[0])
    assert ask(gateway, 48).data[11] == 1
    assert (listing(gateway)[1].long_tag, listing(gateway)[1].channel) == ("PT-1", 1)
    assert relay(gateway, devices[0], 1).response_code == 2
    gateway.add(HartDevice("NEW"))
    assert (listing(gateway)[-1].long_tag, listing(gateway)[-1].channel) == ("NEW", 0)
    with pytest.raises(ValueError, match="already has"):
        gateway.add(HartDevice("NEW"))


def test_both_ways_to_a_sub_device_and_its_silence():
    device = HartDevice("PT-1")
    gateway = HartGateway("MUX", devices=[device])
    request = Frame.request(device.address, 1)
    assert hart.RelayReply.parse(relay(gateway, device, 1).data).frame == ask(device, 1)
    assert gateway.answer(request, 0).frame == ask(device, 1)
    assert relay(gateway, device, 1, channel=5).response_code == 2

    device.faults.add(Fault.SILENT)
    assert relay(gateway, device, 1) is gateway.answer(request, 0) is None
    gateway.silence_code = 35
    assert relay(gateway, device, 1).response_code == 35
    assert gateway.answer(request, 0).frame.response_code == 35
    gateway.routes = False
    assert not gateway.reaches(request)


@given(
    st.sampled_from(hart.Command) | st.integers(0, 255),
    st.binary(max_size=255),
    st.sets(st.sampled_from(Fault)),
    st.integers(5, 7),
)
def test_no_request_crashes_a_device(command, data, faults, revision):
    device = HartDevice("PT-1", revision=revision, faults=faults)
    gateway = HartGateway("MUX", devices=[device])
    requests = [Frame.request(each.address, command, data) for each in (device, gateway)]
    with suppress(ValueError):
        relayed = hart.RelayRequest(0, 0, requests[0]).encode()
        requests.append(Frame.request(gateway.address, 77, relayed))
    for request in requests:
        answer = gateway.answer(request, 1e6)
        assert answer is None or answer.frame.answers(request)
