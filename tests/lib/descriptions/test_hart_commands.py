import pytest

from fieldloom.descriptions import ReplyError, SettingError, steps, values_of
from fieldloom.hart import AdditionalStatus
from fieldloom.health import Finding, Health
from fieldloom.readings import Quality
from support.description_bench import assert_refused, described, hart_reply

SWITCHES = """\
parameters:
  fail_high: {type: bool, bit: 7, access: rw}
  filter: {type: uint8, bit: 0-1, enum: {0: none, 1: slow, 2: fast}, access: rw}
  table:
    count: 3
    first: 1
    access: rw
    members: {x: {type: uint8}, y: {type: int16, scale: 0.5}}
  supply: {type: float32, poll: 5s}
commands:
  read_switches: {number: 130, reads: true, reply: {shared: [fail_high, filter]}}
  write_switches: {number: 131, request: [{shared: [fail_high, filter]}]}
  read_table:
    number: 64768
    reads: true
    each: table
    request: [{byte: 0}, {index: uint8}]
    reply: [{index: uint8}, table]
  write_table: {number: 64768, each: table, request: [{byte: 1}, {index: uint8}, table]}
  read_supply:
    number: 9
    request: [{byte: 4}]
    reply: [{skip: 1}, {bytes: "04"}, {skip: 1}, {unit_of: supply}, supply, {status_of: supply}]
  stroke:
    number: 140
    request: [{argument: speed, type: uint8, enum: {1: slow, 2: fast}}]
    reply: [{result: took, type: uint16, scale: 0.1}, {result: extra, type: uint8}]
    codes: {9: the supply is too low}
    refreshes: table.1
more_status:
  0.3: {health: failure, text: Stem stuck}
  14.0: {health: maintenance, text: Packing worn}
"""


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return described(tmp_path_factory.mktemp("hart"), "hart", SWITCHES)


def with_value(keys):
    return (
        "commands:\n  r: {number: 128, reads: true, reply: [a]}\n"
        "  w: {number: 129, request: [a]}\n"
        f"parameters:\n  a: {{access: rw, {keys}}}\n"
    )


@pytest.mark.parametrize(
    ("keys", "wire", "value"),
    [
        ("type: bool", "01", True),
        ("type: int8", "FE", -2),
        ("type: uint16, scale: 0.1, bias: -40", "0191", 0.1),
        ("type: int24", "800000", -(2**23)),
        ("type: uint32", "FFFFFFFF", 2**32 - 1),
        ("type: uint64", "FFFFFFFFFFFFFFFE", 2**64 - 2),
        ("type: int16, bit: 4-7", "00F0", -1),
        ("type: float32", "3DCCCCCD", 0.1),
        ("type: float32, scale: 100", "3F000000", 50),
        ("type: float64", "3FB999999999999A", 0.1),
        ("type: packed_ascii, length: 8", "194B71C31820", "FT-101"),
        ("type: latin1, length: 4", "53FC6400", "Süd"),
        ("type: bytes, length: 2", "00FA", "00FA"),
        ("type: date", "1F037E", "2026-03-31"),
        ("type: date", "000000", ""),
        ("type: time", "00007D00", 1),
        ("type: unit", "20", "degC"),
        ("type: unit, enum: {7: bar, 240: turns}", "F0", "turns"),
        ("type: int8, enum: {0xFF: unset}", "FF", "unset"),
    ],
)
def test_each_type_both_ways(tmp_path, keys, wire, value):
    description = described(tmp_path, "hart", with_value(keys))
    (read,), (write,) = description.plan_reads(["a"]), description.plan_writes(["a"])
    assert read.decode(hart_reply(wire))["a"].value == value
    blank = read.decode(hart_reply("0" * len(wire)))
    checked = description.parameter("a").check(value, {})
    assert write.request({"a": checked}, blank).hart.data == bytes.fromhex(wire)


@pytest.mark.parametrize(
    ("keys", "wire", "number"),
    [
        ("type: int16, no_value: 0x8000", "8000", -32768),
        ("type: float32, no_value: -999.9", "C479F99A", -999.9),
    ],
)
def test_a_code_for_no_value_is_neither_read_nor_written(tmp_path, keys, wire, number):
    description = described(tmp_path, "hart", with_value(keys))
    held = description.plan_reads(["a"])[0].decode(hart_reply(wire))["a"]
    assert (held.value, held.status.quality) == (None, Quality.BAD)
    with pytest.raises(SettingError, match="code for no value"):
        description.parameter("a").check(number, {})


def test_bits_that_are_not_written_stay_also_unlisted_ones(model):
    held = model.plan_reads(["filter"])[0].decode(hart_reply("B5"))
    assert values_of(held) == {"fail_high": True, "filter": "slow"}
    (write,) = model.plan_writes(["filter"])
    assert write.request({"filter": "fast"}, held).hart.data == b"\xb6"
    (write,) = model.plan_writes(["filter", "fail_high"])
    assert write.request({"filter": "none", "fail_high": False}, held).hart.data == b"\x34"


def test_an_extended_command_for_each_item_of_an_array(model):
    reads = model.plan_reads(["table"])
    assert [(r.request().hart.command, r.request().hart.data.hex()) for r in reads] == [
        (64768, f"000{n}") for n in (1, 2, 3)
    ]
    held = reads[1].decode(hart_reply("FD00 02 07 FFFD"))
    assert values_of(held) == {"table.2.x": 7, "table.2.y": -1.5}
    (write,) = model.plan_writes(["table.2.x"])
    assert write.request({"table.2.x": 9}, held).hart.data.hex() == "010209fffd"
    for wrong, words in (("FD00 03 07 FFFD", "03 at byte 0"), ("FD01 02 07 FFFD", "not for")):
        with pytest.raises(ReplyError, match=words):
            reads[1].decode(hart_reply(wrong))


