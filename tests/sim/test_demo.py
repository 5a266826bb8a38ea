"""The demo plant, on a clock that the test moves."""

import statistics

import pytest

from fieldloom import hart
from fieldloom.health import Health, worst
from fieldloom.modbus import ReadPlan
from fieldloom_sim import DemoPlant, HartDevice
from fieldloom_sim._dynamics import STEP_S, Controller, DeadTime, Lag, Valve


def ask(device, command, now):
    return device.answer(hart.Frame.request(device.address, command), now).frame


def hart_devices(plant):
    return [each.device for each in plant.instruments if isinstance(each.device, HartDevice)]


def primary_values(plant, now):
    return {
        device.tag: hart.Variable.parse(ask(device, 1, now).data).value
        for device in hart_devices(plant)
    }


def unhealthy(plant, now):
    found = {}
    for device in hart_devices(plant):
        reply = ask(device, 48, now)
        additional = hart.AdditionalStatus.parse(reply.data)
        found[device.tag] = worst(
            hart.findings(reply.device_status, None, additional, hart_revision=device.revision)
        )
    return {tag: health for tag, health in found.items() if health is not Health.OK}


@pytest.fixture(scope="module")
def looks():
    """The primary values, and the devices that are unwell, every ten seconds for an hour."""
    plant = DemoPlant()
    return [(primary_values(plant, now), unhealthy(plant, now)) for now in range(0, 3600, 10)]


@pytest.fixture(scope="module")
def hour(looks):
    return {tag: [values[tag] for values, _ in looks] for tag in looks[0][0]}


def test_two_devices_are_unwell_and_the_process_upsets_no_other(looks):
    plant = DemoPlant()
    assert len(plant.instruments) >= 12
    assert {device.revision for device in hart_devices(plant)} == {5, 6, 7}
    for _, unwell in looks:
        assert unwell == {"AT-105": Health.OUT_OF_SPEC, "TT-302": Health.MAINTENANCE}


def test_every_hart_instrument_answers_its_settings():
    for device in hart_devices(DemoPlant()):
        label = hart.TagDescriptorDate.parse(ask(device, 13, 0).data)
        assert (label.tag, label.descriptor) == (device.tag, device.descriptor.upper())
        assert hart.DeviceMessage.parse(ask(device, 12, 0).data).text == device.message.upper()


def test_every_primary_value_moves_every_second():
    plant = DemoPlant()
    before = primary_values(plant, 0)
    for now in range(1, 20):
        after = primary_values(plant, now)
        assert [tag for tag in after if after[tag] == before[tag]] == []
        before = after


def test_the_loops_hold_their_setpoints_against_a_moving_load(hour):
    assert max(hour["FT-101"]) - min(hour["FT-101"]) > 10
    for tag, setpoint in [("LT-101", 60), ("TT-201", 75)]:
        assert statistics.mean(hour[tag]) == pytest.approx(setpoint, abs=0.5)
        assert 1 < max(abs(value - setpoint) for value in hour[tag]) < 10


def test_the_steam_pays_for_the_heat(hour):
    mean = {tag: statistics.mean(values) for tag, values in hour.items()}
    heat_kj_per_h = mean["FT-101"] * 4190 * (mean["TT-201"] - mean["TT-103"])
    assert mean["FT-202"] * 2100 == pytest.approx(heat_kj_per_h, rel=0.02)


def test_the_course_depends_on_the_seed_and_not_on_who_reads(hour):
    def after_a_minute(seed):
        return primary_values(DemoPlant(seed=seed), 60)

    assert after_a_minute(1) == {tag: values[6] for tag, values in hour.items()}
    assert after_a_minute(2) != after_a_minute(1)


def test_a_long_pause_is_not_played_out():
    assert 50 < primary_values(DemoPlant(), 10 * 365 * 86_400)["LT-101"] < 70


def test_the_condensate_pump_cycles():
    (starter,) = [each for each in DemoPlant().instruments if each.tag == "P-301"]
    fields = [each.field for each in starter.description.parameters]

    def read_starter(now):
        values = {}
        for read in ReadPlan(fields).reads:
            function = bytes([read.table.read_function])
            request = function + read.offset.to_bytes(2) + read.count.to_bytes(2)
            payload = starter.device.answer(request, now).pdu[2:]
            values |= zip((each.name for each in read.fields), read.decode(payload), strict=True)
        return values

    rows = [read_starter(now) for now in range(0, 600, 10)]
    assert {(row["running"], row["current"] > 2) for row in rows} == {(True, True), (False, False)}
    assert 3 <= rows[-1]["starts"] - rows[0]["starts"] <= 5


def steps(seconds):
    return range(round(seconds / STEP_S))


def test_the_elements_of_a_process():
    lag, pipe, valve = Lag(10, 0), DeadTime(2, 0), Valve(0, stroke_s=10)
    assert [lag.step(1) for _ in steps(10)][-1] == pytest.approx(0.632, abs=0.001)
    assert [pipe.step(1) for _ in steps(3)].index(1) == len(steps(2))
    assert [valve.step(100) for _ in steps(5)][-1] == pytest.approx(50)

    controller = Controller(gain=2, reset_s=10, output=50)
    assert [controller.step(1) for _ in steps(10)][-1] == pytest.approx(54, abs=0.05)
    assert [controller.step(50) for _ in steps(600)][-1] == 100
    assert controller.step(-1) == pytest.approx(98)
