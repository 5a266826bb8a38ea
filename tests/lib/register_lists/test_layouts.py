import csv
import io

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fieldloom.files import FileError
from support.register_lists import Importer, workbook

EXPECTED = [("Flow", 16, "float32", 1, "m3/h"), ("Temp", 18, "int16", 0.1, "°C")]
ROWS = "Flow;16;REAL;1;m3/h\nTemp;18;INT;0,1;°C\n"
HEADER = "Name;Address;Type;Scale;Unit\n"


def essentials(outcome):
    return outcome.each("name", "offset", "type", "scale", "unit")


@pytest.mark.parametrize(
    "text",
    [
        "Bezeichnung;Registeradresse;Datentyp;Faktor;Einheit\n" + ROWS,
        "Parameter;Modbus Reg. No.;Format;Resolution;Eng. Units\n" + ROWS,
        "DESCRIPTION;START_ADDR (dec);dataType;Multiplier;UoM\n" + ROWS,
        "Signal;Register #;Whatever;Scaling;Einheit / Unit\n" + ROWS,
        "名称;寄存器地址;数据类型;系数;单位\n" + ROWS,
        "Pump register list\nRevision;2\nDevice address;1\n\n" + HEADER + ROWS,
        "Point;Modbus;;Value;\n" + HEADER + ROWS,
        "Name;Register;Data;Scale;Unit\n;address;type;factor;\n" + ROWS,
        HEADER + ";(hex);;;\n" + ROWS.replace("16", "10").replace("18", "12"),
        HEADER + ROWS.replace("\n", "\n" + HEADER, 1),
        HEADER + "Flow;16;REAL;1;m3/h\nAdresse;Name;Einheit;Typ;Faktor\n18;Temp;°C;INT;0,1\n",
        "".join(f";;{line};\n" for line in (HEADER + ROWS).splitlines()),
        "No.;Slave address;Register;Address;Type;Scale;Unit\n1;1;"
        + ROWS.replace("Temp", "2;1;Temp"),
        "|Name|Address|Type|Scale|Unit|\n|---|---|---|---|---|\n"
        + "".join(f"|{line.replace(';', '|')}|\n" for line in ROWS.splitlines()),
    ],
)
def test_a_list_as_people_lay_it_out(imported, text):
    outcome = imported(text)
    assert (essentials(outcome), outcome.left_out) == (EXPECTED, {})


def test_the_flags_name_columns_in_any_language_or_by_number(imported):
    roles = ("name", "address", "type", "scale", "unit")
    titles = ("Nimi", "Osoite", "Tyyppi", "Kerroin", "Yksikkö")
    text = f"Pumppu\n{';'.join(titles)}\n{ROWS}"
    assert "list.csv:2: found no column of addresses among 'Nimi'" in imported.refusal(text)
    assert essentials(imported(text, columns=dict(zip(roles, titles, strict=True)))) == EXPECTED
    assert essentials(imported(ROWS, columns=dict(zip(roles, "12345", strict=True)))) == EXPECTED
    assert imported(HEADER + ROWS, columns={"scale": ""}).each("scale") == [1, 1]
    assert "did you mean 'Scale'" in imported.refusal(HEADER + ROWS, columns={"divisor": "Skale"})


def test_a_row_that_reads_like_a_header_is_a_row(imported):
    text = "Name,Address,Type,Notes\nAddress,1,Word,Info\nRegister,2,Byte,Value\n"
    assert imported(text).each("name") == ["Address", "Register"]


def test_sheets_are_combined_unless_one_is_chosen(imported):
    def hide(book):
        book["Old"].sheet_state = "hidden"

    head = ["Name", "Address", "Type"]
    sheets = {
        name: [head, [name, at, "U16"], ["x", "?"]] for at, name in enumerate(["B", "A", "Old"])
    }
    content = workbook(hide, Notes=[["Read me"]], **sheets)
    outcome = imported(content, file="list.xlsx")
    assert outcome.each("name") == ["B", "A"]
    assert outcome.assumed("--sheet")
    assert str(outcome.remarks[0]).endswith("list.xlsx[A]:3: not imported: '?' is not an address")
    assert imported(content, sheets=("old",)).each("name") == ["Old"]
    assert "--sheet: expected one of Notes, B" in imported.refusal(content, sheets=("C",))


def test_unusable_rows_are_listed_and_the_rest_is_imported(imported):
    text = (
        "Name,Address,Type,Scale,Unit\nReserve SOC,1,U16,1,%\nReserved,2-9,,,\nSpare 2,10,U16,,\n"
    )
    text += (
        "Alarms\n,11,,,\nsplit,12,U16,2,5,V\nReserve SOC,1,U16,1,%\nfar,65535,U32,,\nok,13,U16,,\n"
    )
    outcome = imported(text)
    assert (outcome.each("name"), list(outcome.left_out)) == (
        ["Reserve SOC", "ok"],
        [*range(3, 10)],
    )
    assert outcome.remarks[-1].message == "parameters: 2; rows not imported: 7"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "the file is empty"),
        (HEADER, ":1: no rows stand below this header"),
        (HEADER + "a;1;BCD\n", ":2: not imported: 'BCD'"),
        (HEADER + "a;soon;U16\n", "no column of addresses"),
    ],
)
def test_a_list_with_nothing_to_import_is_an_error(imported, text, words):
    assert words in imported.refusal(text)


