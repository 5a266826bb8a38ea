import re
from pathlib import Path

import pytest

from fieldloom.descriptions import Parameter, load_description
from fieldloom.modbus import DataType, Field, Order, ReadLimits, Table, decode
from support.user_files import DESCRIPTION, assert_only_problem, problems_of, save
from support.user_files import DESCRIPTION_HEAD as HEAD

MANUAL = Path(__file__).parents[3] / "docs" / "descriptions.md"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "meter.yaml"


def test_a_description_is_read_in_full(path):
    description = load_description(save(path, DESCRIPTION))
    assert (description.model, description.protocol) == ("Flow meter", "modbus")
    assert description.limits == ReadLimits()
    assert description.parameters == (
        Parameter(Field("flow", Table.INPUT, 0, DataType.FLOAT32, order=Order.CDAB, unit="m3/h")),
        Parameter(Field("running", Table.COIL, 3, DataType.BOOL)),
        Parameter(Field("serial", Table.INPUT, 20, DataType.UINT32), poll=3600),
        Parameter(Field("power", Table.INPUT, 4, DataType.INT16, scale=0.1, no_value=(0x8000,))),
        Parameter(
            Field("damping", Table.HOLDING, 10, DataType.UINT16, scale=0.1, unit="s", config=True),
            writable=True,
            min=0,
            max=60,
        ),
    )
    assert description.parameter("FLOW") is description.parameters[0]
    assert description.parameter("level") is None


