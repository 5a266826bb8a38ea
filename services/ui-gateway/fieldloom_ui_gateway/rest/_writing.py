"""What the routes that write take, and how a write's results become an answer."""

import json
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from fastapi import Header, Query, Response
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from fieldloom.readings import Value
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._problems import problem
from fieldloom_ui_gateway._writes import IN_DOUBT

USUAL_WITHIN_S = 15.0

Reason = Annotated[str | None, Field(max_length=1000, description="Why, for the record.")]
Within = Annotated[
    float, Query(gt=0, le=120, description="Seconds after which it is no longer to be sent.")
]
Key = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=255,
        description="Your own unique name for this write. A repeat with the same key acts once.",
    ),
]

Outcome = Literal["accepted", "adjusted", "rejected", "not_sent", "unknown"]

_OUTCOMES: dict[int, Outcome] = {
    log.WRITE_OUTCOME_ACCEPTED: "accepted",
    log.WRITE_OUTCOME_ADJUSTED: "adjusted",
    log.WRITE_OUTCOME_REJECTED: "rejected",
    log.WRITE_OUTCOME_NOT_SENT: "not_sent",
}
_STATUSES = {"no_such_parameter": 404, "invalid_value": 400, "locked": 423, "unavailable": 503}
_CONFLICT, _REJECTED, _UNKNOWN = 409, 422, 504
_FAILURES_SHOWN = 3


class ParameterResult(BaseModel):
    parameter: str
    result: Outcome
    value: Value = Field(description="What the device now holds. Null where that is not known.")
    unit: str
    detail: str | None = Field(description="Why it was not simply accepted.")
    refusal: str | None = Field(description="Why it was not sent, as a fixed word.")

    @classmethod
    def of(cls, result: pb.WriteResult) -> Self:
        known = result.refusal and result.refusal in pb.Refusal.values()
        return cls(
            parameter=result.parameter,
            result=_OUTCOMES.get(result.outcome, "unknown"),
            value=value_from_proto(result.value),
            unit=result.unit,
            detail=result.detail or None,
            refusal=pb.Refusal.Name(result.refusal).removeprefix("REFUSAL_").lower()
            if known
            else None,
        )

    @property
    def taken(self) -> bool:
        return self.result in ("accepted", "adjusted")


def overall(results: Sequence[ParameterResult]) -> Literal["accepted", "adjusted"]:
    return "accepted" if all(each.result == "accepted" for each in results) else "adjusted"


def failure(results: Sequence[ParameterResult]) -> Response | None:
    """Problem details, with `result` and `results`, unless the device took every value."""
    failed = [each for each in results if not each.taken]
    if not failed:
        return None
    causes = [each for each in failed if each.refusal != "withheld"] or failed
    causes.sort(key=lambda each: ("unknown", "rejected", "not_sent").index(each.result))
    detail = "; ".join(dict.fromkeys(map(_in_words, causes[:_FAILURES_SHOWN])))
    worst, taken = causes[0], len(results) - len(failed)
    if taken:
        detail = f"the device took {taken} of {len(results)} values; {detail}"
    if worst.result == "unknown":
        status, word = _UNKNOWN, "unknown"
    elif taken:
        status, word = _CONFLICT, "partial"
    elif worst.result == "rejected":
        status, word = _REJECTED, "rejected"
    else:
        status, word = _STATUSES.get(worst.refusal or "", _CONFLICT), "not_sent"
    plain = problem(status, detail)
    more = {"result": word, "results": [each.model_dump() for each in results]}
    headers = {name: text for name, text in plain.headers.items() if name != "content-length"}
    return JSONResponse(json.loads(bytes(plain.body)) | more, status, headers)


def _in_words(each: ParameterResult) -> str:
    if each.result == "unknown":
        return f"the outcome for {each.parameter} is unknown, and {IN_DOUBT}: {each.detail}"
    if each.result == "rejected":
        return f"the device rejected {each.parameter}: {each.detail}"
    sent = f"{each.parameter} was not sent: " if each.refusal == "unavailable" else ""
    return f"{sent}{each.detail}"
