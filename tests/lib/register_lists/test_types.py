import pytest

from fieldloom.modbus import Order
from fieldloom.register_lists import Lengths

SPELLINGS = {
    "uint16": "U16|UINT|WORD|ushort|INT16U|uint16_t|>H|Unsigned 16 bit|16-bit unsigned integer"
    "|UInt16|enum16|bitfield16|Bitmap|UINT8|uint16be|Unsigned Short|2 byte unsigned|U_WORD"
    "|uint16 (enum)|U16 / Bitmask",
    "int16": "S16|I16|INT|short|INT16S|>h|signed 16|Signed Integer|SINT16|16 bit signed|S_WORD",
    "uint32": "U32|UDINT|DWORD|ULONG|INT32U|>I|>L|unsigned long|acc32|UINT 32|Unsigned32",
    "int32": "S32|DINT|long|>l|>i|Int32|32-bit signed integer|signed long",
    "uint64": "U64|ULINT|>Q|INT64U|acc64",
    "int64": "S64|LINT|>q|long long",
    "float32": "FLOAT|REAL|F32|>f|Float32|IEEE 754|IEEE754 float|single|32-bit float|floatbe|FP32"
    "|Floating point|Float (32 bit)|4 byte float",
    "float64": "double|LREAL|>d|FLOAT64|doublebe",
    "bool": "BOOL|Boolean|bit",
}


def listing(header, *rows):
    lines = [f"p{at}\t{at * 100}\t{row}" for at, row in enumerate(rows)]
    return "\n".join([f"Name\tAddress\t{header}", *lines])


@pytest.mark.parametrize("expected", SPELLINGS)
def test_spellings_of_a_type(imported, expected):
    names = SPELLINGS[expected].split("|")
    outcome = imported(listing("Type", *names))
    assert outcome.left_out == {}
    assert dict(zip(names, outcome.each("type", "order"), strict=True)) == dict.fromkeys(
        names, (expected, "ABCD")
    )


@pytest.mark.parametrize(
    ("header", "row", "order"),
    [
        *(
            ("Type", name, "CDAB")
            for name in ("floatsw", "FLOAT CDAB", "Swapped float", "uint32sw")
        ),
        *(("Type", name, "CDAB") for name in ("Float (LSW first)", "float32_swap", "Long CD AB")),
        *(("Type", name, "DCBA") for name in ("floatle", "<f", "int32 little endian")),
        ("Type", "floatsb", "BADC"),
        ("Type", "int16le", "BADC"),
        ("Type\tByte order", "float\tCDAB", "CDAB"),
        ("Type\tEndianness", "float\tBig endian", "ABCD"),
        ("Type\tWord order", "float\tlittle", "CDAB"),
        ("Type\tByte order\tWord order", "float\tlittle\tbig", "BADC"),
        ("Type\tMixed Endian", "float\tTRUE", "CDAB"),
        ("Type\tMixed Endian", "uint16\tTRUE", "ABCD"),
        ("Type\tWord swap\tByte swap", "float\tyes\tyes", "DCBA"),
        ("Type\tswap", "float\tword", "CDAB"),
    ],
)
def test_byte_orders(imported, header, row, order):
    assert imported(listing(header, row)).each("order") == [order]


def test_an_order_that_the_list_lacks_is_assumed_or_given(imported):
    text = listing("Type", "float", "floatbe")
    assert imported(text).assumed("--order")
    assert imported(text, order=Order.CDAB).each("order") == ["CDAB", "ABCD"]


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Type\tWords", ["uint\t2", "uint16\t1", "ASCII\t8"]),
        ("Type\tRegisters", ["uint\t2", "uint16\t1", "ASCII\t8"]),
        ("Type\tLength (bytes)", ["uint\t4", "uint\t2", "ASCII\t16"]),
        ("Type\tSize", ["uint\t4", "uint16\t2", "string\t15"]),
        ("Type\tLänge", ["uint\t32", "uint16\t16", "string\t128"]),
        ("Type\tLen", ["uint\t4 Byte", "uint\t1 word", "string\t16 chars"]),
        ("Type\tEnd address", ["uint\t1", "uint\t100", "string\t207"]),
        ("Type", ["uint32", "uint16", "CHAR[16]"]),
        ("Type", [">I", ">H", "16s"]),
        ("Type\tRange", ["uint32", "uint16", "string[8]\t16 characters"]),
    ],
)
def test_lengths_in_registers_bytes_or_bits(imported, header, rows):
    assert imported(listing(header, *rows)).each("type", "count") == [
        ("uint32", 2),
        ("uint16", 1),
        ("string", 8),
    ]


def test_the_next_address_shows_what_a_string_counts(imported):
    text = "Name,Address,Type\na,0,string[6]\nb,{},uint16\n"
    assert imported(text.format(6)).field("a").length == 6
    assert imported(text.format(3)).field("a").length == 3
    assert imported(text.format(50)).assumed("--lengths bytes")
    assert imported(text.format(50), lengths=Lengths.BYTES).field("a").length == 3


def test_rows_whose_type_cannot_be_trusted_are_left_out(imported):
    rows = ["int16\t1", "in16\t1", "BCD\t1", "\t1", "int16\t2", "uint48\t3", "string\t", "str\t126"]
    outcome = imported(listing("Type\tWords", *rows))
    assert (list(outcome.parameters), list(outcome.left_out)) == (["p0"], [3, 4, 5, 6, 7, 8, 9])


def test_a_list_without_types(imported):
    text = listing("Words\tSigned", "1\tno", "2\tyes")
    outcome = imported(text)
    assert outcome.each("type") == ["uint16", "int32"]
    assert outcome.assumed("--type")
    assert imported(listing("Unit", "V"), type="float").each("type") == ["float32"]


def test_bytes_that_share_a_register_need_their_bits(imported):
    text = "Name,Address,Type\nlow,1,uint8\nhigh,1.b8,uint8\nalone,2,int8\nx,3,byte\ny,3,byte\n"
    outcome = imported(text)
    assert outcome.each("type", "bit", "bit_count") == [
        ("uint16", 0, 8),
        ("uint16", 8, 8),
        ("int16", 0, 8),
    ]
    assert list(outcome.left_out) == [5, 6]


def test_arrays_and_halves(imported):
    text = "Name,Address,Type\nCell,10-12,uint16\nE,20,float[2]\nP low,30,U32\nP high,31,U32\n"
    assert imported(text).each("name", "offset", "order") == [
        ("Cell 1", 10, "ABCD"),
        ("Cell 2", 11, "ABCD"),
        ("Cell 3", 12, "ABCD"),
        ("E 1", 20, "ABCD"),
        ("E 2", 22, "ABCD"),
        ("P", 30, "CDAB"),
    ]


def test_overlaps_are_pointed_out(imported):
    outcome = imported("Name,Address,Type\na,1,float\nb,2,int16\n")
    assert (3, "it overlaps 'a' in row 2: check both") in [r[1:] for r in outcome.remarks]
