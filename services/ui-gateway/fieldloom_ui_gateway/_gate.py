"""Credentials, checked before routing: no route can forget them, and none shows without them."""

from typing import NamedTuple

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from fieldloom.bus import BusError, Code
from fieldloom_ui_gateway._browsers import is_own_origin, session_secret
from fieldloom_ui_gateway._problems import STATUS_OF, problem
from fieldloom_ui_gateway.access import Caller, Credentials

API = "/api/v1"

_OPEN = ("POST", f"{API}/session")
_SCOPE_KEY = "fieldloom.admission"


class Admission(NamedTuple):
    caller: Caller
    secret: str


def admission(connection: HTTPConnection) -> Admission:
    admitted: Admission = connection.scope[_SCOPE_KEY]
    return admitted


class Gate:
    def __init__(self, app: ASGIApp, credentials: Credentials, public_url: str | None) -> None:
        self._app = app
        self._credentials = credentials
        self._public_url = public_url

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        if f"{path}/".startswith(f"{API}/") and (scope.get("method"), path) != _OPEN:
            try:
                scope[_SCOPE_KEY] = await self._admit(HTTPConnection(scope))
            except BusError as error:
                await problem(STATUS_OF[error.code], str(error))(scope, receive, send)
                return
        await self._app(scope, receive, send)

    async def _admit(self, connection: HTTPConnection) -> Admission:
        headers = connection.headers
        # Any other scheme is left alone: it may be meant for a proxy in front.
        scheme, _, token = headers.get("authorization", "").partition(" ")
        bearer = scheme.lower() == "bearer"
        secret = token.strip() if bearer else session_secret(connection)
        if secret is None:
            raise BusError(Code.UNAUTHENTICATED, "sign in, or send 'Authorization: Bearer TOKEN'")
        reading = connection.scope.get("method", "GET") in ("GET", "HEAD")
        caller = await self._credentials.verify(secret, reading=reading)
        if connection.scope["type"] == "websocket":
            self._check_origin(connection, bearer)
        elif not (bearer or reading or headers.get("x-requested-with") == "fieldloom"):
            # Another page can make the browser send the cookie, but not this header.
            raise BusError(
                Code.FORBIDDEN, "a change by cookie needs the header 'X-Requested-With: fieldloom'"
            )
        return Admission(caller, secret)

    def _check_origin(self, connection: HTTPConnection, bearer: bool) -> None:
        origin = connection.headers.get("origin")
        if origin is None and not bearer:
            raise BusError(Code.FORBIDDEN, "a WebSocket opened by cookie needs an Origin header")
        if origin is not None and not is_own_origin(connection, origin, self._public_url):
            raise BusError(
                Code.FORBIDDEN,
                f"a page from {origin} may not open this WebSocket. "
                "If that is the platform's own address, set FIELDLOOM_PUBLIC_URL to it",
            )
