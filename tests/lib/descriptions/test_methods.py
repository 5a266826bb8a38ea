import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fieldloom.descriptions import Library, steps
from fieldloom.files import FileError
from support.description_bench import assert_refused, described

PARAMETERS = """\
parameters:
  a: {}
  gone: {}
  on: {type: bool}
  word: {type: integer}
  mode: {enum: {0: manual, 1: auto}}
  table: {count: 2}
  odd name-1: {}
"""
VALUES = {"a": 2.5, "on": True, "word": 5, "mode": "auto", "table.1": 4.0, "odd name-1": 1.0}


def method(*lines):
    return "methods:\n  m:\n    steps:\n" + "".join(f"      - {line}\n" for line in lines)


def setting(typed):
    return PARAMETERS + method(f"set: {{x: {json.dumps(typed)}}}")


def expression_of(folder, typed):
    return described(folder, "none", setting(typed)).method("m").steps[0].variables[0][1]


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("1 + 2 * 3 - -4 / 2", 9.0),
        ("10 - 3 - 2", 5),
        ("(1 + A) * table.1", 14.0),
        ("`odd name-1` + 0x10 + 1e1", 27.0),
        ("max(abs(-3), min(a, 1), round(2.26, 1))", 3),
        ("a > 2 and not on or mode == 'auto'", True),
        ('mode in ("manual", "auto") and word not in (1, 2)', True),
        ("bit(word, 2) and not bit(word, 1)", True),
        ("1 if a < 0 else 2 if a < 2 else 3", 3),
        ("gone + 1", None),
        ("not gone > 1", None),
        ("gone != 1", None),
        ("gone > 1 or on", True),
        ("gone > 1 and on", None),
        ("gone > 1 and not on", False),
        ("1 if gone > 1 else 2", None),
        ("known(gone)", False),
        ("a / 0", None),
        ("1e308 * 10", None),
        ("bit(a, 0)", None),
        ("0xFFFFFFFFFFFFFFFF * 2", 2.0**65),
    ],
)
def test_expressions(tmp_path, typed, value):
    result = expression_of(tmp_path, typed).evaluate(VALUES)
    assert (result, type(result)) == (value, type(value))


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("a = 1", "write == to compare"),
        ("on && on", "write and"),
        ("a > 1,5", "decimal point"),
        ("1 < a < 2", "do not chain"),
        ("(a + 1", "expected ')'"),
        ("a +", "ends early"),
        ("mode == \u201cauto\u201d", "straight quotes"),
        ("mode == 'atuo'", "did you mean 'auto'?"),
        ("mode == auto", "no parameter 'auto'"),
        ("mode > 1", "'mode' is text"),
        ("a == 'x'", "compares a number with text"),
        ("a == none", "use known()"),
        ("not a", "expected true or false"),
        ("table + 1", "such as 'table.0'"),
        ("abs(1, 2)", "exactly 1"),
        ("open('x')", "expected one of abs"),
        ("(" * 13 + "1" + ")" * 13, "nested deeper"),
        ("1+" * 80 + "1", "at most 150"),
    ],
)
def test_a_faulty_expression_is_refused(tmp_path, typed, words):
    assert_refused(tmp_path, "none", setting(typed), words)


WORDS = (
    "a gone on word mode 0 1e308 'auto' + - * / == < and or not if else in ( ) , round( bit( min("
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.sampled_from(WORDS.split()), min_size=1, max_size=7),
    st.dictionaries(st.sampled_from(list(VALUES)), st.floats() | st.integers() | st.text()),
)
def test_any_expression_is_refused_or_evaluates(tmp_path, words, values):
    try:
        expression = expression_of(tmp_path, " ".join(words))
    except FileError:
        return
    assert isinstance(expression.evaluate(values), int | float | str | None)


def test_steps_are_typed_and_know_what_to_read(tmp_path):
    body = PARAMETERS + method(
        "message: 'Now {round(a / 3, 2)} {{x}}, {gone}, {on}'",
        "{ask: n, text: How many?, type: integer, min: 1, max: a * 2, unit: '{mode}'}",
        "{ask: way, text: Which?, choices: [Up, Down], default: Up}",
        "{wait_until: table.1 > n, limit: 1min}",
        "{if: way == 'Up', then: [{write: {a: a + n, mode: manual}}], else: {read: table}}",
        "{repeat: 3, steps: [{wait: 1s}], until: on}",
    )
    procedure = described(tmp_path, "none", body).method("M")
    message, count, way, waiting, branch, repeat = procedure.steps
    assert message.text.fill(VALUES) == "Now 0.83 {x}, unknown, true"
    assert (message.parameters, count.parameters) == (("a", "gone", "on"), ("a", "mode"))
    assert count.check("5", VALUES) == 5
    with pytest.raises(ValueError, match="expected 1 to 5 auto, not 6"):
        count.check(6, VALUES)
    assert (way.check(" down", {}), way.default.evaluate({})) == ("Down", "Up")
    with pytest.raises(ValueError, match="Up or Down"):
        way.check("left", {})
    assert waiting.condition.holds(VALUES | {count.variable: 3})
    assert waiting.otherwise.fill({}) == "table.1 > n did not hold within 1min"
    new = {n: each.evaluate(VALUES | {count.variable: 3}) for n, each in branch.then[0].settings}
    assert (new, branch.parameters) == ({"a": 5.5, "mode": "manual"}, ())
    assert branch.otherwise == (steps.Read(("table.0", "table.1")),)
    assert (repeat.times, repeat.steps, procedure.changes) == (3, (steps.Wait(1),), True)


