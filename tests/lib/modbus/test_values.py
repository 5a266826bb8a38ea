import json
import math
import struct
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.client import ModbusTcpClient
from pymodbus.pdu.utils import pack_bitstring

from fieldloom.modbus import (
    DataType,
    Field,
    FieldError,
    Order,
    PayloadError,
    ReadPlan,
    Table,
    decode,
    decode_in_every_order,
    encode,
)
from fieldloom.readings import GOOD, NO_VALUE, Kind, PointInfo, shortest_float32
from fieldloom.samples import Group, Layout

STATES = ((0, "stopped"), (1, "running"))


def field(data_type, order="ABCD", offset=0, **options):
    name = f"p{offset}"
    return Field(name, Table.HOLDING, offset, DataType(data_type), order=Order(order), **options)


def readings(read, payload):
    layout = Layout(read.points)
    group = Group("FT-1", layout, layout.pack(read.decode(payload)), 1, 1, 1, b"")
    return [group.reading("north", column) for column in range(len(layout))]


@pytest.mark.parametrize(
    ("subject", "wire", "value"),
    [
        (field("int16"), "FFFE", -2),
        (field("uint16"), "FFFE", 65534),
        (field("uint16", "BA"), "0102", 0x0201),
        (field("uint16", "CDAB"), "0102", 0x0102),
        (field("uint16", "DCBA"), "0102", 0x0201),
        (field("uint32", "BADC"), "02010403", 0x01020304),
        (field("uint32", "DCBA"), "04030201", 0x01020304),
        (field("int32", "CDAB"), "FFFEFFFF", -2),
        (field("uint64"), "FFFFFFFFFFFFFFFF", 2**64 - 1),
        (field("uint64", "CDAB"), "0708050603040102", 0x0102030405060708),
        (field("uint64", "BADC"), "0201040306050807", 0x0102030405060708),
        (field("int64", "CDABGHEF"), "FFFFFFFFFFFEFFFF", -2),
        (field("float64", "DCBA"), "000000000000F83F", 1.5),
        (field("float64", "EFGHABCD"), "000000003FF80000", 1.5),
        (field("int16", scale=0.1), "007B", 12.3),
        (field("int16", scale=0.1, bias=-40), "0193", 0.3),
        (field("uint16", scale=-0.01), "0007", -0.07),
        (field("float32", bias=-273.15), "43929333", 20.0),
        (field("float32", "CDAB", scale=0.001), "077A429B", 0.0775146),
        (field("bool"), "0001", True),
        (field("bool", bit=15), "8000", True),
        (field("bool", "BA", bit=0), "0100", True),
        (field("uint16", bit=4, bit_count=4), "00A0", 10),
        (field("int16", bit=8, bit_count=8), "FE00", -2),
        (field("uint32", "CDAB", bit=14, bit_count=4), "C0000003", 15),
        (field("uint16", enum=STATES), "0001", "running"),
        (field("int16", enum=STATES), "FFF9", "-7"),
        (field("int16", enum=((0xFFFF, "fault"),)), "FFFF", "fault"),
        (field("bool", bit=2, enum=STATES), "0004", "running"),
        (field("string", length=3), "414243000000", "ABC"),
        (field("string", "BADC", length=2), "42410043", "ABC"),
        (field("string", "CDAB", length=2), "41424344", "ABCD"),
        (field("string", length=2), "C2B04300", "°C"),
        (field("int16", no_value=(0x8000,)), "8000", None),
        (field("int16", no_value=(-32768,)), "8000", None),
        (field("uint16", no_value=(-1,)), "FFFF", None),
        (field("int16", no_value=(0x8000,)), "8001", -32767),
        (field("uint32", "CDAB", no_value=(0x80000000,)), "00008000", None),
        (field("float32", no_value=(-9999.0,)), "C61C3C00", None),
        (field("float32", no_value=(0x80000000,)), "80000000", None),
        (field("float32", no_value=(0x80000000,)), "00000000", 0.0),
        (field("uint16", bit=4, bit_count=4, no_value=(15,)), "00F0", None),
        (field("bool", bit=3, no_value=(0xFFFF,)), "FFFF", None),
        (field("float32"), "7FC00000", None),
    ],
)
def test_bytes_and_value_give_each_other(subject, wire, value):
    decoded = decode(subject, bytes.fromhex(wire))
    assert (decoded, type(decoded)) == (value, type(value))
    assert encode(subject, value, bytes(subject.count * 2)).hex().upper() == wire


