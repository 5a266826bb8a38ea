"""The shipped HART descriptions, against the simulator's devices."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.descriptions import Library, ReplyError, SettingError, values_of
from fieldloom.readings import GOOD, NO_VALUE, Kind, PointInfo, Quality
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom_sim import HartDevice, Measurement
from support.description_bench import Bench, hart_reply

PLAIN = {0, 1, 2, 3, 12, 13, 15, 17, 18, 20, 22, 34, 35}


def bench_of(revision=7, **options):
    options = {"pv_range": (0, 10), "sensor_limits": (-1, 40), **options}
    device = HartDevice("PT-1", [Measurement(2.5, "bar")], revision=revision, **options)
    return Bench(Library().find(device.identity()), device)


def only_read(name):
    (read,) = Library().generic(7).plan_reads([name])
    return read


@pytest.mark.parametrize("revision", [5, 6, 7])
def test_everything_is_read_with_one_request_for_each_command(revision):
    bench = bench_of(revision, descriptor="FEED", message="HELLO", assembly=77)
    held = bench.read("")
    assert len(bench.sent) == len(set(bench.sent))
    assert set(bench.description.expand("")) - held.keys() == {"sv", "tv", "qv"}
    assert (held["pv"][:3], held["upper_range"][:2]) == ((2.5, "bar", GOOD), (10, "bar"))
    expected = {
        "tag": "PT-1",
        "descriptor": "FEED",
        "message": "HELLO",
        "date": "2024-03-14",
        "loop_current": 8,
        "damping": 0.5,
        "write_protect": "off",
        "sensor.upper_limit": 40,
        "assembly_number": 77,
        "revision.hart": revision,
        "revision.hardware": bench.device.identity().hardware_revision,
    }
    assert expected.items() <= values_of(held).items()
    assert values_of(held).get("long_tag") == ("PT-1" if revision > 5 else None)


def test_the_fixed_points_keep_their_kinds_and_few_commands_are_polled():
    description = Library().generic(7)
    built_in = [each.name for each in description.parameters if each.built_in]
    assert built_in == ["pv", "sv", "tv", "qv", "loop_current"]
    assert description.parameter("damping").info == PointInfo("damping", "s", Kind.FLOAT32, True)
    assert description.parameter("Long_Tag").info == PointInfo("long_tag", "", Kind.TEXT, True)
    polls = {read.command.number: period for read, period in description.plan_polls(1, 300)}
    assert polls == {12: 300, 13: 300, 15: 300, 20: 300}


def test_a_plain_device_takes_every_fixed_setting():
    bench = bench_of(refused=dict.fromkeys(set(range(256)) - PLAIN, 64))
    settings = {
        "damping": 0.1,
        "descriptor": "FEED",
        "message": "CALL 12",
        "tag": "PT-2",
        "long_tag": "Düse 7",
        "upper_range": "8",
        "lower_range": 1,
    }
    assert bench.write(settings) == dict.fromkeys(settings, "accepted")
    writes = [command for command, data in bench.sent if data]
    assert writes == [34, 18, 17, 22, 35]
    assert (bench.device.tag, bench.device.pv_range) == ("Düse 7", (1, 8))


def test_lower_case_reads_back_in_upper_case_as_adjusted():
    bench = bench_of()
    assert bench.write({"descriptor": "Boiler feed pump"}) == {"descriptor": "adjusted"}
    assert bench.read("descriptor")["descriptor"].value == "BOILER FEED PUMP"


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("descriptor", "Kessel Süd", "cannot hold 'ü'"),
        ("descriptor", "straße", "cannot hold 'ß'"),
        ("descriptor", "a|b", r"cannot hold '\|'"),
        ("descriptor", "x" * 17, "at most 16 characters, not 17"),
        ("long_tag", "10 €", "only Latin-1"),
        ("long_tag", "a\0b", r"U\+0000"),
        ("tag", 101, "expected text"),
        ("damping", -1, "at least 0 s, not -1"),
        ("damping", 1e39, "too large"),
        ("upper_range", 41, "expected -1 to 40 bar, not 41"),
        ("range_unit", "mpa", "did you mean 'MPa'"),
        ("date", "2024-02-30", "no day"),
        ("date", "1899-12-31", "1900 to 2155"),
        ("date", "01/02/2024", "such as 2026-03-31"),
        ("assembly_number", 2**24, "0 to 16777215"),
    ],
)
def test_what_the_device_cannot_hold_is_refused_before_it_is_sent(name, value, words):
    bench = bench_of()
    with pytest.raises(SettingError, match=f"^{name}: .*{words}"):
        bench.write({name: value})
    assert all(hart.only_reads(*sent) for sent in bench.sent)


@given(st.binary(min_size=21, max_size=21))
def test_the_other_fields_of_a_command_go_back_byte_for_byte(data):
    held = only_read("tag").decode(hart_reply(data.hex()))
    (write,) = Library().generic(7).plan_writes(["descriptor"])
    sent = write.request({"descriptor": "X"}, held).hart
    assert (sent.command, sent.data) == (18, data[:6] + hart.pack_ascii("X", 16) + data[18:])


def test_a_float_with_no_value_goes_back_as_it_came():
    held = only_read("damping").decode(hart_reply("0000FA 41200000 7FA00001 00000000 FB FA"))
    assert held["lower_range"][:3] == (None, "", NO_VALUE)
    (write,) = Library().generic(7).plan_writes(["upper_range"])
    assert write.request({"upper_range": 1.0}, held).hart.data.hex() == "fa3f8000007fa00001"
    with pytest.raises(SettingError, match="along with range_unit, which could not be read"):
        write.request({"upper_range": 1.0}, {})


def test_a_new_unit_is_written_before_a_range_in_that_unit():
    bench = bench_of(pv_range=(1, 10))
    results = bench.write({"range_unit": "kPa", "upper_range": 900})
    assert results == {"range_unit": "accepted", "upper_range": "accepted"}
    assert (bench.device.pv_unit, bench.device.pv_range) == ("kPa", (100, 900))
    plan = bench.description.plan_writes(["upper_range", "range_unit"])
    assert [write.names for write in plan] == [("range_unit",), ("upper_range",)]
    assert {"pv", "lower_range", "sensor.upper_limit"} <= set(plan[0].read_back)


def test_a_range_is_not_sent_in_a_unit_that_the_device_refused():
    bench = bench_of(refused={44: 64})
    with pytest.raises(SettingError, match="meant in psi, and range_unit is still bar"):
        bench.write({"range_unit": "psi", "upper_range": 30})
    assert bench.device.pv_range == (0, 10)


def test_a_unit_known_only_by_number_can_be_restored():
    description = Library().generic(7)
    value = description.parameter("range_unit").check("unit 170", {})
    (write,) = description.plan_writes(["range_unit"])
    assert write.request({"range_unit": value}, {}).hart.data == bytes([170])


@pytest.mark.parametrize(
    ("sensor", "ends"),
    [
        (("bar", -1.0, 40.0), (-1, 40)),
        (("psi", -1.0, 40.0), (None, None)),
        (("bar", 0.0, 0.0), (None, None)),
        (("bar", None, None), (None, None)),
    ],
)
def test_only_usable_sensor_limits_bound_the_range(sensor, ends):
    names = ("sensor.unit", "sensor.lower_limit", "sensor.upper_limit")
    values = dict(zip(names, sensor, strict=True), range_unit="bar")
    assert Library().generic(5).parameter("lower_range").access(values) == (True, "", *ends)


def test_refusals_come_in_words():
    assert bench_of(write_protected=True).write({"damping": 2}) == {
        "damping": "the device is write-protected"
    }
    assert bench_of().write({"damping": 61}) == {
        "damping": "the value is too large (response code 3)"
    }
    assert bench_of(refused={14: 64}).write({"upper_range": 41}) == {
        "upper_range": "the upper range value is too high (response code 11)"
    }
    with pytest.raises(SettingError, match="pv: the parameter is read-only"):
        Library().generic(7).plan_writes(["pv"])


@pytest.mark.parametrize(
    ("response", "taken"),
    [
        (hart_reply(code=8), True),
        (hart_reply(code=32), False),
        (hart_reply(code=0x88), False),
        (hart_reply(code=34), None),
        (hart_reply(code=0x84), None),
        (pb.TunnelResponse(cause="no reply in 2 s"), None),
        (pb.TunnelResponse(outcome=pb.TUNNEL_OUTCOME_ANSWERED), None),
        (pb.TunnelResponse(outcome=pb.TUNNEL_OUTCOME_NOT_SENT, cause="expired"), False),
    ],
)
def test_a_write_that_may_have_acted_is_never_called_refused(response, taken):
    (write,) = Library().generic(7).plan_writes(["damping"])
    verdict = write.verdicts(response)["damping"]
    assert (verdict.taken, bool(verdict.words)) == (taken, True)


def test_replies_of_other_lengths():
    data = struct.pack(">BBBfff", 0, 0, 7, 10, 0, 2).hex()
    read = only_read("damping")
    assert "write_protect" not in read.decode(hart_reply(data))
    assert "damping" not in read.decode(hart_reply(data[:-2]))
    assert read.decode(hart_reply(data + "01" * 40))["write_protect"].value == "on"
    with pytest.raises(ReplyError, match="too short") as caught:
        read.decode(hart_reply())
    assert not caught.value.unsupported
    with pytest.raises(ReplyError, match="not implemented") as caught:
        read.decode(hart_reply(code=64))
    assert caught.value.unsupported


def test_a_malfunction_spoils_the_variables_and_leaves_the_settings():
    variables = only_read("pv").decode(hart_reply("41000000 07 40200000", status=0x80))
    assert {each.status.quality for each in variables.values()} == {Quality.BAD}
    assert only_read("message").decode(hart_reply("00" * 24, status=0x80))["message"].status == GOOD
