from typing import Literal, Self

from fastapi import APIRouter, Response
from pydantic import BaseModel, Field, model_validator

from fieldloom.v1 import configurations_pb2 as pb
from fieldloom_ui_gateway._configurations import Configurations, IncompleteError
from fieldloom_ui_gateway._problems import STATUS_OF
from fieldloom_ui_gateway.rest._configurations._shapes import (
    USUAL_WITHIN_S,
    Names,
    Part,
    Source,
    SourceName,
    Step,
    actor_of,
    parse_source,
    problem_with,
)
from fieldloom_ui_gateway.rest._shapes import Body, Calling, Computer, GivenTime
from fieldloom_ui_gateway.rest._writing import Reason, Within

_Result = Literal["unchanged", "accepted", "adjusted", "partial", "rejected", "not_sent", "unknown"]


class WantedSettings(Body):
    source: SourceName | None = None
    at: GivenTime | None = Field(None, description="With no `source`, the device's own past.")
    predecessor: bool = Field(False, description="Or the tag just before its last replacement.")
    names: Names = Field(default_factory=list)
    identity: bool = Field(False, description="Also copy another device's tag and address.")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.predecessor == (self.source is not None or self.at is not None):
            raise ValueError("give 'source', 'at' or both, or else 'predecessor'")
        return self

    def to_proto(self, site: str, tag: str) -> pb.ApplySettingsRequest:
        if self.predecessor:
            source = pb.SettingsSource(site=site, predecessor=tag)
        else:
            source = parse_source(f"{site}/{tag}" if self.source is None else self.source, self.at)
        return pb.ApplySettingsRequest(
            site=site, tag=tag, source=source, names=self.names, with_identity=self.identity
        )


class SettingsToApply(WantedSettings):
    preview: str | None = Field(
        None,
        pattern="^[0-9a-f]{32}$",
        description="That of a preview. Nothing is written if things have changed since.",
    )
    keep_going: bool = Field(False, description="Write the others even if one is refused or fails.")
    reason: Reason = None


class Preview(BaseModel):
    source: Source
    preview: str = Field(description="Send it with the request to apply.")
    steps: list[Step] = Field(description="The changes come first, in the order of writing.")


class Applied(BaseModel):
    result: _Result
    source: Source
    steps: list[Step]

    @classmethod
    def of(cls, response: pb.ApplySettingsResponse) -> Self:
        steps = list(map(Step.of, response.steps))
        return cls(result=_overall(steps), source=Source.of(response.source), steps=steps)


def applying_routes(configurations: Configurations) -> APIRouter:
    router = APIRouter(prefix="/devices/{site}/{tag}")

    @router.post("/preview")
    async def preview_settings(
        caller: Calling, site: Part, tag: Part, body: WantedSettings
    ) -> Preview:
        """What applying would change, and what is refused. It reads the device, and no more."""
        response = await configurations.preview(caller, body.to_proto(site, tag))
        steps = list(map(Step.of, response.steps))
        return Preview(source=Source.of(response.source), preview=response.fingerprint, steps=steps)

    @router.post("/apply", response_model=Applied)
    async def apply_settings(
        caller: Calling,
        computer: Computer,
        site: Part,
        tag: Part,
        body: SettingsToApply,
        within: Within = USUAL_WITHIN_S,
    ) -> Applied | Response:
        """Writes what differs. Needs the role engineer. A failure has `result` and `steps` too."""
        request = body.to_proto(site, tag)
        request.order.actor.CopyFrom(actor_of(caller, computer, body.reason))
        request.order.keep_going, request.order.fingerprint = body.keep_going, body.preview or ""
        try:
            return Applied.of(await configurations.apply(caller, request, within))
        except IncompleteError as error:
            return problem_with(STATUS_OF[error.code], str(error), Applied.of(error.response))

    return router


def _overall(steps: list[Step]) -> _Result:
    results = {step.outcome.result for step in steps if step.outcome}
    if any(step.action == "refuse" for step in steps):
        results.add("not_sent")
    if "unknown" in results:
        return "unknown"
    if results <= {"accepted", "adjusted"}:
        return "adjusted" if "adjusted" in results else "accepted" if results else "unchanged"
    if results & {"accepted", "adjusted"}:
        return "partial"
    return "rejected" if "rejected" in results else "not_sent"
