from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from pydantic import AfterValidator, Field, StrictBool, StrictFloat, StrictInt, StrictStr

from fieldloom.bus import Bus, BusError, Code
from fieldloom.durations import parse_duration
from fieldloom.v1 import runs_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor
from fieldloom.values import value_to_proto
from fieldloom_ui_gateway._method_runs import MethodRuns, RunName
from fieldloom_ui_gateway.rest._locks import MAX_REASON
from fieldloom_ui_gateway.rest._method_shapes import STATES, Run, RunPage, RunSummary, StateWord
from fieldloom_ui_gateway.rest._shapes import Body, Calling, Computer, Cursor, Limit, OnlySite


def _check_limit(text: str) -> str:
    if not 1 <= parse_duration(text) <= 3600:
        raise ValueError("expected a duration from 1s to 1h")
    return text


class RunStart(Body):
    method: str = Field(max_length=128, examples=["loop_test"])
    reason: str = Field(min_length=1, max_length=MAX_REASON)
    idle_limit: Annotated[
        str,
        Field(max_length=40, description="A question that waits longer aborts the run."),
        AfterValidator(_check_limit),
    ] = "10min"
    poll_limit: Annotated[str, Field(max_length=40), AfterValidator(_check_limit)] | None = Field(
        None, description="The run aborts once its user has begun no GET of it for this long."
    )


class RunAnswer(Body):
    step: int = Field(ge=1, le=2**32 - 1, description="The `number` of the step that asks.")
    value: StrictBool | StrictInt | StrictFloat | StrictStr


class RunAbort(Body):
    reason: str = Field("", max_length=MAX_REASON)


async def _name(site: str, tag: str, run: Annotated[str, Path(max_length=128)]) -> RunName:
    return RunName(site, tag, run)


_Named = Annotated[RunName, Depends(_name)]


def method_run_routes(bus: Bus) -> APIRouter:
    router, runs = APIRouter(prefix="/method-runs", tags=["methods"]), MethodRuns(bus)

    @router.get("")
    async def list_method_runs(
        caller: Calling,
        site: OnlySite = None,
        tag: Annotated[str | None, Query(description="Only those of this device.")] = None,
        state: Annotated[list[StateWord] | None, Query(description="May be repeated.")] = None,
        cursor: Cursor = "",
        limit: Limit = 100,
    ) -> RunPage:
        """Newest first, without their transcripts."""
        states = sorted({STATES[word] for word in state or ()})
        page = await runs.page(caller, site, tag, states, cursor, limit)
        return RunPage(items=list(map(RunSummary.of, page.runs)), next=page.next_cursor or None)

    @router.post("/{site}/{tag}", status_code=201)
    async def start_method(
        caller: Calling, computer: Computer, site: str, tag: str, start: RunStart
    ) -> Run:
        """Needs the role engineer. The run holds its block's lock until it has cleaned up."""
        request = pb.StartMethodRequest(
            site=site,
            tag=tag,
            method=start.method,
            actor=Actor(computer=computer, reason=start.reason),
            idle_ms=round(parse_duration(start.idle_limit) * 1000),
            poll_ms=round(parse_duration(start.poll_limit) * 1000) if start.poll_limit else 0,
        )
        return Run.whole(await runs.start(caller, request))

    @router.get("/{site}/{tag}/{run}")
    async def get_method_run(
        caller: Calling,
        name: _Named,
        after: Annotated[int | None, Query(ge=0, description="Wait for a later version.")] = None,
        wait: Annotated[float, Query(ge=0, le=50, description="At most so many seconds.")] = 25,
    ) -> Run:
        """The present step and the transcript."""
        if after is None:
            return Run.whole(await runs.poll(caller, name))
        return Run.whole(await runs.wait(caller, name, after, wait))

    @router.post("/{site}/{tag}/{run}/answer", status_code=204)
    async def answer_method_run(caller: Calling, name: _Named, answer: RunAnswer) -> None:
        """Only for who started it. After a 400, the question still stands. A repeat gives 409."""
        try:
            value = value_to_proto(answer.value)
        except ValueError:
            raise BusError(Code.INVALID, "value: it is too large, or not valid text") from None
        await runs.answer(caller, name, answer.step, value)

    @router.post("/{site}/{tag}/{run}/abort", status_code=204)
    async def abort_method_run(
        caller: Calling, computer: Computer, name: _Named, given: RunAbort | None = None
    ) -> None:
        """For who started it, or an admin. The clean-up follows, and cannot be aborted."""
        await runs.abort(caller, computer, name, given.reason if given else "")

    return router
