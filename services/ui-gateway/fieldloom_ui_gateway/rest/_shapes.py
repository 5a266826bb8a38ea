"""What several routes have in common."""

from datetime import datetime
from typing import Annotated, Generic, TypeVar

from fastapi import Depends, Query, Request
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from fieldloom.readings import NamedEnum
from fieldloom_ui_gateway._gate import admission
from fieldloom_ui_gateway._times import format_time, parse_time
from fieldloom_ui_gateway.access import Caller

MAX_PAGE = 1000

Item = TypeVar("Item")


async def _caller(request: Request) -> Caller:
    return admission(request).caller


def _parse_time(value: object) -> datetime:
    return parse_time(value if isinstance(value, str) else "")


Calling = Annotated[Caller, Depends(_caller)]
Cursor = Annotated[str, Query(max_length=4096, description="The `next` of the page before.")]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE, description="A page may be shorter than this.")]
GivenTime = Annotated[datetime, BeforeValidator(_parse_time)]
Time = Annotated[str, WithJsonSchema({"type": "string", "format": "date-time"})]


class Body(BaseModel):
    # A misspelt field that was ignored would look like a change that was made.
    model_config = ConfigDict(extra="forbid")


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(description="Send it as `cursor` for more. Null on the last page.")


def optional_time(time_us: int) -> str | None:
    return format_time(time_us) if time_us else None


def words(enumeration: type[NamedEnum]) -> WithJsonSchema:
    """Describe a text field that holds the word for a member. `NONE` is sent as null."""
    listed = [member.word for member in enumeration if member.name != "NONE"]
    return WithJsonSchema({"type": "string", "enum": listed})
