"""Loop test, trims and self-test, as a transmitter takes them."""

import struct

import pytest

from fieldloom import hart
from fieldloom.hart import DeviceStatus, Frame
from fieldloom_sim import CurrentOutput, HartDevice, Measurement, Wiring


def ask(device, command, milliamps=None, now=0):
    data = b"" if milliamps is None else struct.pack(">f", milliamps)
    return device.answer(Frame.request(device.address, command, data), now).frame


def current(device):
    return hart.LoopCurrent.parse(ask(device, 2).data).milliamps


def test_a_fixed_current_holds_until_it_is_released_or_the_device_restarts():
    device = HartDevice("PT-1")
    assert [ask(device, 40, ma).response_code for ma in (2, 24, float("nan"), None)] == [4, 3, 3, 5]
    assert ask(device, 40, 7.5).device_status == DeviceStatus.LOOP_CURRENT_FIXED
    device.write_protected = True
    assert (ask(device, 40, 9).response_code, current(device)) == (7, 7.5)
    assert (ask(device, 40, 0).device_status, current(device)) == (0, 12)
    device.write_protected = False
    ask(device, 40, 7.5)
    ask(device, 42)
    assert (current(device), device.change_counter) == (12, 1)
    for wiring, code in [(Wiring.MULTIDROP, 11), (Wiring.WIRELESS, 64)]:
        assert ask(HartDevice("PT-2", wiring=wiring), 40, 12).response_code == code


def test_two_trims_remove_the_error_of_the_output():
    device = HartDevice("PT-1", output=CurrentOutput(0.04, -0.1))
    assert (current(device), device.metered_current(0)) == (12, pytest.approx(11.97))
    for command, point in [(45, 4), (46, 20)]:
        assert ask(device, command, point).response_code == 9
        ask(device, 40, point)
        assert ask(device, command, point + 3).response_code == 3
        assert ask(device, command, device.metered_current(0)).response_code == 0
    ask(device, 40, 0)
    assert (device.metered_current(0), device.change_counter) == (pytest.approx(12, abs=1e-5), 3)


def test_a_zero_trim_removes_the_error_of_the_sensor_and_needs_zero_applied():
    pressure = Measurement(4.0, "bar", error=0.06, shown_in="kPa")
    device = HartDevice("PT-1", [pressure], pv_range=(0, 1000))
    assert hart.Variable.parse(ask(device, 1).data).value == pytest.approx(406)
    assert ask(device, 43).response_code == 9
    pressure.applied = 0
    assert ask(device, 43).response_code == 0
    pressure.applied = None
    assert hart.Variable.parse(ask(device, 1).data).value == pytest.approx(400)


def test_the_status_waits_for_the_end_of_a_self_test():
    device = HartDevice("PT-1")
    assert ask(device, 41, now=10).response_code == 0
    assert [ask(device, 48, now=now).response_code for now in (12, 14)] == [32, 0]
    assert ask(device, 50).data == bytes([0, 250, 250, 250])
