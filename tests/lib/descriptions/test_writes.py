"""Checking values, and the plans for Modbus, OPC UA and conventional devices."""

import pytest

from fieldloom.descriptions import Access, Held, ReplyError, SettingError, values_of
from fieldloom.modbus import Table
from fieldloom.readings import GOOD, STALE, Reading
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_sim import ModbusUnit
from support.description_bench import Bench, answered, assert_refused, described

CONTROLLER = """\
read_only: {when: locked, why: the keypad has locked it}
parameters:
  locked:  {table: coil, offset: 0, access: rw}
  pump:    {table: coil, offset: 1, access: rw, function: 15}
  mode:    {table: holding, offset: 0, type: uint16, bit: 0-1, access: rw,
            enum: {0: manual, 1: auto}}
  reverse: {table: holding, offset: 0, type: bool, bit: 8, access: rw}
  damping: {table: holding, offset: 1, type: uint16, scale: 0.1, unit: s, max: 60, access: rw}
  count:   {table: holding, offset: 2, type: int16, access: rw, function: 16}
  baud:    {table: holding, offset: 3, type: uint16, access: rw, enum: {0: 1, 1: 9600, 2: x, 3: x}}
  units:   {table: holding, offset: 4, type: uint16, access: rw, enum: {0: bar, 1: psi}}
  range:
    table: holding
    type: float32
    order: CDAB
    access: rw
    unit_from: units
    members:
      lower: {offset: 10, max: upper}
      upper: {offset: 12}
  output:
    table: holding
    offset: 300
    type: float32
    access: rw
    unit_from: units
    min: [0, range.lower]
    max: range.upper * 1.5
    read_only: {when: mode != "manual", why: it is not in manual}
    refreshes: count
  name: {table: holding, offset: 310, type: string, length: 2, access: rw}
write_as_one: [range]
"""
NODES = """\
parameters:
  gain: {node: i=1, access: rw}
  mode: {node: i=2, access: rw, enum: {4: manual, 8: auto}}
  count: {node: i=3, access: rw, type: integer}
write_as_one: [[gain, mode]]
"""


@pytest.fixture(scope="module")
def controller(tmp_path_factory):
    return described(tmp_path_factory.mktemp("modbus"), "modbus", CONTROLLER)


@pytest.fixture
def bench(controller):
    values = {"range.lower": 2.0, "range.upper": 10.0, "mode": "manual", "units": "psi"}
    zeros = {"locked": False, "pump": False, "reverse": True, "output": 0.0, "name": ""}
    numbers = dict.fromkeys(("damping", "count", "baud"), 0)
    return Bench(controller, ModbusUnit(controller, values | zeros | numbers))


def written(bench):
    return [(each.function, each.offset, each.payload.hex()) for each in bench.device.writes]


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("damping", " 2.5 ", 2.5),
        ("damping", 3, 3.0),
        ("count", 7.0, 7),
        ("count", "0x10", 16),
        ("count", "\u22123", -3),
        ("locked", "On", True),
        ("locked", 0, False),
        ("mode", "AUTO", "auto"),
        ("mode", 1, "auto"),
        ("mode", "0", "manual"),
        ("mode", True, "auto"),
        ("baud", 9600, "9600"),
        ("baud", 1, "1"),
        ("baud", 3, 3),
        ("name", "u\u0308", "ü"),
    ],
)
def test_json_and_typed_text_give_the_parameters_own_type(controller, name, given, value):
    checked = controller.parameter(name).check(given, {})
    assert (checked, type(checked)) == (value, type(value))


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("damping", "2,5", "decimal point"),
        ("damping", True, "expected a number"),
        ("damping", float("nan"), "expected a number"),
        ("damping", 10**400, "too large"),
        ("damping", None, "got none"),
        ("damping", [1], "got several"),
        ("damping", 60.01, "at most 60 s, not 60.01"),
        ("damping", -1, "outside what"),
        ("count", 1.5, "whole number"),
        ("count", "1.000", "whole number"),
        ("count", 40000, "-32768 to 32767"),
        ("locked", 2, "true or false"),
        ("mode", "atuo", "did you mean 'auto'"),
        ("mode", 2, "manual or auto"),
        ("baud", "x", "give the number"),
        ("baud", True, "expected one of"),
        ("name", "üüü", "4 bytes"),
        ("name", "\ud800", "plain text"),
    ],
)
def test_a_wrong_value_is_refused_with_the_cause(controller, name, given, words):
    with pytest.raises(SettingError, match=f"^{name}: .*{words}"):
        controller.parameter(name).check(given, {})


