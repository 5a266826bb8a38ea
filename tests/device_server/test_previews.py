"""What is equal, what is to be written, and in which order."""

import json
import struct

import pytest

from fieldloom.descriptions import Library, load_any_description
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_device_server._configurations._drift import Assignments
from fieldloom_device_server._configurations._preview import Standing, Wish, preview
from fieldloom_device_server._configurations._settings import Entry, are_equal

HART = Library().get("hart-7")
RW = {"table": "holding", "type": "uint16", "access": "rw", "class": "config"}
WIDENED = struct.unpack(">f", struct.pack(">f", 0.1))[0]


@pytest.fixture(scope="module")
def loop(tmp_path_factory):
    parameters = {
        "mode": RW | {"offset": 0, "enum": {0: "manual", 1: "auto"}},
        "gain": RW | {"offset": 2, "read_only": [{"when": 'mode == "auto"', "why": "in auto"}]},
        "low": RW | {"offset": 4, "max": "high"},
        "high": RW | {"offset": 6, "min": "low"},
        "sensor": RW | {"offset": 8, "refreshes": ["trim"]},
        "trim": RW | {"offset": 10},
        "pair": RW | {"max": 9, "members": {"a": {"offset": 12}, "b": {"offset": 13}}},
    }
    file = tmp_path_factory.mktemp("loop") / "loop.yaml"
    file.write_text(json.dumps({"model": "loop", "protocol": "modbus", "parameters": parameters}))
    return load_any_description(file)


def steps(description, present, wanted, **wish):
    held = {
        name: Entry(name, value, (p := description.parameter(name)).unit_in(present), parameter=p)
        for name, value in present.items()
    }
    given = {
        name: each if isinstance(each, Entry) else Entry(name, each, given=True)
        for name, each in wanted.items()
    }
    found = preview(
        Standing(Device(), description, held, {}), Wish(given, **{"with_identity": False} | wish)
    )
    return ", ".join(
        f"{pb.ApplyAction.Name(step.action)[13:].lower()} {step.parameter}" for step in found
    )


@pytest.mark.parametrize(
    ("present", "wanted", "expected"),
    [
        ({"mode": "auto", "gain": 1}, {"gain": 2, "mode": "manual"}, "change mode, change gain"),
        ({"mode": "manual", "gain": 1}, {"mode": "auto", "gain": 2}, "change gain, change mode"),
        ({"mode": "auto", "gain": 1}, {"mode": "auto", "gain": 2}, "keep mode, refuse gain"),
        ({"low": 0, "high": 10}, {"low": 20, "high": 30}, "change high, change low"),
        ({"low": 20, "high": 30}, {"high": 10, "low": 0}, "change low, change high"),
        ({"sensor": 1, "trim": 5}, {"trim": 5, "sensor": 2}, "change sensor, change trim"),
        ({"pair.a": 1, "pair.b": 1}, {"pair.a": 2, "pair.b": 10}, "refuse pair.a, refuse pair.b"),
    ],
)
def test_each_change_meets_what_the_ones_before_it_have_set(loop, present, wanted, expected):
    assert steps(loop, present, wanted) == expected


def test_a_number_is_never_written_in_another_unit_than_it_was_meant_in():
    present = {"range_unit": "mbar", "upper_range": 10.0}
    assert steps(HART, present, {"upper_range": Entry("upper_range", 10.0, "bar")}) == (
        "refuse upper_range"
    )
    assert steps(HART, present, {"upper_range": 10}) == "keep upper_range"
    assert steps(HART, present, {"upper_range": 10, "range_unit": "bar"}) == (
        "change range_unit, change upper_range"
    )
    assert steps(HART, present, {"upper_range": 5, "range_unit": "cubits"}) == (
        "refuse upper_range, refuse range_unit"
    )


def test_identity_is_copied_only_when_asked_for():
    present, wanted = {"tag": "A", "descriptor": "PUMP"}, {"tag": "B", "descriptor": "Pump"}
    assert steps(HART, present, wanted) == "leave_out tag, keep descriptor"
    for asked in ({"with_identity": True}, {"named": {"tag"}}):
        assert steps(HART, present, wanted, **asked) == "change tag, keep descriptor"


@pytest.mark.parametrize(
    ("one", "other", "equal"),
    [
        (Entry("x", 0.1), Entry("x", WIDENED), True),
        (Entry("x", 0.1), Entry("x", 0.1 + 1e-12), False),
        (Entry("x", 0.1, parameter=HART.parameter("damping")), Entry("x", 0.1 + 1e-12), True),
        (Entry("x", 0.1, parameter=HART.parameter("damping")), Entry("x", 0.10000002), False),
        (Entry("x", 2**53), Entry("x", 2**53 + 1), False),
        (Entry("x", 1), Entry("x", True), False),
        (Entry("x", 1.0, "bar"), Entry("x", 1.0, "psi"), False),
        (Entry("x", 2.5, "s"), Entry("x", "2.5", given=True), True),
        (Entry("x", 2.5), Entry("x", "2.5"), False),
    ],
)
def test_equality(one, other, equal):
    assert (are_equal(one, other), are_equal(other, one)) == (equal, equal)


def test_groups_that_disagree_leave_a_device_with_no_one_golden_configuration():
    named = {"a": "x", "b": "X", "c": "y"}
    golden = Assignments(pb.Golden(site="N", group=g, configuration=c) for g, c in named.items())
    assert [len(golden.of(("n", "t"), groups)) for groups in ("d", "ab", "ac")] == [0, 1, 2]
