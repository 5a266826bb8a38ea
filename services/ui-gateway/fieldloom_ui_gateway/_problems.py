"""Errors as RFC 9457 problem details."""

import json
from collections.abc import Mapping
from http import HTTPStatus

from pydantic import BaseModel, Field
from pydantic_core import ErrorDetails
from starlette.responses import Response

from fieldloom.bus import Code

MEDIA_TYPE = "application/problem+json"

STATUS_OF = {
    Code.INVALID: 400,
    Code.UNAUTHENTICATED: 401,
    Code.FORBIDDEN: 403,
    Code.NOT_FOUND: 404,
    Code.CONFLICT: 409,
    Code.REPEATED: 409,
    Code.BUSY: 429,
    Code.INTERNAL: 500,
    Code.UNAVAILABLE: 503,
    Code.TIMEOUT: 504,
}

_MAX_DETAIL_LENGTH = 1000


class Problem(BaseModel):
    """An error, after RFC 9457."""

    type: str
    title: str
    status: int
    detail: str = Field(description="The cause, in words that are fit to show.")


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    if len(detail) > _MAX_DETAIL_LENGTH:
        detail = detail[:_MAX_DETAIL_LENGTH] + "..."
    body = Problem(
        type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=detail
    )
    # The detail can quote half a surrogate pair from the request, which only escapes can carry.
    response = Response(json.dumps(dict(body)), status, headers, MEDIA_TYPE)
    if status == 401:
        response.headers["WWW-Authenticate"] = 'Bearer realm="Fieldloom"'
    elif status == 503:
        response.headers["Retry-After"] = "1"
    return response


def describe_invalid(error: ErrorDetails, *, skip: int = 0) -> str:
    """Name the field and what is wrong with it, but not its value: that may be a password."""
    where = ".".join(map(str, error["loc"][skip:] or error["loc"]))
    what = error["msg"].removeprefix("Value error, ")
    what = what[:1].lower() + what[1:]
    return f"{where}: {what}" if where else what
