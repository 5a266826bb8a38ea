from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import AfterValidator, BaseModel, Field

from fieldloom.events import EventKind
from fieldloom.health import Health
from fieldloom.v1 import events_pb2 as pb
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._shapes import Calling, Page, Searching, Time, words
from fieldloom_ui_gateway.rest._status import HealthWord, Status

_KINDS = {kind.word: kind for kind in EventKind}


def _check_kind(word: str) -> str:
    if word not in _KINDS:
        raise ValueError(f"expected one of {', '.join(_KINDS)}")
    return word


_KindWord = Annotated[str, AfterValidator(_check_kind), words(EventKind)]


class Event(BaseModel):
    id: str
    time: Time = Field(description="By the clock of the one who saw it happen.")
    site: str
    rtu: str
    tag: str | None = Field(description="Null for an event of the RTU itself.")
    kind: _KindWord
    text: str = Field(description="What happened, in plain words.")
    previous_health: HealthWord | None
    status: Status | None = Field(description="The device's status afterwards.")

    @classmethod
    def of(cls, event: pb.Event) -> Self:
        has_status = event.HasField("status")
        had_health = has_status or event.previous_health
        return cls(
            id=event.id,
            time=format_time(event.time_us),
            site=event.site,
            rtu=event.rtu,
            tag=event.tag or None,
            kind=EventKind(event.kind).word,
            text=event.text,
            previous_health=Health(event.previous_health).word if had_health else None,
            status=Status.of_status(event.status) if has_status else None,
        )


class EventPage(Page[Event]):
    pass


def event_routes(fleet: Fleet) -> APIRouter:
    router = APIRouter(prefix="/events", tags=["events"])

    @router.get("")
    async def list_events(
        caller: Calling,
        search: Searching,
        tag: Annotated[str | None, Query(description="Only those of this device.")] = None,
        kind: Annotated[
            list[_KindWord] | None, Query(max_length=100, description="May be repeated.")
        ] = None,
    ) -> EventPage:
        """What happened to devices and RTUs, by its time."""
        page = await fleet.events(caller, search, tag, {_KINDS[word] for word in kind or ()})
        return EventPage(items=list(map(Event.of, page.events)), next=page.next_cursor or None)

    return router
