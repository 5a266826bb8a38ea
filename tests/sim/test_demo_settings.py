"""What a change at one of the demo's devices does, on a clock that the test moves."""

import itertools
import statistics
import struct

import pytest

from fieldloom import hart
from fieldloom.errors import FieldloomError
from fieldloom.health import Health
from fieldloom.site import load_site
from fieldloom_sim import DemoPlant, Fault, HartDevice
from fieldloom_sim._switchboard import Switchboard


class Plant:
    def __init__(self):
        self.demo, self.now = DemoPlant(), 0
        self.instruments = {each.tag: each for each in self.demo.instruments}
        self._board = Switchboard(self.demo.instruments)

    def key(self, tag, name, value=None):
        return self._board.key_in(tag, name, value, self.now).partition(" = ")[2]

    def number(self, tag, name):
        return float(self.key(tag, name).split()[0])

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            self.demo.process.advance(self.now)

    def ask(self, tag, command, data=b""):
        device = self.instruments[tag].device
        return device.answer(hart.Frame.request(device.address, command, data), self.now).frame


@pytest.fixture
def plant():
    return Plant()


def test_the_site_matches_each_device_to_a_description_that_it_can_answer(plant, tmp_path):
    for server in plant.demo.servers.values():
        server.port = 1
    (tmp_path / "descriptions").mkdir()
    for name, text in plant.demo.files().items():
        (tmp_path / name).write_text(text)
    site = load_site(tmp_path / "site.yaml")
    assert all(channel.writable for channel in site.rtus[0].channels)
    assert site.groups_of("TV-201") == ("heater", "valves")
    for tag, (_, _, _, device, description) in plant.instruments.items():
        assert description.menus
        assert description.picture
        if isinstance(device, HartDevice):
            assert site.library.find(device.identity()).id == description.id
        lacking = {each.name for each in description.parameters if not plant.key(tag, each.name)}
        assert lacking <= {"sv", "tv", "qv", "loop_current"}


def test_the_positioners_commands_byte_for_byte(plant):
    assert plant.ask("LV-101", 130).data == b"\0" + struct.pack(">ff", 0, 100)
    assert plant.ask("TV-201", 135).data == b"\x20" + struct.pack(">fff", 75, 1.2, 28)
    point = b"\2" + struct.pack(">f", 40)
    for command, data, code in [
        (129, struct.pack(">f", 30), 16),
        (134, point, 16),
        (131, b"\7", 2),
        (131, b"\2", 0),
        (134, point[:3], 5),
        (134, b"\5" + point[1:], 2),
        (134, b"\2" + struct.pack(">f", 101), 3),
        (134, b"\2" + struct.pack(">f", float("nan")), 2),
        (134, point, 0),
        (132, struct.pack(">ff", 60, 50), 3),
        (200, b"", 64),
    ]:
        assert plant.ask("LV-101", command, data).response_code == code, (command, data)
    assert plant.ask("LV-101", 133).data == struct.pack(">5f", 0, 25, 40, 75, 100)
    assert plant.instruments["LV-101"].device.change_counter == 3


def test_a_valve_in_manual_moves_the_process_and_returns_without_a_bump(plant):
    with pytest.raises(FieldloomError, match="not in manual"):
        plant.key("LV-101", "ao.setpoint", "30")
    plant.key("LV-101", "ao.mode", "manual")
    assert plant.key("LV-101", "ao.setpoint", "30") == "30.0 %"
    assert plant.instruments["LV-101"].device.change_counter == 2
    plant.run(60)
    assert plant.number("LV-101", "travel.position") == pytest.approx(30, abs=0.3)
    assert plant.number("LT-101", "pv") < 55
    plant.key("LV-101", "ao.mode", "auto")
    plant.run(1)
    assert plant.number("LV-101", "ao.setpoint") == pytest.approx(30, abs=2)
    plant.key("LV-101", "pid.setpoint", "40")
    assert plant.key("TV-201", "pid.setpoint", "60") == "60.0 degC"
    plant.run(600)
    assert plant.number("LT-101", "pv") == pytest.approx(40, abs=4)
    assert plant.number("TT-201", "pv") == pytest.approx(60, abs=4)


def test_the_pump_stops_and_starts_and_every_device_goes_on_answering(plant):
    with pytest.raises(FieldloomError, match="the motor is running"):
        plant.key("P-101", "ramp_time", "2")
    assert plant.key("P-101", "running", "off") == "false"
    plant.run(120)
    assert (plant.key("P-101", "state"), plant.number("P-101", "speed")) == ("stopped", 0)
    assert abs(plant.number("FT-201", "flow")) < 0.3
    for tag, instrument in plant.instruments.items():
        assert plant.key(tag, instrument.description.parameters[0].name)
    for name, value in [("ramp_time", "2"), ("reference", "fixed"), ("fixed_flow", "30")]:
        plant.key("P-101", name, value)
    plant.key("P-101", "running", "on")
    plant.run(90)
    assert plant.number("FT-201", "mass_flow") == pytest.approx(30, abs=1)


def test_a_modbus_device_holds_any_client_to_its_ranges(plant):
    def exception(tag, offset, value):
        request = struct.pack(">BHH", 6, offset, value)
        reply = plant.instruments[tag].device.answer(request, 0).pdu
        return reply[1] if reply != request else None

    assert [exception("P-301", 1, level) for level in (71, 4, 70)] == [3, 3, None]
    assert (exception("P-101", 0, 9), exception("JT-101", 3000, 1)) == (3, 2)
    assert plant.demo.process.receiver.stop_level == 70


@pytest.mark.parametrize(("tag", "name"), [("FT-101", "pv"), ("FT-201", "flow")])
def test_damping_calms_the_reading(plant, tag, name):
    def roughness(damping):
        plant.key(tag, "damping", damping)
        values = []
        for _ in range(30):
            plant.now += 0.2
            values.append(plant.number(tag, name))
        return statistics.stdev(b - a for a, b in itertools.pairwise(values))

    assert roughness("10") < roughness("0") / 5


def test_a_fault_sets_the_models_own_bit(plant):
    _, _, _, device, description = plant.instruments["LV-101"]
    device.faults.add(Fault.MAINTENANCE)
    reply = plant.ask("LV-101", 48)
    details = hart.AdditionalStatus.parse(reply.data)
    findings = description.findings(reply.device_status, None, details, hart_revision=7)
    assert (Health.MAINTENANCE, "The friction of the packing is high") in findings
    plant.instruments["P-101"].device.faults.add(Fault.OUT_OF_SPEC)
    assert plant.number("P-101", "alarms") == 2


@pytest.mark.parametrize(
    ("tag", "name", "value", "cause"),
    [
        ("FT-101", "dampng", "1", "did you mean damping"),
        ("FT-101", "pv", "1", "read-only"),
        ("FT-201", "damping", "61", "expected 0 to 60 s"),
        ("PT-102", "damping", "61", "too large"),
        ("PT-102", "descriptor", "Kühler", "descriptor"),
    ],
)
def test_the_keypad_says_why_not(plant, tag, name, value, cause):
    with pytest.raises(FieldloomError, match=cause):
        plant.key(tag, name, value)


def test_the_keypad_keeps_the_other_fields_and_has_the_write_protection_switch(plant):
    assert plant.key("PT-102", "descriptor", "Boiler feed pump") == "BOILER FEED PUMP"
    assert (plant.key("PT-102", "tag"), plant.key("PT-102", "date")) == ("PT-102", "2024-03-14")
    assert plant.key("PT-102", "write_protect", "on") == "on"
    assert plant.ask("PT-102", 34, bytes(4)).response_code == 7
