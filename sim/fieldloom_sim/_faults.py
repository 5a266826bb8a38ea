"""What can be made to go wrong."""

from enum import StrEnum

SLOW_S = 3.0


class Fault(StrEnum):
    SILENT = "silent"
    GARBAGE = "garbage"
    SLOW = "slow"
    MALFUNCTION = "malfunction"
    MAINTENANCE = "maintenance"
    OUT_OF_SPEC = "out-of-spec"
    FUNCTION_CHECK = "function-check"
    FROZEN = "frozen"
    NO_VALUE = "no-value"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Fault.SILENT: "does not answer",
    Fault.GARBAGE: "answers with bytes that make no sense",
    Fault.SLOW: f"answers {SLOW_S:g} s late",
    Fault.MALFUNCTION: "reports that it has failed",
    Fault.MAINTENANCE: "reports that it needs maintenance",
    Fault.OUT_OF_SPEC: "reports that it works outside its specification",
    Fault.FUNCTION_CHECK: "reports that it is being worked on",
    Fault.FROZEN: "repeats its last values, and still calls them good",
    Fault.NO_VALUE: 'sends its code for "no value"',
}
