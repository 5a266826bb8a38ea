"""A list's cursor carries its query, so that the cursor alone continues the list.

Routes see only the place that their service gave. On the way out, `Page` seals that place with
the request's query; on the way in, `Cursors` puts the query back into the request. It is then
checked like one that the caller typed, so a cursor grants nothing and needs no signature.
"""

import base64
import zlib
from collections import defaultdict
from contextvars import ContextVar
from typing import TypeAlias
from urllib.parse import urlencode

from pydantic import TypeAdapter
from starlette.datastructures import QueryParams
from starlette.types import ASGIApp, Receive, Scope, Send

from fieldloom.names import fold
from fieldloom_ui_gateway._gate import API
from fieldloom_ui_gateway._problems import problem

MAX_CURSOR_LENGTH = 16_384

_Query: TypeAlias = dict[str, list[str]]

_MAY_CHANGE = frozenset({"limit", "format", "separator"})
"""These choose how items are delivered, and not which."""
_CONTENT = TypeAdapter(tuple[str, _Query])

_request: ContextVar[tuple[str, _Query]] = ContextVar("request")


def seal_cursor(place: str) -> str:
    path, query = _request.get()
    content = _CONTENT.dump_json((place, query))
    return base64.urlsafe_b64encode(_check(path, content) + content).decode().rstrip("=")


def keep_default(name: str, value: str) -> None:
    """Hold a default that moves, such as "now", still for the pages that follow."""
    _request.get()[1].setdefault(name, [value])


class Cursors:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(f"{API}/"):
            await self._app(scope, receive, send)
            return
        query: _Query = defaultdict(list)
        for name, value in QueryParams(scope["query_string"]).multi_items():
            query[name].append(value)
        if cursor := query.pop("cursor", [""])[-1]:
            try:
                place, first = _unseal(scope["path"], cursor)
                query = _continued(first, query)
            except ValueError as error:
                await problem(400, str(error))(scope, receive, send)
                return
            restored = urlencode(query | {"cursor": [place]}, doseq=True)
            scope = {**scope, "query_string": restored.encode()}
        token = _request.set((scope["path"], query))
        try:
            await self._app(scope, receive, send)
        finally:
            _request.reset(token)


def _unseal(path: str, cursor: str) -> tuple[str, _Query]:
    if len(cursor) > MAX_CURSOR_LENGTH:
        raise ValueError(f"a cursor has at most {MAX_CURSOR_LENGTH:,} characters")
    try:
        sealed = base64.urlsafe_b64decode(cursor + "==")
        if sealed[:4] == _check(path, sealed[4:]):
            return _CONTENT.validate_json(sealed[4:])
    except ValueError:
        pass
    raise ValueError("the cursor is not one that this list gave")


def _continued(first: _Query, given: _Query) -> _Query:
    for name, values in given.items():
        if name not in _MAY_CHANGE and set(values) != set(first.get(name, ())):
            raise ValueError(
                f"{name[:40]!r} differs from the query that gave the cursor: "
                "send the cursor alone, or with that same query"
            )
    return first | given


def _check(path: str, content: bytes) -> bytes:
    """Tells a cursor of another list, or a damaged one."""
    return zlib.crc32(fold(path).encode() + content).to_bytes(4)
