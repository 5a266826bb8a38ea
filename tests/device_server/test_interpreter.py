"""The order of a method's steps, with the test playing the device and the user."""

import pytest

from fieldloom.descriptions import steps as s
from fieldloom_device_server._methods._interpreter import AbortError, Interpreter, Look
from support.description_bench import described

NESTED = """
      - set: {n: 0}
      - repeat: 3
        steps:
          - set: {n: n + 1}
          - if: n == level
            then: [{repeat: 2, steps: [{message: "hit {n}"}]}]
            else: [{message: "miss {n}"}]
      - {repeat: 9, steps: [{set: {n: n - 1}}, {message: "down {n}"}], until: n < level}
      - message: end
"""


def steps_of(folder, text):
    head = (
        "parameters:\n  level: {table: input, offset: 0, type: int16}\nmethods:\n  m:\n    steps:"
    )
    return described(folder, "modbus", head + text).method("m").steps


def play(steps, level, *, restarting=False):
    """What is read and said. `restarting` starts a new interpreter from its place at each step."""
    seen, values = [], {}
    interpreter = Interpreter(steps, values)
    while not interpreter.finished:
        match interpreter.step():
            case Look(names):
                seen.append(names)
                values |= dict.fromkeys(names, level)
            case s.Message(text):
                seen.append(text.fill(values))
                interpreter.advance()
        if restarting:
            interpreter = Interpreter(steps, values := dict(values), interpreter.place)
    return seen


@pytest.mark.parametrize("restarting", [False, True])
def test_branches_and_repeats_go_on_from_any_place(tmp_path, restarting):
    assert play(steps_of(tmp_path, NESTED), 2, restarting=restarting) == [
        *(("level",), "miss 1", "hit 2", "hit 2", "miss 3", "down 2", "down 1", "end"),
    ]


def test_an_unknown_condition_never_holds(tmp_path):
    with pytest.raises(AbortError, match="n < level did not hold after 9 rounds"):
        play(steps_of(tmp_path, NESTED), None)
    check = steps_of(tmp_path, "\n      - {check: level != 1, otherwise: 'It is {level}.'}")
    with pytest.raises(AbortError, match=r"It is unknown\."):
        play(check, None)


def test_the_longest_method_of_a_file_runs_to_its_end_and_no_longer_one_does(tmp_path):
    [longest] = steps_of(
        tmp_path, " [{repeat: 99, steps: [{repeat: 1000, steps: [{set: {n: 1}}]}]}]"
    )
    assert play([longest], 0) == []
    with pytest.raises(AbortError, match="100,000 steps"):
        play([longest, longest], 0)