@pytest.mark.parametrize(
    ("keys", "wire", "value"),
    [
        ("type: bool, bit: 3", "0008", True),
        ("type: uint16, bit: 4-7", "FFAF", 10),
        ("type: uint16, bit: 7..4", "FFAF", 10),
        ("type: uint16, enum: {0: off, 1: on}", "0001", "on"),
        ("type: uint16, enum: {0x10: 010}", "0010", "010"),
        ("type: string, length: 2, order: BA", "42410043", "ABC"),
        ("type: uint16, scale: 1e-2, bias: \u221240", "0FA1", 0.01),
        ("type: int16, no_value: -32768", "8000", None),
        ("type: float32, no_value: [-9999, 0x7F7FFFFF]", "C61C3C00", None),
        ("type: float32, no_value: [-9999, 0x7F7FFFFF]", "7F7FFFFF", None),
        ("type: float32, no_value: [9999]", "461C3C00", None),
        ("type: float32, no_value: [-999.9]", "C479F99A", None),
        ("type: uint64, no_value: [18446744073709551615]", "FFFFFFFFFFFFFFFE", 2**64 - 2),
    ],
)
def test_keys_mean_what_the_manual_says(path, keys, wire, value):
    save(path, f"{HEAD}  a: {{table: holding, offset: 40001, {keys}}}")
    (parameter,) = load_description(path).parameters
    assert parameter.field.offset == 40001
    assert decode(parameter.field, bytes.fromhex(wire)) == value


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("table: input, offset: 65535, type: float32", "run past 65535"),
        ("table: input, offset: -1, type: int16", "0 to 65535"),
        ("table: holding, offset: 400011, type: int16", "that is offset 10"),
        ("table: input, type: int16", "'offset' is missing"),
        ("offset: 1", "'table' is missing"),
        ("table: input, offset: 0", "need a type"),
        ("table: input, offset: 0, type: float", "did you mean 'float32'?"),
        ("table: coil, offset: 0, type: float32", "expected bool"),
        ("table: coil, offset: 0, bit: 1", "the offset alone"),
        ("table: coil, offset: 0, no_value: 1", "only a number in registers"),
        ("table: coil, offset: 0, scale: 2", "only a number can have a scale"),
        ("table: coil, offset: 0, max: 1", "only a number can have a range"),
        ("table: coil, offset: 0, enum: {2: x}", "does not fit"),
        ("table: discrete, offset: 0, access: rw", "cannot be written"),
        ("table: input, offset: 0, type: int16, access: rw", "cannot be written"),
        ("table: input, offset: 0, type: int16, min: 2, max: 1", "at least min"),
        ("table: input, offset: 0, type: int16, scale: 0", "every reading the same"),
        ("table: input, offset: 0, type: int16, scale: .nan", "expected a number"),
        ("table: input, offset: 0, type: int16, scale: 1e999", "expected a number"),
        ("table: input, offset: 0, type: int16, scale: '0,1'", "decimal point"),
        ("table: input, offset: 0, type: int16, no_value: [0x10000]", "cannot hold 65536"),
        ("table: input, offset: 0, type: int16, no_value: [-3276.8]", "cannot hold -3276.8"),
        ("table: input, offset: 0, type: float32, no_value: [1e39]", "cannot hold"),
        ("table: input, offset: 0, type: int16, length: 2", "only a string"),
        ("table: input, offset: 0, type: string", "needs its length"),
        ("table: input, offset: 0, type: string, length: 126", "1 to 125"),
        ("table: input, offset: 0, type: int32, order: BA", "does not fit int32"),
        ("table: input, offset: 0, type: bool, bit: 16", "bits 0 to 15"),
        ("table: input, offset: 0, type: bool, bit: 1-2", "a bool is one bit"),
        ("table: input, offset: 0, type: int16, bit: 1", "0 or -1"),
        ("table: input, offset: 0, type: float32, bit: 1", "not from float32"),
        ("table: input, offset: 0, type: float32, enum: {1: a}", "not float32"),
        ("table: input, offset: 0, type: int16, enum: {1: a, 01: b}", "listed twice"),
        ("table: input, offset: 0, type: int16, enum: [a, b]", "codes and their labels"),
        ("table: input, offset: 0, type: int16, enum: {1: a}, scale: 2", "this is an enum"),
        ("table: input, offset: 0, type: int16, poll: 500", "with its unit"),
        ("table: input, offset: 0, type: int16, poll: 9ms", "10ms to 24h"),
        ("table: input, offset: 0, type: int16, poll: 2d", "10ms to 24h"),
        ("table: input, offset: 0, type: int16, class: conf", "did you mean 'config'?"),
    ],
)
def test_what_cannot_work_is_refused(path, keys, words):
    assert_only_problem(load_description, save(path, f"{HEAD}  a: {{{keys}}}\n"), 4, words)


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        (HEAD, 3, "expected 1 to 2000 parameters, not 0"),
        (f"{HEAD}  a/b: {{table: coil, offset: 0}}", 4, "holds '/'"),
        (DESCRIPTION.replace("modbus", "profibus"), 2, "expected one of modbus, opcua, hart"),
        (DESCRIPTION.replace("model: Flow meter\n", ""), 1, "'model' is missing"),
        (DESCRIPTION + "reads: {max_registers: 0}", 18, "1 to 125"),
        (
            f"{HEAD}  a: {{table: input, offset: 0, type: int64}}\nreads: {{max_registers: 2}}",
            4,
            "max_registers is 2",
        ),
    ],
)
def test_mistakes_outside_a_parameter(path, content, line, words):
    assert_only_problem(load_description, save(path, content), line, words)


def test_the_number_of_parameters_is_limited(path):
    copies = "".join(f"  p{n}: *p\n" for n in range(2000))
    save(path, f"{HEAD}  p: &p {{table: coil, offset: 0}}\n{copies}")
    assert_only_problem(load_description, path, 3, "not 2001")


def test_one_mistake_hides_no_other(path):
    save(
        path,
        """\
modle: x
protocol: modbus
parameters:
  a:
    table: inptu
    offset: 70000
    type: int16
    scale: 0
    min: 2
    max: 1
    no_value:
      - 1
      - none
  b:
    table: input
    offset: 0
    type: int16
    order: ABCDEFGH
    enum:
      1: on
      two: off
""",
    )
    lines = [problem.line for problem in problems_of(load_description, path)]
    assert lines == [1, 5, 6, 8, 10, 13, 18, 21]


def test_the_examples_of_the_manual_mean_what_it_says(path):
    examples = re.findall(r"```yaml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    by_model = {text.splitlines()[0].removeprefix("model: "): text for text in examples}
    first, starter, second = (
        load_description(save(path, by_model[model]))
        for model in ("Example flow meter", "Motor starter", "Small power meter")
    )
    assert first.parameter("damping").writable
    assert starter.parameter("error").findings(17)[0].text == "Starter error (17)"
    assert second.limits == ReadLimits(max_registers=40, max_gap=0)
