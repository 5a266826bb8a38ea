"""From a device's answer and what was read back to the outcome of one setting."""

from typing import NamedTuple

from fieldloom.descriptions import AnyParameter, Held, Verdict
from fieldloom.readings import Value
from fieldloom.v1 import transactions_pb2 as log
from fieldloom_device_server._access._order import as_held, in_words


class Judgement(NamedTuple):
    outcome: "log.WriteOutcome.ValueType"
    detail: str = ""


def shows(parameter: AnyParameter, asked: Value, held: Held | None) -> bool:
    """Whether the device holds what was asked for, as nearly as its wire can carry it."""
    return held is not None and (
        parameter.matches(asked, held.value) or held.value == as_held(parameter, asked)
    )


def judge(
    parameter: AnyParameter,
    asked: Value,
    verdict: Verdict,
    before: Held | None,
    after: Held | None,
    *,
    unreadable: bool,
) -> Judgement:
    """`unreadable`: the device says that it has no way to read the parameter."""
    if verdict.taken is False:
        return Judgement(log.WRITE_OUTCOME_REJECTED, verdict.words)
    if after is None:
        if verdict.taken and unreadable:
            words = "the device acknowledged it, and does not let it be read back"
            return Judgement(log.WRITE_OUTCOME_ACCEPTED, words)
        cause = "the device acknowledged it" if verdict.taken else verdict.words
        return Judgement(log.WRITE_OUTCOME_UNSPECIFIED, f"{cause}, and it could not be read back")
    holds, words = f"the device holds {in_words(after.value, after.unit)}", verdict.words
    if verdict.taken is None:
        # A measurement moves by itself, so only a setting's change shows that the write arrived.
        moved = parameter.info.config and before is not None and after.value != before.value
        if not (moved or shows(parameter, asked, after)):
            return Judgement(log.WRITE_OUTCOME_UNSPECIFIED, f"{words}; for now {holds}")
        words = f"{words}, but reading back shows that it arrived"
    if parameter.matches(asked, after.value):
        return Judgement(log.WRITE_OUTCOME_ACCEPTED, words)
    return Judgement(log.WRITE_OUTCOME_ADJUSTED, f"{words}; {holds}" if words else holds)
