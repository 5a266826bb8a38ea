import json

import pytest

from fieldloom.descriptions import Menu, MenuItem, outline
from support.description_bench import assert_refused, described

VALVE = """\
parameters:
  serial: {table: input, offset: 0, type: uint32}
blocks:
  ao:
    type: output
    tag: "{tag}.OUT"
    read_only: {when: mode == "locked", why: locked}
    parameters:
      mode: {table: holding, offset: 0, type: uint16, access: rw, enum: {0: auto, 1: locked}}
      curve: {count: 3, label: Point, table: holding, offset: 10, type: float32, access: rw}
  pid:
    type: control
    parameters:
      mode: {table: holding, offset: 1, type: uint16}
      zones:
        count: 2
        first: 1
        stride: 10
        table: holding
        type: int16
        access: rw
        read_only: {when: low == 0, why: unused}
        members:
          low: {offset: 100}
          high: {offset: 101, min: low + mode}
methods:
  stroke: {block: ao, steps: {write: {mode: auto}}}
menus:
  main:
    items: [serial, pid, {label: More, items: [ao.curve, stroke]}]
"""
COIL = "{table: coil, offset: 0}"


@pytest.fixture(scope="module")
def valve(tmp_path_factory):
    return described(tmp_path_factory.mktemp("valve"), "modbus", VALVE)


def test_every_leaf_is_a_point_with_a_plain_name(valve):
    assert [(p.info.parameter, p.block, p.field.offset) for p in valve.parameters] == [
        ("serial", "", 0),
        ("ao.mode", "ao", 0),
        *((f"ao.curve.{n}", "ao", 10 + 2 * n) for n in range(3)),
        ("pid.mode", "pid", 1),
        ("pid.zones.1.low", "pid", 100),
        ("pid.zones.1.high", "pid", 101),
        ("pid.zones.2.low", "pid", 110),
        ("pid.zones.2.high", "pid", 111),
    ]
    assert valve.parameter("AO.Curve.2").label == "Point 2"


def test_a_block_record_or_array_stands_for_its_leaves(valve):
    assert valve.expand("") == ("serial",)
    assert valve.expand("AO") == ("ao.mode", "ao.curve.0", "ao.curve.1", "ao.curve.2")
    assert valve.expand("pid.zones.2") == ("pid.zones.2.low", "pid.zones.2.high")
    assert valve.expand("mode") == ()
    assert valve.structure("pid.zones").members == ("pid.zones.1", "pid.zones.2")
    assert [(each.type, each.tag_in("FV-1")) for each in valve.blocks] == [
        ("device", "FV-1"),
        ("output", "FV-1.OUT"),
        ("control", "FV-1-pid"),
    ]


def test_a_name_is_looked_for_from_the_inside_out(valve):
    assert valve.needs(["pid.zones.2.high"]) == ("pid.zones.2.low", "pid.mode")
    assert valve.needs(["ao"]) == ("ao.mode",)
    assert valve.method("stroke").steps[0].settings[0][0] == "ao.mode"


def test_menus_and_the_outline(valve):
    more = Menu("More", (MenuItem("parameter", "ao.curve"), MenuItem("method", "stroke")))
    items = (MenuItem("parameter", "serial"), MenuItem("parameter", "pid"), more)
    assert valve.menus == (Menu("main", items),)
    document = json.loads(json.dumps(outline(valve, "FV-1"), allow_nan=False))
    assert document["blocks"][1]["tag"] == "FV-1.OUT"
    assert document["menus"][0]["items"][2]["items"][1] == {"kind": "method", "name": "stroke"}
    assert document["methods"][0]["changes"]
    mode = document["parameters"][1]
    assert (mode["type"], mode["choices"][1]) == ("choice", {"code": 1, "label": "locked"})
    assert document["parameters"][2]["depends_on"] == ["ao.mode"]


def test_arrays_of_nodes(tmp_path):
    body = 'parameters:\n  t: {count: 2, first: 1, node: "s={tag}.T[{index}]"}\n'
    body += "  n: {count: 2, stride: 5, node: i=10}"
    nodes = [str(each.node) for each in described(tmp_path, "opcua", body).parameters]
    assert nodes == ["s={tag}.T[1]", "s={tag}.T[2]", "i=10", "i=15"]
    assert_refused(tmp_path, "opcua", "parameters:\n  t: {count: 2, node: s=T}", "needs {index}")
    assert_refused(tmp_path, "opcua", "parameters:\n  t:\n    node: s={index}", "only an array")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (f"blocks:\n  b: {{type: outptu, parameters: {{a: {COIL}}}}}", "did you mean 'output'?"),
        ("blocks:\n  b: {type: input}", "'parameters' is missing"),
        (f"blocks:\n  b: {{type: input, tag: X, parameters: {{a: {COIL}}}}}", "would share"),
        (f"blocks:\n  b: {{type: input, tag: '{{tga}}', parameters: {{a: {COIL}}}}}", "'{tag}'?"),
        (
            f"blocks:\n  b: {{type: input, parameters: {{a: {COIL}}}}}\nparameters:\n  B: {COIL}",
            "too",
        ),
        (f"parameters:\n  r.a: {COIL}\n  r: {{members: {{a: {COIL}}}}}", "the name 'r.a' too"),
        ("parameters:\n  r: {members: {}}", "not 0"),
        (
            "parameters:\n  r:\n    tabel: coil #!\n    members: {a: {offset: 0}, b: {offset: 1}}",
            "'table'?",
        ),
        (f"parameters:\n  r: {{count: 2, members: {{a: {COIL}}}}}", "needs a stride"),
        (
            "parameters:\n  r: {count: 9, stride: 1, table: input, offset: 0, type: int32}",
            "stride is 1",
        ),
        ("parameters:\n  r: {first: 1, table: coil, offset: 0}", "'count' is missing"),
        ("parameters:\n  r: {count: 2001, table: coil, offset: 0}", "1 to 2000"),
        ("parameters:\n  r: {count: 9, members: {a: {count: 9}}}", "cannot stand in another"),
        ("parameters: #!\n  a: &a {count: 2000, table: coil, offset: 0}\n  b: *a", "not more"),
        ("parameters:\n  r: " + "{members: {r: " * 5 + COIL + "}}" * 5, "nested deeper"),
        (f"parameters:\n  {'r' * 100}: {{members: {{{'a' * 30}: {COIL}}}}}", "over 128 characters"),
        (f"parameters: {{abc: {COIL}}}\nmenus:\n  m: {{items: [abd]}}", "did you mean 'abc'?"),
        (
            f"parameters: {{a: {COIL}}}\nmenus:\n  m: {{items: [{{items: a}}]}}",
            "'label' is missing",
        ),
        (f"parameters: {{a: {COIL}}}\nmenus:\n  m: {{items: [{{method: x}}]}}", "no method 'x'"),
        (VALVE.replace("[ao.curve,", "[curve,"), "did you mean 'ao.curve'?"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, body, words):
    assert_refused(tmp_path, "modbus", body, words)
