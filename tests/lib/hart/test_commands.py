import datetime
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom import hart
from fieldloom.hart import Frame, LongAddress, MalformedError

SUB_DEVICE = LongAddress(0x2606112233)


@pytest.mark.parametrize(
    ("wire", "revision", "manufacturer", "device_type", "counter"),
    [
        ("FE E6 06 05 05 02 03 08 00 112233", 5, 0xE6, 6, None),
        ("FE E6 06 05 06 02 03 08 00 112233 05 03 0102 00", 6, 0xE6, 6, 0x102),
        ("FE E606 05 07 02 03 08 00 112233 05 03 0102 00 6001 6002 01", 7, 0x6001, 0xE606, 0x102),
    ],
)
def test_identity_of_each_revision(wire, revision, manufacturer, device_type, counter):
    data = bytes.fromhex(wire)
    identity = hart.Identity.parse(data)
    assert (identity.hart_revision, identity.manufacturer_id) == (revision, manufacturer)
    assert (identity.device_type, identity.device_id) == (device_type, 0x112233)
    assert identity.change_counter == counter
    assert identity.address == SUB_DEVICE
    assert not identity.is_bridge
    assert identity.encode() == data
    assert hart.Identity.parse(data + b"\x55" * 9) == identity


@pytest.mark.parametrize(
    ("wire", "cause"),
    [
        ("FE E6 06 05 05 02 03 08 00 1122", "at least 12"),
        ("00 E6 06 05 05 02 03 08 00 112233", "starts with 254"),
        ("FE E6 06 05 07 02 03 08 00 112233", "HART 7 identity"),
    ],
)
def test_an_identity_is_not_guessed(wire, cause):
    with pytest.raises(MalformedError, match=cause):
        hart.Identity.parse(bytes.fromhex(wire))


@pytest.mark.parametrize("wire", ["7FA00000", "7FC00000", "FFFFFFFF", "7F800000", "FF800000"])
def test_no_value(wire):
    variable = hart.Variable.parse(bytes.fromhex("FA" + wire))
    assert variable.value is None
    assert variable.encode().hex() == "fa7fa00000"


@pytest.mark.parametrize(("size", "count"), [(9, 1), (13, 1), (14, 2), (19, 3), (24, 4), (40, 4)])
def test_command_3_has_one_to_four_variables(size, count):
    data = bytes.fromhex("41400000" + "2041C80000" * 8)[:size]
    assert hart.DynamicVariables.parse(data) == hart.DynamicVariables(
        12.0, (hart.Variable(32, 25.0),) * count
    )


@pytest.mark.parametrize(("stamp", "ticks"), [("", None), ("00007D00", hart.TICKS_PER_SECOND)])
def test_command_9_with_and_without_a_time_stamp(stamp, ticks):
    data = bytes.fromhex("01 F6402041C80000C0 FA00FA7FA0000030" + stamp)
    slots = (hart.Slot(246, 64, 32, 25.0, 0xC0), hart.Slot(250, 0, 250, None, 0x30))
    assert hart.DeviceVariables.parse(data) == hart.DeviceVariables(1, slots, ticks)
    assert hart.DeviceVariables(1, slots, ticks).encode() == data


def test_command_15_of_hart_5_is_one_byte_shorter():
    data = bytes.fromhex("00 00 07 41200000 BF800000 3F000000 01 26")
    output = hart.Output.parse(data)
    assert (output.upper_range, output.lower_range, output.damping_s) == (10, -1, 0.5)
    assert output.write_protected
    assert output.encode() == data


def test_commands_74_and_84():
    data = bytes.fromhex("02 08 01 0105 02 01 03")
    assert hart.IoCapabilities.parse(data) == hart.IoCapabilities(2, 8, 1, 261, 2, 1, 3)
    assert hart.IoCapabilities.parse(data).encode() == data

    data = bytes.fromhex("0102 01 07 00E6 E606 112233 05") + b"FT-101".ljust(32, b"\0")
    summary = hart.SubDeviceSummary.parse(data)
    assert (summary.index, summary.card, summary.channel) == (258, 1, 7)
    assert (summary.manufacturer_id, summary.device_type, summary.long_tag) == (0xE6, 6, "FT-101")
    assert (summary.address, summary.profile) == (SUB_DEVICE, None)
    assert summary.encode() == data
    assert hart.SubDeviceSummary.parse(data + bytes.fromhex("03 81 00E6")).profile == 129
    assert hart.SubDeviceSummary.request(258) == data[:2]


