import pytest

from fieldloom.modbus import Table
from support.register_lists import workbook


def listing(*addresses, header="Address", kind="uint16"):
    rows = [f"p{at}\t{address}\t{kind}" for at, address in enumerate(addresses)]
    return "\n".join([f"Name\t{header}\tType", *rows])


def test_field_case_2_an_import_that_cannot_tell_shows_both_readings(imported):
    message = imported.refusal(listing(43000), numbering=None)
    assert message.startswith("list.csv:2: ")
    assert "holding offset 2999 (--numbering modicon)" in message
    assert "offset 43000 (--numbering wire)" in message
    assert imported(listing(43000), numbering="modicon", table=None).each("table", "offset") == [
        ("holding", 2999)
    ]
    assert imported(listing(43000), numbering="wire").each("offset") == [43000]
    assert imported(listing(43000), numbering="one-based").each("offset") == [42999]


@pytest.mark.parametrize(("numbering", "first"), [("one-based", 0), ("modicon", 40000)])
def test_field_case_2_number_0_in_a_one_based_map_is_an_error(imported, numbering, first):
    message = imported.refusal(listing(first + 1, first), numbering=numbering)
    assert message.startswith(f"list.csv:3: '{first}' is register number 0")


@pytest.mark.parametrize(
    ("cell", "offset"),
    [
        *((cell, 256) for cell in ("0x100", "0X0100", "100h", "0100 H", "16#100", "$100", "&H100")),
        *((cell, 256) for cell in ("00256", "256.0", "256,0", "2.56E+02", "256 (0x100)", "%MW256")),
        *((cell, 40001) for cell in ("40,001", "40.001", "40 001", "4.0001e4")),
    ],
)
def test_spellings_of_an_address(imported, cell, offset):
    assert imported(listing(cell)).each("offset", "bit") == [(offset, None)]


@pytest.mark.parametrize(
    "cell", ["100-101", "100 \u2013 101", "100..101", "100~101", "100/101", "100,101", "100-1"]
)
def test_a_range_gives_the_width_of_a_type_that_has_none(imported, cell):
    assert imported(listing(cell, kind="INT")).each("offset", "type") == [(100, "int32")]


def test_modicon_numbers_carry_their_table(imported):
    text = "Name,Address,Type\na,00017,bool\nb,10001,bool\nc,30010,int16\nd,465536,int16\n"
    text += "e,4x0003,int16\nf,20001,int16\ng,0,int16\n"
    outcome = imported(text, numbering="modicon", table=None)
    assert outcome.each("table", "offset") == [
        ("coil", 16),
        ("discrete", 0),
        ("input", 9),
        ("holding", 65535),
        ("holding", 2),
    ]
    assert list(outcome.left_out) == [7, 8]


@pytest.mark.parametrize(
    ("text", "offsets", "assumption"),
    [
        (listing(400001, 400010), [0, 9], None),
        (listing(0, 5), [0, 5], "there is an address 0"),
        (listing("0x10", "0x11"), [16, 17], "the addresses are hex"),
        (listing("0010", "001A"), [16, 26], "the addresses are hex"),
        (listing("10", "20", header="Adresse (hex)"), [16, 32], "the addresses are hex"),
        (listing(7, header="Address (1-based)"), [6], "the header says so"),
        (listing(7, header="PDU address"), [7], "the header says so"),
    ],
)
def test_a_list_can_show_its_numbering(imported, text, offsets, assumption):
    outcome = imported(text, numbering=None)
    assert outcome.each("offset") == offsets
    assert assumption is None or outcome.assumed(assumption)


def test_two_tables_that_each_start_at_1_show_modicon_numbering(imported):
    outcome = imported(listing(30001, 30002, 40001), numbering=None, table=None)
    assert outcome.each("table", "offset") == [("input", 0), ("input", 1), ("holding", 0)]
    assert outcome.assumed("modicon numbering, since")
    assert outcome.assumed("offset 40001 (--numbering wire)")


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (listing(43000), None),
        (listing(40001, 40002), None),
        (listing(32016, 43000), None),
        (listing(30000, 30001, 40001), None),
        (listing(30001, 40001, 50001), None),
        (listing(30001, 40001), "holding"),
        ("Name,Address,Type,Access\na,30001,int16,R/W\nb,40001,int16,R/W\n", None),
        ("Name,Address,Type,Table\na,30001,int16,holding\nb,40001,int16,holding\n", None),
    ],
)
def test_numbers_that_a_device_may_take_on_the_wire_are_asked_about(imported, text, table):
    assert "cannot tell how the list counts" in imported.refusal(text, numbering=None, table=table)


