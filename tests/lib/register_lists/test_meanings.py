import pytest

from fieldloom.tables import DecimalMark


def listing(header, *rows, kind="uint16", separator="\t"):
    lines = [f"p{at}\t{at * 2}\t{kind}\t{row}" for at, row in enumerate(rows)]
    return "\n".join([f"Name\tAddress\tType\t{header}", *lines]).replace("\t", separator)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Scale factor", "0.1|0,1|x0.1|* 0.1|1/10|/10|÷10|10^-1|10⁻¹|1E-1|0.1 V|0.1V/bit|FIX1"),
        ("Transform", "scale(0.1)|x/10|value * 0.1|divide(10)"),
        ("Divisor", "10|x10|1/10"),
        ("Teiler", "10"),
        ("Decimals", "1"),
        ("Nachkommastellen", "1"),
        ("Exponent", "-1"),
        ("Unit", "0.1V|0,1 °C|x0.1 A|1/10 bar|°C/10|V*0.1|Hz (0.1)|[0.1%]"),
        ("Unit\tResolution", "0.1V\t0.1|0.1V\t1|V\t0.1"),
    ],
)
def test_ways_of_saying_a_tenth(imported, header, cells):
    cells = cells.split("|")
    scales = imported(listing(header, *cells)).each("scale")
    assert dict(zip(cells, scales, strict=True)) == dict.fromkeys(cells, 0.1)


def test_units_with_and_without_a_scale(imported):
    plain = ["1/min", "m3/h", "4-20mA", "0-10 V", "100%", "l/100km", "V x10", "kWh/MWh", "xyz"]
    outcome = imported(listing("Unit", "10mA", "-", "Enumeration", *plain))
    assert outcome.each("scale", "unit") == [(10, "mA"), (1, ""), (1, "")] + [(1, u) for u in plain]
    assert any("'V x10' may hold a scale" in remark.message for remark in outcome.remarks)


@pytest.mark.parametrize("header", ["Scale factor", "Gain", "Faktor", "Skalierung"])
def test_a_factor_of_ten_may_multiply_or_divide(imported, header):
    text = listing(header, "1", "10")
    message = imported.refusal(text)
    assert message.startswith("list.csv:3: ")
    assert f"12340 (--column scale='{header}') or 123.4 (--column divisor='{header}')" in message
    assert imported(text, columns={"scale": header}).each("scale") == [1, 10]
    assert imported(text, columns={"divisor": header}).each("scale") == [1, 0.1]


def test_a_list_can_show_which_way_its_factors_go(imported):
    ranged = listing("Factor\tRange", "10\t0 to {}", "0.1\t")
    assert imported(ranged.format(6553.5)).each("scale") == [0.1, 10]
    assert imported(ranged.format(655350)).each("scale") == [10, 0.1]
    assert imported(listing("Factor", "0.1", "10")).assumed("--column divisor='Factor'")
    assert imported(listing("Scale", "10")).assumed("--column divisor='Scale'")
    assert imported(listing("Multiplier", "10")).each("scale") == [10]


def test_small_and_negative_factors_may_be_powers(imported):
    assert "12.34 (--column exponent='SF')" in imported.refusal(listing("SF", "-2", "0"))
    assert "123.4 (--column decimals='SF')" in imported.refusal(listing("SF", "0", "1"))


def test_every_doubt_is_raised_in_one_run(imported):
    text = "Name,Address,Type,Gain\na,7,U16,10\n"
    first, second = imported.refusal(text, numbering=None, table=None).splitlines()
    assert ("--numbering" in first, "--table" in first, "--column" in second) == (True,) * 3


def test_a_scale_that_is_not_understood_costs_its_row(imported):
    bad = ["mod10k(True)\t", "A_SF\t", "#DIV/0!\t", "NaN\t", "0\t", "1/0\t", "1e999\t", "0.1\t10mA"]
    outcome = imported(listing("Multiplier\tUnit", "0.5\t", *bad))
    assert (outcome.each("scale"), list(outcome.left_out)) == ([0.5], list(range(3, 11)))


def test_a_scale_outside_its_column_is_used_or_pointed_out(imported):
    text = "Name,Address,Type,Notes,Coef\nT (0.1 °C),1,int16,,1\nU,2,int16,in 0.1 V,0.1\n"
    outcome = imported(text)
    assert outcome.each("scale", "unit") == [(0.1, "°C"), (1, "")]
    assert (3, "not scaled, though it says 'in 0.1'") in [r[1:] for r in outcome.remarks]
    assert outcome.assumed("--column scale='Coef'")


def test_offsets_and_decimals_beside_a_scale(imported):
    text = listing("Multiplier\tOffset\tDecimals\tFormula", "0.5\t-40\t2\t", "\t0\t\tx/10 - 40")
    assert imported(text).each("scale", "bias") == [(0.5, -40), (0.1, -40)]
    assert imported(listing("Decimals", "2", kind="float")).each("scale") == [1]