@pytest.mark.parametrize(
    ("subject", "wire", "value"),
    [
        (field("bool"), "FF00", True),
        (field("bool", enum=STATES), "FF00", "running"),
        (field("bool", bit=1), "FFFD", False),
        (field("string", length=3), "412020005A5A", "A"),
        (field("string", length=2), "FFFFFFFF", ""),
        (field("string", length=1), "B043", "°C"),
        (field("float32"), "FF800000", None),
        (field("float32", scale=0.1), "7FC00000", None),
        (field("float32", no_value=(0,)), "7F800000", None),
        (field("float64", "EFGHABCD"), "000000007FF80000", None),
        (field("float64", scale=10), "7FEFFFFFFFFFFFFF", None),
        (field("uint16", scale=1e308), "0002", None),
    ],
)
def test_what_devices_also_send(subject, wire, value):
    assert decode(subject, bytes.fromhex(wire)) == value


@pytest.mark.parametrize("order", list(Order))
def test_an_order_names_the_bytes_by_wire_position(order):
    subject = field(f"uint{len(order) * 8}", order)
    assert decode(subject, order.encode()).to_bytes(len(order)) == b"ABCDEFGH"[: len(order)]


def test_a_word_swapped_float_and_its_four_readings():
    flow, wire = field("float32", "CDAB"), bytes.fromhex("077A429B")
    assert readings(ReadPlan([flow]).reads[0], wire)[0].value == 77.5146
    side_by_side = decode_in_every_order(flow, wire)
    assert list(side_by_side) == ["ABCD", "CDAB", "BADC", "DCBA"]
    assert shortest_float32(side_by_side[Order.CDAB]) == 77.5146
    assert side_by_side[Order.DCBA] == struct.unpack("<f", wire)[0]


def test_one_nan_among_ten_floats_costs_only_itself():
    (read,) = ReadPlan(field("float32", offset=n * 2) for n in range(10)).reads
    found = readings(read, struct.pack(">9f", *range(9)) + bytes.fromhex("7FC00000"))
    assert [reading.status for reading in found] == [GOOD] * 9 + [NO_VALUE]
    assert json.loads(json.dumps([r.value for r in found], allow_nan=False)) == [*range(9), None]


def test_the_code_for_no_value_is_bad_rather_than_scaled():
    (read,) = ReadPlan([field("int16", scale=0.1, no_value=(0x8000,))]).reads
    (reading,) = readings(read, b"\x80\x00")
    assert (reading.value, reading.status) == (None, NO_VALUE)


def test_finite_floats_whose_sum_overflows_are_kept():
    (read,) = ReadPlan([field("float64"), field("float64", offset=4)]).reads
    assert list(read.decode(struct.pack(">2d", 1e308, 1e308))) == [1e308, 1e308]


def test_every_scaled_register_is_the_decimal_that_one_would_write():
    subject = field("uint16", scale=0.01)
    for raw in range(0, 65536, 7):
        assert decode(subject, raw.to_bytes(2)) == float(f"{raw // 100}.{raw % 100:02}")


@given(
    st.sampled_from([each for each in DataType if each.is_number]),
    st.sampled_from([("ABCD", "big"), ("CDAB", "little")]),
    st.binary(min_size=8, max_size=8),
)
def test_pymodbus_reads_the_same_numbers(data_type, orders, data):
    subject, payload = field(data_type, orders[0]), data[: data_type.size]
    theirs = ModbusTcpClient.convert_from_registers(
        Table.HOLDING.unpack(payload, subject.count),
        ModbusTcpClient.DATATYPE[data_type.name],
        orders[1],
    )
    assert decode(subject, payload) == (theirs if math.isfinite(theirs) else None)


@given(st.lists(st.booleans(), min_size=1, max_size=40))
def test_pymodbus_packs_coils_the_same_way(bits):
    payload = pack_bitstring(list(bits))
    (read,) = ReadPlan(
        Field(f"c{n}", Table.COIL, 5 + n, DataType.BOOL) for n in range(len(bits))
    ).reads
    assert list(read.decode(payload)) == bits
    assert Table.COIL.pack(bits) == payload
    assert Table.COIL.unpack(payload, len(bits)) == bits