def test_padded_digits_may_be_hex(imported):
    text = listing("0008", "0010")
    assert imported(text).assumed("--column hex-address='Address'")
    assert imported(text, columns={"hex-address": "Address"}).each("offset") == [8, 16]


@pytest.mark.parametrize("numbering", [None, "wire", "modicon"])
def test_two_columns_of_addresses_prove_each_other(imported, numbering):
    rows = [f"p{at},{30001 + at},{at:04X},int16" for at in range(8, 18)]
    text = "\n".join(["Name,Register,Address (hex),Type", *rows, "slip,30100,0064,int16"])
    outcome = imported(text, numbering=numbering, table=None)
    assert outcome.each("table", "offset") == [("input", at) for at in range(8, 18)]
    assert outcome.left_out == {12: "not imported: its two addresses give the offsets 99 and 100"}


def test_an_offset_column_that_counts_is_not_added_to_values(imported):
    text = "Name,Address,Offset,Type\na,1000,0,int16\nb,1001,1,int16\nc,1002,2,int16\n"
    assert imported(text).each("offset", "bias") == [(1000, 0), (1001, 0), (1002, 0)]


def test_bits_of_a_register(imported):
    text = listing("5.0", "5.15", "5:3", "5.b4", "5 bit 6", kind="BOOL")
    outcome = imported(text)
    assert outcome.each("type", "bit") == [("bool", bit) for bit in (0, 15, 3, 4, 6)]
    assert imported(listing("5.0", "5.31", kind="BOOL")).each("type", "bit") == [
        ("uint32", 0),
        ("uint32", 31),
    ]
    assert imported(listing("5.1", "5.16", kind="BOOL")).each("bit") == [0, 15]
    text = "Name,Address,Bit,Type\nall,5,,word\nrun,5,0,word\nmode,5,7..4,word\nhi,6,high,byte\n"
    assert imported(text).each("type", "bit", "bit_count") == [
        ("uint16", None, 1),
        ("bool", 0, 1),
        ("uint16", 4, 4),
        ("uint16", 8, 8),
    ]


def test_a_workbook_drops_the_zero_of_bit_10(imported):
    rows = [["Name", "Address", "Type"], *([f"b{n}", float(f"7.{n}"), "bit"] for n in (1, 9, 10))]
    assert imported(workbook(list=rows)).each("bit") == [1, 9, 10]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Function code", ["03", "4", "FC01", "0x02"]),
        ("FC", ["3/6/16", "04h", "1, 5", "2"]),
        ("Table", ["4x", "3x", "0x", "1x"]),
        ("Register type", ["4", "3", "0", "1"]),
        ("Type", ["Holding Register", "Input Register", "Coil", "Discrete Input"]),
        ("Bereich", ["HR", "IR", "CO", "DI"]),
        ("Whatever", ["holding", "input_registers", "coils", "discrete_inputs"]),
    ],
)
def test_a_column_names_the_table(imported, header, cells):
    kinds = ["int16", "int16", "bool", "bool"]
    rows = [f"p{at};1;{cell};{kinds[at]}" for at, cell in enumerate(cells)]
    outcome = imported("\n".join([f"Name;Address;{header};Data type", *rows]), table=None)
    assert outcome.each("table") == ["holding", "input", "coil", "discrete"]


def test_headings_and_sheets_name_the_table(imported):
    text = "Name,Address,Type\nInput registers\na,1,int16\nHeating coil\nb,2,int16\n"
    text += "Holding Registers (read/write)\nc,1,int16\n"
    assert imported(text).each("table") == ["input", "input", "holding"]
    rows = [["Name", "Address"], ["a", 1]]
    content = workbook(**{"Coils": rows, "Input Registers": rows})
    assert imported(content, table=None).each("table") == ["coil", "input"]


def test_the_table_is_asked_for_unless_something_names_it(imported):
    assert "--table holding" in imported.refusal(listing(1), table=None)
    outcome = imported(listing(1), file="pump_input-registers.csv", table=None)
    assert outcome.each("table") == ["input"]
    assert outcome.assumed("as the file's name says")
    assert imported(listing(1), file="pump_input-registers.csv").each("table") == ["holding"]


def test_a_row_that_contradicts_its_modicon_number_is_left_out(imported):
    text = "Name,Address,Type,Table\na,40001,int16,holding\nb,30001,int16,holding\n"
    assert "but the row says holding" in imported(text, numbering="modicon").left_out[3]


def test_bools_among_registers(imported):
    text = "Name,Address,Type\na,1,int16\nb,2,BOOL\n"
    assert imported(text).assumed("--bool-table")
    assert imported(text, bool_table=Table.COIL).each("table") == ["holding", "coil"]