def test_rounding_to_a_float32_is_accepted_and_to_a_scale_is_adjusted(bench):
    assert bench.write({"range.upper": 12.3456789012, "damping": 2.34, "baud": 3}) == {
        "range.upper": "accepted",
        "damping": "adjusted",
        "baud": "accepted",
    }
    assert bench.read("damping")["damping"].value == 2.3
    assert bench.write({"damping": 2.3}) == {"damping": "accepted"}
    assert not bench.description.parameter("range.upper").matches(0.1, 0.1000001)


def test_access_and_range_follow_other_parameters(controller):
    output = controller.parameter("output")
    assert set(output.needs) == {"locked", "mode", "range.lower", "range.upper", "units"}
    values = {"locked": False, "mode": "manual", "range.lower": 2, "range.upper": 10}
    assert output.access(values) == Access(True, "", 2, 15)
    assert output.access(values | {"mode": "auto"}).why_not == "it is not in manual"
    assert output.access(values | {"locked": True}).why_not == "the keypad has locked it"
    assert output.access({}) == Access(True, "", 0, None)
    assert controller.parameter("locked").access({"locked": True}).writable


def test_a_unit_comes_from_another_request(bench):
    assert bench.read("output")["output"].unit == "psi"
    assert bench.sent == [(3, 4, 1), (3, 300, 2)]


def test_a_read_over_a_hole_is_divided(bench):
    bench.device.holes.add((Table.HOLDING, 7))
    assert values_of(bench.read("damping", "range")) == {
        "damping": 0,
        "units": "psi",
        "range.lower": 2,
        "range.upper": 10,
    }
    assert bench.sent[0] == (3, 1, 13)


def test_bits_are_changed_among_their_neighbours(bench):
    bench.device.raw[Table.HOLDING, 0] = 0xF1F0
    bench.write({"mode": "auto"})
    assert written(bench) == [(6, 0, "f1f1")]
    bench.device.writes.clear()
    bench.write({"reverse": False, "mode": "auto"})
    assert written(bench) == [(6, 0, "f0f1")]
    assert set(bench.description.plan_writes(["mode"])[0].read_back) == {"mode", "reverse"}


def test_functions_and_writing_as_one(bench):
    bench.write({"count": -1, "damping": 1, "pump": True, "range.upper": 20, "locked": True})
    assert written(bench) == [
        (16, 2, "ffff"),
        (6, 1, "000a"),
        (15, 1, "01"),
        (16, 10, "00004000000041a0"),
        (5, 0, "01"),
    ]
    assert bench.description.plan_writes(["output"])[0].read_back == ("output", "count")


def test_a_device_without_function_6(tmp_path):
    body = "writes: {holding: 16}\n" + register("type: int16, access: rw")
    (write,) = described(tmp_path, "modbus", body).plan_writes(["a"])
    assert write.request({"a": 1}, {}).modbus.function == 16


def test_a_value_that_was_not_read_from_the_wire_is_not_sent_back(controller):
    (write,) = controller.plan_writes(["range.upper"])
    with pytest.raises(SettingError, match="has not been read from the device"):
        write.request({"range.upper": 1.0}, {"range.lower": Held(0.0)})


@pytest.mark.parametrize(("code", "taken"), [(0, True), (3, False), (5, None), (11, None)])
def test_modbus_exceptions(controller, code, taken):
    (write,) = controller.plan_writes(["damping"])
    verdict = write.verdicts(answered(modbus=pb.ModbusReply(exception=code)))["damping"]
    assert (verdict.taken, f"exception {code}" in verdict.words) == (taken, bool(code))