def test_actions_see_the_new_and_the_old_value(tmp_path):
    body = """\
parameters:
  a:
    pre_edit: {check: abs(new_value - old_value) < 5, otherwise: "{new_value} is too far"}
    post_edit: [{wait: 1s}]
"""
    parameter = described(tmp_path, "none", body).parameter("a")
    (check,), values = parameter.pre_edit.steps, {steps.NEW_VALUE: 9.0, steps.OLD_VALUE: 1.0}
    assert (check.condition.holds(values), check.otherwise.fill(values)) == (False, "9 is too far")
    assert parameter.post_edit.steps == (steps.Wait(1),)


def test_a_model_may_have_a_parameter_named_like_an_inherited_variable(tmp_path):
    body = "parameters: {milliamps: {type: float32}}\n"
    body += "commands: {r: {number: 130, reads: true, reply: milliamps}}"
    walk = described(tmp_path, "hart", body).method("loop_test").walk()
    assert all(step.parameters == () for step in walk)


@pytest.mark.parametrize("revision", [5, 6, 7])
def test_the_shipped_methods_ask_first_and_release_a_fixed_current(revision):
    description = Library().generic(revision)

    def commands(listed):
        sends = (step for step in steps.walk(listed) if isinstance(step, steps.Send))
        return [description.command(step.command).number for step in sends]

    assert {each.name: commands(each.steps) for each in description.methods} == {
        "loop_test": [40],
        "zero_trim": [43],
        "current_trim": [40, 45, 40, 46],
        "re_range": [],
        "self_test": [41, 48],
    }
    assert all(isinstance(m.steps[0], steps.Confirm) and m.changes for m in description.methods)
    for name in ("loop_test", "current_trim"):
        procedure = description.method(name)
        (cleanup,) = procedure.cleanup
        mark = next(s for s in procedure.walk() if isinstance(s, steps.Assign | steps.Send))
        assert cleanup.condition.holds({key: value.evaluate({}) for key, value in mark.variables})
        assert not cleanup.condition.holds({})
        release = cleanup.then[0]
        arguments = {key: value.evaluate({}) for key, value in release.arguments}
        sent = description.plan_command(release.command, arguments).request().hart
        assert (sent.command, sent.data) == (40, bytes(4))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (method("mesage: x"), "did you mean 'message'?"),
        (method("just text"), "expected keys and values"),
        (method("{message: x, wait: 1s}"), "two steps"),
        (method("message: a { b"), "no partner"),
        (method("message: at {dampng}"), "did you mean 'damping'?"),
        (method("message: at {x} #!", "{ask: x, text: y}"), "no parameter 'x'"),
        (method("{ask: x} #!", "message: at {x}"), "'text' is missing"),
        (method("{ask: damping, text: y}"), "is a parameter"),
        (method("{ask: x, text: y, type: bool, min: 1}"), "only a number"),
        (method("{ask: x, text: y, choices: [a, b]}", "{check: x == 'c', otherwise: z}"), "a or b"),
        (method("wait: 5"), "with its unit"),
        (method("wait: 2h"), "10ms to 1h"),
        (method("wait_until: pv > 1"), "'limit' is missing"),
        (method("{wait_until: 1 > 0, limit: 1s}"), "could never change"),
        (method("write: {pv: 1}"), "'pv' is read-only"),
        (method("write: {damping: -1}"), "at least 0"),
        (method("write: {descriptor: FEED}"), "text needs quotes"),
        (method("write: {loop_current_mode: of}"), "did you mean 'off'?"),
        (method("send: selftest"), "did you mean 'self_test'?"),
        (method("send: write_damping"), "use write"),
        (method("send: fix_current"), "needs the argument 'milliamps'"),
        (method("{send: self_test, with: {a: 1}}"), "no argument 'a'"),
        (method("{check: pv, otherwise: x}"), "expected true or false"),
        (method("{if: pv > 1, then: []}"), "1 to 500 items, not 0"),
        (method("{repeat: 1001, steps: {wait: 1s}}"), "1 to 1000"),
        (
            "methods:\n  m: {steps: {repeat: 999, steps: {repeat: 999, steps: {wait: 1s}}}}",
            "over 100,000 steps",
        ),
        (method("wait: 1s") + "    cleanup: [{confirm: x}]", "nobody to answer"),
        (method("wait: 1s") + "    block: ai", "has no blocks"),
        ("methods:\n  m: {label: x}", "'steps' is missing"),
        ("parameters:\n  damping: {pre_edit: {if: pv > 1, then: {ask: x, text: y}}}", "an action"),
        ("parameters:\n  pv: {post_edit: {wait: 1s}}", "only a parameter with access: rw"),
    ],
)
def test_a_faulty_method_is_refused(tmp_path, body, words):
    assert_refused(tmp_path, "hart", body, words)


def test_only_hart_sends_commands(tmp_path):
    assert_refused(tmp_path, "none", PARAMETERS + method("send: x"), "only a description for hart")