def test_names_that_repeat_or_cannot_be_used(imported):
    names = ["Power", "POWER", "In/Out", "", "..", "x" * 300]
    text = "Name,Address,Type\n" + "".join(f"{name},{at},U16\n" for at, name in enumerate(names))
    outcome = imported(text)
    assert outcome.each("name") == [
        "Power",
        "POWER_1",
        "In-Out",
        "holding_3",
        "holding_4",
        "x" * 127 + "…",
    ]
    assert [p.label for p in outcome.parameters.values()][:3] == ["", "POWER", "In/Out"]


def test_more_rows_than_one_description_holds(imported):
    text = "Name,Address,Type\n" + "".join(f"p{at},{at},U16\n" for at in range(2005))
    outcome = imported(text)
    assert len(outcome.parameters) == 2000
    assert outcome.left_out[2002].endswith("give --rows 2002-2006")
    assert imported(text, rows=range(2002, 2007)).each("offset") == [*range(2000, 2005)]


def test_users_text_stays_text_for_any_reader_of_yaml(imported):
    texts = [
        "no",
        "1e3",
        "a: b",
        "*x",
        "&y",
        "!!python/none",
        "{a}",
        "<<",
        "# c",
        '"q" \\n',
        "=A1",
        "007",
    ]
    rows = [
        [text.replace("!", "").replace("/", ""), at, "U16", text + "."]
        for at, text in enumerate(texts)
    ]
    csv.writer(saved := io.StringIO()).writerows([["Name", "Address", "Type", "Notes"], *rows])
    outcome = imported(saved.getvalue(), file="a\nprotocol: x.csv", columns={"name": "Name"})
    loaded = yaml.safe_load(outcome.text)
    assert loaded["model"] == "a protocol: x"
    assert {name: keys["help"] for name, keys in loaded["parameters"].items()} == {
        row[0]: row[3] for row in rows
    }


_NUMBERS = ["0", "1", "2", "10", "-1", "0.1", "1.000", "1e30", "1e-30", "65535", "0x8000", "1/3"]
_USUAL = {
    "Name": ["a", "A", "a_1", "x high", "x low", "T (0.1 V)"],
    "Address": ["0", "1", "2", "1.3", "1.b8", "1.16", "1-4", "0x10", "65535", "4x0001"],
    "Type": [
        "U16",
        "S32",
        "float",
        "bool",
        "int8",
        "4bit",
        "0bit",
        "string[3]",
        "int",
        "U64[2]",
        "",
    ],
    "Table": ["holding", "input", "coil", "3", "3/6"],
    "Bit": ["", "0", "4-7", "0-31", "high"],
    "Unit": ["V", "10mA", "0=a;1=b", "0/10"],
    "Access": ["RW", "R"],
    "Range": ["0-10", "9..-9", "±1e30"],
    "Byte order": ["CDAB", "BA", "EFGHABCD"],
    "Notes": ["0=a, 1=b", "-1=a, 65535=b, 0=c"],
    **dict.fromkeys(["Scale", "Divisor", "Offset", "Min", "Max", "Length", "NaN value"], _NUMBERS),
}


@st.composite
def _lists(draw):
    titles = [
        "Name",
        "Address",
        "Type",
        *draw(st.lists(st.sampled_from([*_USUAL][3:]), unique=True)),
    ]
    cells = [st.one_of(*[st.sampled_from(_USUAL[t])] * 6, st.text(max_size=6)) for t in titles]
    return [titles, *draw(st.lists(st.tuples(*cells), min_size=1, max_size=6))]


@settings(max_examples=150)
@given(_lists())
def test_whatever_is_printed_loads(tmp_path_factory, rows):
    csv.writer(saved := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    try:
        outcome = Importer(tmp_path_factory.getbasetemp())(saved.getvalue())
    except FileError as error:
        outcome = error
    if isinstance(outcome, FileError):
        assert "would not be valid" not in str(outcome)
        assert "imported.yaml" not in str(outcome)
    else:
        assert outcome.remarks[-1].message.startswith(f"parameters: {len(outcome.parameters)};")


def test_a_row_of_totals_is_no_register(imported):
    outcome = imported(HEADER + ROWS + "Total;34;;1,1;\n", type="U16")
    assert (essentials(outcome), list(outcome.left_out)) == (EXPECTED, [4])


def test_the_bytes_of_an_address_are_not_addresses(imported):
    text = "Register,Parameter,,Start address hex,\n,Description,Format,Hi byte,Lo byte\n"
    outcome = imported(text + "257,a,U16,01,00\n258,b,U16,01,01\n", numbering="one-based")
    assert outcome.each("name", "offset") == [("a", 256), ("b", 257)]


def test_a_heading_beside_the_header_is_no_part_of_it(imported):
    head = "No.,Name,Address,Type\n"
    text = f"{head}Input registers\n1,a,1,U16\nHolding registers\n{head}2,b,1,U16\n"
    assert imported(text, table=None).each("table") == ["input", "holding"]


@pytest.mark.parametrize("kind", ["uint16", "Word"])
def test_a_row_with_no_figures_is_not_taken_for_a_header(imported, kind):
    text = "Name,Address,Type,Unit,Access,Table\n"
    text += f"serial,TBD,{kind},V,R,Holding register\nTemp.1,2,U16,V,R,Holding register\n"
    outcome = imported(text + "Temp,3,U16,V,R,Holding register\n")
    assert (outcome.each("name"), list(outcome.left_out)) == (["Temp.1", "Temp"], [2])