def test_nodes_are_read_and_written_by_name(tmp_path):
    description = described(tmp_path, "opcua", NODES)
    (read,) = description.plan_reads(["GAIN", "mode"])
    assert list(read.request().nodes.read) == ["gain", "mode"]
    readings = [Reading("", value, "", GOOD, 1).to_proto() for value in (1.5, "auto")]
    held = read.decode(answered(nodes=pb.NodeReply(readings=readings)))
    with pytest.raises(ReplyError, match="expected 2 readings"):
        read.decode(answered(nodes=pb.NodeReply(readings=readings[:1])))

    assert description.needs(["gain", "count"]) == ("gain",)
    settings = {"gain": description.parameter("gain").check("2", values_of(held))}
    (write,) = description.plan_writes(settings)
    sent = write.request(settings, held).nodes.write
    assert [(s.parameter, repr(value_from_proto(s.value))) for s in sent] == [
        ("gain", "2.0"),
        ("mode", "8"),
    ]
    verdicts = write.verdicts(answered(nodes=pb.NodeReply(refusals=["out of range", ""])))
    assert verdicts == {"gain": (False, "out of range")}
    with pytest.raises(SettingError, match="mode, which has no good value"):
        write.request(settings, {"mode": Held("auto", status=STALE)})


def test_a_conventional_device_needs_no_wire(tmp_path):
    body = "parameters:\n  span: {min: 0, default: 16}\n  kind: {enum: {0: a}, access: r}"
    description = described(tmp_path, "none", body)
    span = description.parameter("span")
    assert (span.default, span.writable, span.info.config, span.polled) == (16, True, True, False)
    assert description.plan_reads([""]) == description.plan_writes(["span"]) == ()
    assert description.parameter("kind").access({}).why_not == "the parameter is read-only"


def register(keys):
    mode = "m: {table: holding, offset: 5, type: int16, enum: {0: auto}}"
    return f"parameters:\n  {mode}\n  a: {{table: holding, offset: 0, {keys}}}"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("type: int32, access: rw, function: 6", "writes one register"),
        ("type: int16, access: rw, function: 5", "does not write the holding table"),
        ("type: int16, function: 6", "only a parameter with access: rw"),
        ("type: int16, unit_from: n", "no parameter 'n'"),
        ("type: int16, unit_from: a", "expected a unit, an enum or text"),
        ("type: int16, unit_from: m, unit: s", "not both"),
        ("type: int16, min: m", "expected a number, and 'm' is text"),
        ("type: int16, max: 60 s", "'s' cannot stand here"),
        ("type: int16, refreshes: [b]", "no parameter 'b'"),
        ("type: int16, flags: {16: x}", "a bit from 0 to 15"),
        ("type: float32, flags: {1: x}", "only an integer"),
        ("type: int16, access: rw, read_only: {when: m == 0, why: x}", "a label in quotes"),
        ("type: int16, access: rw, read_only: {when: a > 0}", "'why' is missing"),
        ("type: int16, access: rw, read_only: true", "expected keys and values"),
        ("type: int16, read_only: {when: a > 0, why: x}", "read-only anyway"),
        ("type: int16, poll: never, status: {other: {health: ok, text: x}}", "hide every fault"),
    ],
)
def test_a_faulty_relation_is_refused(tmp_path, keys, words):
    assert_refused(tmp_path, "modbus", register(keys), words)


@pytest.mark.parametrize(
    ("protocol", "body", "words"),
    [
        ("modbus", register("type: int16, access: rw") + "\nwrite_as_one: [[a, m]]", "m is apart"),
        ("modbus", register("type: int16") + "\nwrite_as_one: [[a, m]]", "none of these"),
        ("opcua", NODES.replace("mode]]", "mode], [mode, count]]"), "in another group"),
        ("opcua", NODES.replace("[[gain, mode]]", "[gain]"), "as in [[upper, lower]]"),
        ("none", "parameters:\n  a: {max: 1, default: 2}", "at most 1"),
        ("none", "parameters:\n  a: {enum: {0: x, 1: x}}", "no two may be the same"),
        ("none", "parameters:\n  a: {poll: 1s}", "unknown key 'poll'"),
    ],
)
def test_other_mistakes(tmp_path, protocol, body, words):
    assert_refused(tmp_path, protocol, body, words)