def test_one_or_a_thousand(imported):
    text = listing("Multiplier", "1.000", separator=";")
    outcome = imported(text)
    assert outcome.each("scale") == [1000]
    assert outcome.assumed("'1.000' is 1000, not 1; if not, give --decimal point")
    assert imported(text, decimal=DecimalMark.POINT).each("scale") == [1]
    shown = imported(listing("Multiplier", "1.000", "0.5", separator=";"))
    assert (shown.each("scale"), shown.assumed("--decimal")) == ([1, 0.5], False)


@pytest.mark.parametrize(
    ("header", "writable", "read_only"),
    [
        ("Access", "RW|R/W|Read/Write|W|read & write", "R|RO|Read only||1|yes|RW after login"),
        ("Zugriff", "L/S|lesen/schreiben", "L|nur lesen"),
        ("Writable", "TRUE|yes|x|RW|1", "FALSE|no||R|maybe"),
        ("Read only", "no|FALSE", "yes|x|"),
        ("Function codes", "3, 6|03/16|0x03 0x10", "3|4"),
        ("Function codes\tR/W", "3,6\tRW", "3,6\tR"),
        ("Notes", "", "RW"),
    ],
)
def test_only_what_the_list_calls_writable_is(imported, header, writable, read_only):
    expected = dict.fromkeys(filter(None, writable.split("|")), True)
    expected |= dict.fromkeys(read_only.split("|"), False)
    parameters = imported(listing(header, *expected)).parameters.values()
    assert dict(zip(expected, (p.writable for p in parameters), strict=True)) == expected


def test_an_input_register_is_never_writable(imported):
    assert not imported(listing("Access", "RW"), table="input").parameters["p0"].writable


@pytest.mark.parametrize(
    ("header", "row", "limits"),
    [
        ("Min\tMax", "-5\t0x10", (-5, 16)),
        ("Min\tMax", "0\t0", (None, None)),
        ("Range", "-10 - -5", (-10, -5)),
        ("Range", "0~100%", (0, 100)),
        ("Wertebereich", "-20…80 °C", (-20, 80)),
        ("Range", "±50", (-50, 50)),
        ("Range", "-32768 to 32767", (None, None)),
        ("Range\tScale", "0.5..60.0\t0.1", (0.5, 60)),
        ("Range\tScale", "0-60\t0.1", (0, 60)),
        ("Range\tScale", "0-10000\t0.1", (0, 1000)),
    ],
)
def test_limits(imported, header, row, limits):
    parameter = imported(listing(header, row, kind="int16")).parameters["p0"]
    assert (parameter.min, parameter.max) == limits


def test_limits_that_may_be_raw(imported):
    text = listing("Max\tScale", "600\t0.1")
    assert imported(text).assumed("600 is 600, not 60; if not, give --raw-limits")
    assert imported(text, raw_limits=True).parameters["p0"].max == 60


@pytest.mark.parametrize(
    "prose",
    [
        "0=off;1=on;2=auto",
        "0 = off, 1 = on, 2 = auto",
        "Mode of the pump (0: off 1: on 2: auto)",
        '"0 - off\n1 - on\n2 - auto"',
        "0x00=off / 0x01=on / 0x02=auto",
    ],
)
def test_an_enumeration_in_prose(imported, prose):
    assert imported(listing("Remarks", prose)).each("enum") == [
        ((0, "off"), (1, "on"), (2, "auto"))
    ]


@pytest.mark.parametrize(
    "row",
    [
        "\t1=reset",
        "\tBit 0=run, bit 1=fault",
        "\t1=hot 2=cold 4=dry 8=wet",
        "\t0=off, 1-100=speed",
        "\t0=off, 1=on, other=fault",
        "\t0=closed, 1000=open",
        "\t0=a, 1=b, 0=c",
        "\t0=a, 1=b, 70000=c",
        "W\t0=off, 1=least",
    ],
)
def test_prose_that_is_no_enumeration_stays_help(imported, row):
    parameter = imported(listing("Unit\tRemarks", row)).parameters["p0"]
    assert (parameter.field.enum, parameter.help) == ((), row.partition("\t")[2])


def test_a_code_for_no_value(imported):
    assert imported(listing("NaN value", "0x8000", kind="S16")).each("no_value") == [(0x8000,)]


def test_a_format_with_fixed_decimals(imported):
    outcome = imported(listing("Format", "FIX2", "TEMP"))
    assert outcome.each("scale") == [0.01, 1]
    assert (3, "not scaled, though its format is 'TEMP'") in [r[1:] for r in outcome.remarks]


def test_a_named_column_of_yes_and_no_keeps_the_sense_of_its_header(imported):
    for header, writable in (("Writable", True), ("Read only", False), ("Flag", False)):
        outcome = imported(listing(header, "TRUE"), columns={"access": header})
        assert outcome.parameters["p0"].writable == writable