def test_a_variable_takes_its_unit_and_status_from_the_reply(model):
    ((read, period),) = [poll for poll in model.plan_polls(1, 300) if "supply" in poll[0].names]
    held = read.decode_reply(0, 0, bytes.fromhex("00 04 41 07 40800000 40"))["supply"]
    assert (period, held.value, held.unit, held.status.quality) == (5, 4, "bar", Quality.UNCERTAIN)


@pytest.mark.parametrize(
    ("command", "data", "expected"),
    [
        (13, "", True),
        (130, "", True),
        (64768, "0002", True),
        (31, "FD000002", True),
        (130, "01", False),
        (131, "", False),
        (64768, "0102", False),
        (64768, "0004", False),
        (31, "0082", False),
        (140, "01", False),
    ],
)
def test_only_the_described_request_counts_as_a_read(model, command, data, expected):
    assert model.only_reads(command, bytes.fromhex(data)) is expected


@pytest.mark.parametrize("number", [6, 18, 35, 38, 40, 42, 43, 45, 46, 52, 77, 82, 109, 521, 768])
def test_a_standard_write_or_trim_cannot_be_called_a_read(tmp_path, number):
    body = f"commands:\n  r: {{number: {number}, reads: true}}"
    assert_refused(tmp_path, "hart", body, "may change the device")


def test_a_command_for_a_method(model):
    planned = model.plan_command("stroke", {"speed": "Fast"})
    assert (planned.request().hart.data, planned.command.reads) == (b"\x02", False)
    assert planned.read_back == ("table.1.x", "table.1.y")
    took, extra = steps.variable_key("took"), steps.variable_key("extra")
    assert planned.variables(hart_reply("0019", status=8)) == {
        took: 2.5,
        extra: None,
        steps.RESPONSE_CODE: 0,
        steps.DEVICE_STATUS: 8,
    }
    assert planned.verdict(hart_reply(code=9)) == (False, "the supply is too low (response code 9)")
    assert planned.variables(hart_reply(code=0x88, status=1))[steps.DEVICE_STATUS] is None
    with pytest.raises(SettingError, match="speed: expected one value"):
        model.plan_command("stroke", {})


def test_device_specific_status_bits_get_their_meanings(model):
    found = model.findings(0x10, None, AdditionalStatus(b"\x09\x00"), hart_revision=7)
    assert found == (
        Finding(Health.FAILURE, "Stem stuck"),
        Finding(Health.OK, "Device-specific status byte 0 has bit 0 set"),
    )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("type: float", "did you mean 'float32'?"),
        ("label: A", "'type' is missing"),
        ("type: packed_ascii", "needs one, in characters"),
        ("type: packed_ascii, length: 6", "multiple of 4"),
        ("type: uint8, length: 2", "only packed_ascii"),
        ("type: uint8, bit: 6-8", "bits 0 to 7"),
        ("type: float32, enum: {1: a}", "not float32"),
        ("type: uint8, enum: {256: a}", "does not fit"),
        ("type: date, scale: 2", "only a number"),
        ("type: uint8, offset: 1", "unknown key 'offset'"),
    ],
)
def test_a_faulty_parameter_gets_one_message(tmp_path, keys, words):
    assert_refused(tmp_path, "hart", with_value(keys), words)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("parameters:\n  a: {type: uint8}", "no command reads it"),
        ("commands:\n  r: {number: 130, reply: a}\nparameters:\n  a: {type: uint8}", "reads: true"),
        ("parameters:\n  write_protect: {access: rw}", "no command writes it"),
        ("parameters:\n  pv: {class: config}", "the device's own variable"),
        ("commands:\n  r: {number: 48, reads: true, request: {byte: 0}}", "may change"),
        ("commands:\n  r: {number: 31}", "only carries others"),
        ("commands:\n  r: {number: 130, reads: true, request: [damping]}", "sends no parameter"),
        ("commands:\n  r: {number: 130, reads: true}\n  w: {number: 130}", "only one is a read"),
        ("commands:\n  w: {number: 130, request: [dampng]}", "did you mean 'damping'?"),
        ("commands:\n  w: {number: 130, request: [tag, tag]}", "listed twice"),
        ("commands:\n  w: {number: 130, request: [{skip: 1}]}", "only in a reply"),
        ("commands:\n  w: {number: 130, request: [{bytes: ABC}]}", "pairs of hex digits"),
        ("commands:\n  w: {number: 130, request: [{byte: 1, bytes: FF}]}", "one key in each"),
        ("commands:\n  w: {number: 130, request: [{index: uint8}]}", "with the key each"),
        ("commands:\n  w: {number: 130, each: sensor}", "expected an array"),
        ("commands:\n  w: {number: 130, request: [{shared: [tag]}]}", "needs a bit"),
        ("commands:\n  w: {number: 130, reply: [{skip: 200}, {skip: 54}]}", "room for 253"),
        ("commands:\n  w: {number: 130, reply: [{unit_of: pv}]}", "but not its value"),
        ("commands:\n  w: {number: 130, codes: {200: x}}", "1 to 127"),
        ("commands:\n  w: {number: 130, request: [tag, {argument: a, type: bool}]}", "for methods"),
        ("more_status:\n  25.0: {health: ok, text: x}", "a byte (0 to 24)"),
        ("more_status:\n  1.0: {health: broken, text: x}", "expected one of failure"),
        ("match: {device_type: 1}", "'manufacturer' is missing"),
        ("match: {manufacturer: 1, revision: 1-300}", "0 to 255"),
        ("reads: {max_gap: 0}", "only a description for modbus"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, body, words):
    assert_refused(tmp_path, "hart", body, words)
