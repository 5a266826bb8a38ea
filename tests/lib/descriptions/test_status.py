import pytest

from fieldloom.descriptions import load_description
from fieldloom.health import Finding, Health
from fieldloom.modbus import decode
from support.user_files import DESCRIPTION_HEAD, assert_only_problem, save

TRIP, DUE = "{health: failure, text: Tripped}", "{health: Maintenance, text: Service due}"
TRIPPED, SERVICE = Finding(Health.FAILURE, "Tripped"), Finding(Health.MAINTENANCE, "Service due")
STATES = "type: uint16, enum: {0: stopped, 1: running, 2: tripped}"


def saved(folder, keys):
    return save(folder / "d.yaml", f"{DESCRIPTION_HEAD}  a: {{table: input, offset: 0, {keys}}}")


def other(what):
    return Finding(Health.MAINTENANCE, f"Service due ({what})")


@pytest.mark.parametrize(
    ("keys", "status", "by_wire"),
    [
        (
            "type: int16, no_value: 0xFFFF",
            f"bits: {{15: {DUE}, 0: {TRIP}}}",
            {"0000": (), "0002": (), "0001": (TRIPPED,), "8001": (TRIPPED, SERVICE), "FFFF": ()},
        ),
        ("type: uint16, bit: 4-7", f"bits: {{0: {TRIP}}}", {"0010": (TRIPPED,), "0001": ()}),
        (
            "type: int16",
            f"bits: {{0: {TRIP}}}, other: {DUE}",
            {"8005": (TRIPPED, other("bit 2"), other("bit 15")), "0000": ()},
        ),
        ("type: bool", f"values: {{false: {TRIP}}}", {"0000": (TRIPPED,), "0001": ()}),
        ("type: bool, bit: 2", f"values: {{1: {TRIP}}}", {"0004": (TRIPPED,), "0001": ()}),
        ("type: int16", f"values: {{0xFFFF: {TRIP}}}", {"FFFF": (TRIPPED,), "0001": ()}),
        (
            "type: uint16, no_value: 9",
            f"values: {{7: {TRIP}}}, other: {DUE}",
            {"0007": (TRIPPED,), "0011": (other("17"),), "0000": (), "0009": ()},
        ),
        (STATES, f"values: {{2: {TRIP}, 9: {DUE}}}", {"0002": (TRIPPED,), "0009": (SERVICE,)}),
        (
            STATES,
            f"values: {{tripped: {TRIP}}}, other: {DUE}",
            {"0002": (TRIPPED,), "0000": (), "0001": (other("running"),)},
        ),
        (
            "type: uint16",
            "values: {1: {health: ok, text: Local}}",
            {"0001": (Finding(Health.OK, "Local"),)},
        ),
    ],
)
def test_findings_of_what_is_read(tmp_path, keys, status, by_wire):
    (parameter,) = load_description(saved(tmp_path, f"{keys}, status: {{{status}}}")).parameters
    values = {wire: decode(parameter.field, bytes.fromhex(wire)) for wire in by_wire}
    assert parameter.reports_status
    assert {wire: parameter.findings(value) for wire, value in values.items()} == by_wire


def test_a_plain_parameter_reports_nothing(tmp_path):
    (parameter,) = load_description(saved(tmp_path, "type: uint16, deadband: 2")).parameters
    assert (parameter.reports_status, parameter.findings(1), parameter.deadband) == (False, (), 2)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("type: uint16, status: {}", "expected bits or values"),
        ("type: uint16, status: failure", "expected keys and values"),
        (f"type: uint16, status: {{bit: {{0: {TRIP}}}}}", "did you mean 'bits'?"),
        ("type: uint16, status: {bits: {}}", "expected 1 to 1000"),
        (f"type: float32, status: {{values: {{0: {TRIP}}}}}", "only a bool, an enum or"),
        (f"type: uint16, scale: 2, status: {{bits: {{0: {TRIP}}}}}", "without a scale"),
        (f"type: uint16, status: {{bits: {{0: {TRIP}}}, values: {{0: {TRIP}}}}}", "not both"),
        (f"type: bool, status: {{bits: {{0: {TRIP}}}}}", "list its values"),
        (f"type: uint16, bit: 4-7, status: {{bits: {{4: {TRIP}}}}}", "from 0 to 3"),
        (f"type: uint16, status: {{bits: {{1: {TRIP}, 01: {DUE}}}}}", "listed twice"),
        (f"type: uint16, status: {{values: {{-1: {TRIP}}}}}", "does not fit"),
        (f"type: bool, status: {{values: {{set: {TRIP}}}}}", "true or false"),
        (f"{STATES}, status: {{values: {{triped: {TRIP}}}}}", "did you mean 'tripped'?"),
        (f"type: uint16, enum: {{1: x, 2: x}}, status: {{values: {{1: {TRIP}}}}}", "own label"),
        ("type: uint16, status: {bits: {0: {health: failed, text: x}}}", "mean 'failure'?"),
        ("type: uint16, status: {bits: {0: {health: failure}}}", "'text' is missing"),
        ("type: uint16, deadband: -1", "0 or more"),
        ("type: bool, deadband: 1", "only a number"),
        ("type: uint16, class: config, deadband: 1", "every change"),
        (f"type: uint16, deadband: 1, status: {{bits: {{0: {TRIP}}}}}", "every change"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, keys, words):
    assert_only_problem(load_description, saved(tmp_path, keys), 4, words)
