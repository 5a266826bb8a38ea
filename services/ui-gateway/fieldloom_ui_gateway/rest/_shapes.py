"""What several routes have in common."""

import ipaddress
from datetime import datetime
from typing import Annotated, Generic, Literal, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema, field_serializer

from fieldloom.readings import NamedEnum
from fieldloom_ui_gateway._cursors import MAX_CURSOR_LENGTH, seal_cursor
from fieldloom_ui_gateway._gate import admission
from fieldloom_ui_gateway._searches import Search
from fieldloom_ui_gateway._times import LAST_US, bounded_us, format_time, parse_time
from fieldloom_ui_gateway.access import Caller

MAX_PAGE = 1000

Item = TypeVar("Item")


async def _caller(request: Request) -> Caller:
    return admission(request).caller


async def _computer(request: Request) -> str:
    """Behind a proxy that the server trusts, this comes from a header, and so may be any text."""
    try:
        address = ipaddress.ip_address(request.client.host if request.client else "")
    except ValueError:
        return ""
    return str(address).partition("%")[0]


def _parse_time(value: object) -> datetime:
    return parse_time(value if isinstance(value, str) else "")


Calling = Annotated[Caller, Depends(_caller)]
Computer = Annotated[str, Depends(_computer)]
OnlySite = Annotated[str | None, Query(description="Only those of this site.")]
Cursor = Annotated[
    str,
    Query(
        max_length=MAX_CURSOR_LENGTH,
        description="The `next` of the page before. It holds that page's query, which may be "
        "left out or repeated.",
    ),
]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE, description="A page may be shorter than this.")]
GivenTime = Annotated[datetime, BeforeValidator(_parse_time)]
Time = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


async def _search(
    site: OnlySite = None,
    start: Annotated[GivenTime | None, Query(alias="from", description="Included.")] = None,
    end: Annotated[GivenTime | None, Query(alias="to", description="Included.")] = None,
    order: Annotated[Literal["asc", "desc"], Query(description="`asc` is oldest first.")] = "asc",
    cursor: Cursor = "",
    limit: Limit = MAX_PAGE,
) -> Search:
    from_us, to_us = (0 if time is None else bounded_us(time) for time in (start, end))
    return Search(site, from_us, to_us, order == "desc", cursor, limit)


Searching = Annotated[Search, Depends(_search)]


class Body(BaseModel):
    # A misspelt field that was ignored would look like a change that was made.
    model_config = ConfigDict(extra="forbid")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Send it as `cursor` for more. Null on the last page.")

    @field_serializer("next", when_used="json")
    def _with_query(self, place: str | None) -> str | None:
        return None if place is None else seal_cursor(place)


def optional_time(time_us: int) -> str | None:
    """One time that no calendar holds must not cost a list its other items."""
    return format_time(time_us) if 0 < time_us <= LAST_US else None


def words(enumeration: type[NamedEnum]) -> WithJsonSchema:
    """Describe a text field that holds the word for a member. `NONE` is sent as null."""
    listed = [member.word for member in enumeration if member.name != "NONE"]
    return WithJsonSchema({"type": "string", "enum": listed})
