"""A method's run in JSON."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, Field, WithJsonSchema

from fieldloom.readings import Value
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._shapes import Page, Time, optional_time

StateWord = Literal["running", "asking", "cleaning_up", "completed", "aborted", "cleanup_failed"]

STATES: dict[StateWord, "pb.RunState.ValueType"] = {
    "running": pb.RUN_STATE_RUNNING,
    "asking": pb.RUN_STATE_ASKING,
    "cleaning_up": pb.RUN_STATE_CLEANING_UP,
    "completed": pb.RUN_STATE_COMPLETED,
    "aborted": pb.RUN_STATE_ABORTED,
    "cleanup_failed": pb.RUN_STATE_CLEANUP_FAILED,
}
_WORDS = {state: word for word, state in STATES.items()}


def _one_of(*listed: str) -> WithJsonSchema:
    return WithJsonSchema({"type": "string", "enum": list(listed)})


class RunStep(BaseModel):
    number: int = Field(description="An answer names it.")
    kind: Annotated[str, _one_of("confirm", "ask", "wait")]
    text: str
    until: Time = Field(description="When the wait, or the time for an answer, is over.")
    type: Annotated[str, _one_of("number", "integer", "bool", "text", "date")] | None
    unit: str
    min: float | None
    max: float | None
    choices: list[Value]
    default: Value = Field(description="What to offer. It is never taken without an answer.")

    @classmethod
    def of(cls, step: pb.RunStep) -> Self:
        return cls(
            number=step.number,
            kind=step.kind,
            text=step.text,
            until=format_time(step.until_us),
            type=step.type or None,
            unit=step.unit,
            min=step.min if step.HasField("min") else None,
            max=step.max if step.HasField("max") else None,
            choices=list(map(value_from_proto, step.choices)),
            default=value_from_proto(step.default),
        )


class RunLine(BaseModel):
    number: int
    time: Time
    kind: Annotated[str, _one_of("message", "question", "answer", "wait", "change", "problem")]
    text: str


class RunSummary(BaseModel):
    id: str
    site: str
    tag: str
    block: str | None
    method: str
    label: str
    user: str
    computer: str
    reason: str
    state: StateWord
    why: str | None = Field(description="Why the steps were aborted.")
    cleanup_problem: str | None = Field(description="What delays the clean-up, or made it fail.")
    started: Time
    ended: Time | None
    version: int = Field(description="Rises with each change. Send it as `after` to wait for one.")
    step: RunStep | None = Field(description="The question or wait that the run is at.")

    @classmethod
    def of(cls, run: pb.MethodRun, **more: list[RunLine]) -> Self:
        return cls(
            id=run.id,
            site=run.site,
            tag=run.tag,
            block=run.block or None,
            method=run.method,
            label=run.label,
            user=run.actor.user,
            computer=run.actor.computer,
            reason=run.actor.reason,
            state=_WORDS.get(run.state, "running"),
            why=run.why or None,
            cleanup_problem=run.cleanup_problem or None,
            started=format_time(run.started_us),
            ended=optional_time(run.ended_us),
            version=run.version,
            step=RunStep.of(run.step) if run.HasField("step") else None,
            **more,
        )


class Run(RunSummary):
    transcript: list[RunLine] = Field(description="The latest lines, oldest first.")

    @classmethod
    def whole(cls, run: pb.MethodRun) -> Self:
        lines = [
            RunLine(
                number=each.number, time=format_time(each.time_us), kind=each.kind, text=each.text
            )
            for each in run.transcript
        ]
        return cls.of(run, transcript=lines)


class RunPage(Page[RunSummary]):
    pass
