"""The expected values are read from the lists themselves."""

import pytest

from fieldloom.files import FileError


@pytest.fixture
def real(imported, shared_data):
    def run(pattern, numbering=None, table=None, **options):
        [path] = (shared_data / "register-maps").glob(pattern)
        return imported.file(path, numbering, table, **options)

    return run


def at(outcome, offset, *attributes):
    [found] = [row[1:] for row in outcome.each("offset", *attributes) if row[0] == offset]
    return found


def test_struct_codes_under_a_misleading_header(real):
    outcome = real("*catalyst*", "wire", "holding")
    assert (len(outcome.parameters), outcome.left_out) == (42, {})
    assert at(outcome, 1001, "name", "type", "unit") == ("CO2Sensor", "float32", "PPM")
    assert at(outcome, 1104, "type") == ("bool",)
    assert at(outcome, 1039, "type") == ("int32",)
    assert dict(outcome.field("ServiceSwitch").enum)[12] == "Auto"
    assert [outcome.parameters[name].writable for name in ("CO2Sensor", "CO2Stpt")] == [False, True]


def test_function_calls_as_scales(real):
    with pytest.raises(FileError, match=r"holding offset 0 .* or offset 40001"):
        real("*ion6200*")
    outcome = real("*ion6200*", "modicon")
    assert at(outcome, 99, "name", "table", "type", "scale") == ("vln_a", "holding", "uint16", 0.1)
    assert at(outcome, 119, "type", "scale") == ("int16", 0.1)
    assert at(outcome, 4015, "name", "scale") == ("demand_sub_interval", 1)
    assert (len(outcome.parameters), list(outcome.left_out)) == (17, [14, 15])


def test_word_swap_as_a_flag(real):
    outcome = real("*battery_meter*", "wire")
    assert outcome.each("offset") == [*range(399, 547, 2)]
    assert set(outcome.each("table", "type", "order")) == {("holding", "float32", "CDAB")}
    assert at(outcome, 433, "name", "unit") == ("FREQUENCY (Hz)", "Hz")


def test_scales_inside_units(real):
    outcome = real("*pace*")
    assert (len(outcome.parameters), outcome.left_out) == (105, {})
    assert at(outcome, 0, "name", "type", "scale", "unit") == ("Current", "int16", 10, "mA")
    assert at(outcome, 35, "table", "type", "scale") == ("holding", "int16", 0.1)
    assert at(outcome, 170, "name", "type", "length") == ("Serial Number", "string", 10)
    assert (outcome.field("Status Flag").bit, outcome.field("Status Flag").bit_count) == (8, 8)
    delay = outcome.parameters["Short circuit protect delay time"]
    assert (delay.field.scale, delay.min, delay.max, delay.writable) == (25, 25, 500, True)
    assert not outcome.parameters["SOC"].writable


def test_a_vendors_workbook(real):
    outcome = real("victron*", "wire", "holding")
    assert outcome.assumed("'Scalefactor' divides")
    assert at(outcome, 800, "type", "length") == ("string", 6)
    assert at(outcome, 840, "type", "scale", "unit") == ("uint16", 0.1, "V DC")
    assert at(outcome, 23, "type", "scale") == ("int16", 10)
    assert at(outcome, 806, "enum") == (((0, "Open"), (1, "Closed")),)
    assert outcome.parameters["CCGX Relay 1 state"].writable
    # Its first sheet has 1,004 rows, with a title and a header.
    assert (len(outcome.parameters), len(outcome.left_out)) == (945, 57)
    given = real("victron*", "wire", "holding", columns={"divisor": "Scalefactor"})
    assert given.parameters == outcome.parameters


def test_byte_order_inside_the_type(real):
    outcome = real("*sdm630*", "modicon")
    assert (len(outcome.parameters), outcome.left_out) == (85, {})
    assert set(outcome.each("table", "type", "order", "bias")) == {("input", "float32", "ABCD", 0)}
    assert at(outcome, 48, "name", "unit") == ("Summe_Ströme", "A")
    assert at(outcome, 70, "name", "unit") == ("Frequenz", "Hz")