def test_command_77_carries_frames_without_their_check_byte():
    inner = Frame.request(SUB_DEVICE, 9, b"\xf6")
    request = bytes.fromhex("01 07 05  82 A606112233 09 01 F6")
    assert hart.RelayRequest(1, 7, inner).encode() == request
    assert hart.RelayRequest.parse(request) == hart.RelayRequest(1, 7, inner)

    relayed = hart.RelayReply(1, 7, inner.reply(response_code=64, device_status=0x10))
    reply = bytes.fromhex("01 07  86 A606112233 09 02 40 10")
    assert relayed.encode() == reply
    assert hart.RelayReply.parse(reply) == hart.RelayReply.parse(reply + b"\x7d") == relayed
    with pytest.raises(MalformedError, match="inside command 77"):
        hart.RelayReply.parse(reply[:-1])
    with pytest.raises(MalformedError, match="request frame where a reply is due"):
        hart.RelayReply.parse(request[1:])


def test_packed_ascii():
    assert hart.pack_ascii("FT-101", 8).hex() == "194b71c31820"
    assert hart.unpack_ascii(hart.pack_ascii("Boiler feed pump", 16)) == "BOILER FEED PUMP"
    assert hart.unpack_ascii(bytes(6)) == hart.unpack_ascii(b"\xff" * 6) == ""


@given(st.text(st.characters(min_codepoint=0x20, max_codepoint=0x5F), max_size=31))
def test_packed_ascii_keeps_every_character_it_can_hold(text):
    assert hart.unpack_ascii(hart.pack_ascii(text, 32)) == text.rstrip(" ")


@pytest.mark.parametrize(
    ("text", "cause"),
    [("Straße", "'ß'"), ("a~b", "'~'"), ("a\nb", r"'\\n'"), ("NINE CHAR", "allows 8")],
)
def test_text_that_cannot_be_packed_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        hart.pack_ascii(text, 8)


def test_long_tags():
    assert hart.LongTag("Kühler 1").encode() == b"K\xfchler 1" + bytes(24)
    assert hart.LongTag.parse(b"K\xfchler 1 \0left over".ljust(32, b"\0")).text == "Kühler 1"
    assert hart.LongTag.parse(b"\xff" * 32).text == hart.LongTag.parse(bytes(32)).text == ""
    for text, cause in [("Ω", "Latin-1"), ("a\0b", "Latin-1"), ("x" * 33, "allows 32")]:
        with pytest.raises(ValueError, match=cause):
            hart.LongTag(text).encode()


@pytest.mark.parametrize(
    ("wire", "date"), [("1D027C", datetime.date(2024, 2, 29)), ("000000", None), ("1E027C", None)]
)
def test_dates_survive_even_when_impossible(wire, date):
    label = hart.TagDescriptorDate.parse(bytes(18) + bytes.fromhex(wire))
    assert label.date.as_date() == date
    assert label.encode()[18:] == bytes.fromhex(wire)


def test_units():
    codes = [32, 19, 7, 57, 39, 250, 251, 240, 189]
    texts = ["degC", "m3/h", "bar", "%", "mA", "", "", "unit 240", "unit 189"]
    assert [hart.unit_text(code) for code in codes] == texts
    for code in set(range(256)) - {250}:
        assert hart.unit_code(hart.unit_text(code)) == code
    with pytest.raises(ValueError, match="no code for the unit 'furlong'"):
        hart.unit_code("furlong")


READERS = [
    *(getattr(hart, name).parse for name in hart.__all__ if name != "DirectPdu"
      and hasattr(getattr(hart, name), "parse")),
    partial(hart.DirectPdu.parse, request=True),
    partial(hart.DirectPdu.parse, request=False),
    Frame.decode,
    hart.Message.decode,
]  # fmt: skip
# Pure noise seldom gets past a first byte, so half of it starts like the real thing.
STARTS = ["", "FE", "FE00000507", "00000582", "000086", "000006", "06", "86", "01010300", "0000"]
garbage = st.builds(
    lambda start, rest: bytes.fromhex(start) + rest,
    st.sampled_from(STARTS),
    st.integers(0, 70).flatmap(lambda size: st.binary(min_size=size, max_size=size)),
)


@given(garbage)
def test_garbage_is_malformed_or_reads_as_something_that_encodes(data):
    for read in READERS:
        try:
            value = read(data)
        except MalformedError:
            continue
        assert read(value.encode()) == value