def test_coils_with_gaps_and_labels():
    valve = Field("valve", Table.COIL, 12, DataType.BOOL, enum=((0, "shut"), (1, "open")))
    (read,) = ReadPlan([valve, Field("pump", Table.COIL, 3, DataType.BOOL)]).reads
    assert list(read.decode(b"\xfe\x02")) == [False, "open"]
    assert encode(valve, "open") == b"\x01"


@st.composite
def any_field(draw):
    data_type = draw(st.sampled_from(list(DataType)))
    order = draw(st.sampled_from([each for each in Order if each.fits(data_type)]))
    choices = [{}, {"no_value": (0,)}, {"scale": 0.1}]
    if data_type is DataType.STRING:
        choices = [{"length": 1}, {"length": 3}]
    elif data_type is DataType.BOOL:
        choices = [{}, {"bit": 0}, {"bit": 9}]
    elif not data_type.is_float:
        choices += [{"bit": 3, "bit_count": 9}, {"enum": STATES}]
    return field(data_type, order, draw(st.integers(0, 9)), **draw(st.sampled_from(choices)))


@given(st.lists(any_field(), min_size=1, max_size=14), st.binary(min_size=26, max_size=26))
def test_a_value_reads_the_same_in_any_company(fields, memory):
    for read in ReadPlan(fields).reads:
        together = read.decode(memory[read.offset * 2 : (read.offset + read.count) * 2])
        alone = [decode(each, memory[each.offset * 2 : each.end * 2]) for each in read.fields]
        assert [(v, type(v)) for v in together] == [(v, type(v)) for v in alone]


@pytest.mark.parametrize("size", [0, 3, 5, 6])
def test_a_payload_of_the_wrong_length_is_refused(size):
    with pytest.raises(PayloadError, match=f"expected 4 bytes of data, and got {size}"):
        decode(field("float32"), bytes(size))


def test_writing_some_bits_keeps_the_others():
    mode = field("uint16", "BA", bit=4, bit_count=4)
    assert encode(mode, 5, b"\xff\xff") == b"\x5f\xff"
    with pytest.raises(ValueError, match="what they hold now"):
        encode(mode, 5)


def test_a_number_is_rounded_to_the_nearest_step():
    assert encode(field("uint16", scale=0.1), 1.26) == b"\x00\x0d"


@pytest.mark.parametrize(
    ("subject", "value", "words"),
    [
        (field("uint16"), -1, "0 to 65535"),
        (field("int16", scale=0.1), 3276.8, "-3276.8 to 3276.7"),
        (field("uint16", bit=0, bit_count=2), 4, "0 to 3"),
        (field("float32"), 1e39, "too large"),
        (field("float32"), math.nan, "finite"),
        (field("uint16"), "5", "number"),
        (field("uint16"), True, "number"),
        (field("uint16"), None, "no code"),
        (field("uint16", no_value=(0xFFFF,)), 65535, "code for no value"),
        (field("bool"), 2, "true or false"),
        (field("bool"), "false", "true or false"),
        (field("uint16", enum=STATES), "runing", "stopped, running"),
        (field("uint16", enum=STATES), 0.6, "whole code"),
        (field("uint16", enum=((1, "spare"), (2, "spare"))), "spare", "several"),
        (field("string", length=1), "°C", "2 bytes"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(subject, value, words):
    with pytest.raises(ValueError, match=words):
        encode(subject, value, b"\0\0")


@pytest.mark.parametrize(
    ("subject", "kind"),
    [
        (field("bool"), Kind.BOOLEAN),
        (field("uint64"), Kind.INTEGER),
        (field("int16", scale=1.0), Kind.INTEGER),
        (field("int16", scale=10), Kind.FLOAT64),
        (field("float32"), Kind.FLOAT32),
        (field("float32", bias=1), Kind.FLOAT64),
        (field("float64"), Kind.FLOAT64),
        (field("bool", enum=STATES), Kind.TEXT),
        (field("string", length=1), Kind.TEXT),
    ],
)
def test_kinds(subject, kind):
    assert replace(subject, unit="bar", config=True).info == PointInfo("p0", "bar", kind, True)


def test_a_field_that_cannot_work_names_each_fault():
    with pytest.raises(FieldError) as caught:
        field("float32", "BA", 65535, scale=0, bit=1)
    assert [name for name, _ in caught.value.faults] == ["offset", "order", "scale", "bit"]
