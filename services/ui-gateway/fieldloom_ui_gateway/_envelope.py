"""What holds for every request: its limits, the headers of its answer, and an answer at all."""

import asyncio

import structlog
from prometheus_client import Counter
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fieldloom_ui_gateway._problems import problem

MAX_BODY_BYTES = 2**18
BODY_TIMEOUT_S = 30.0

_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "font-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'self'",
    "frame-ancestors 'none'",
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "; ".join(_POLICY),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}

_ANSWERS = Counter("fieldloom_http_answers", "HTTP requests answered", ["status"])

_log = structlog.get_logger()


class Envelope:
    def __init__(self, app: ASGIApp, max_requests: int) -> None:
        self._app = app
        self._max_requests = max_requests
        self._requests = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started = False

        async def send_with_headers(message: Message) -> None:
            nonlocal started
            if message["type"] == "http.response.start":
                started = True
                _ANSWERS.labels(message["status"]).inc()
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        app = self._app
        if self._requests >= self._max_requests:
            app = problem(503, f"the gateway is serving {self._max_requests} requests already")
        self._requests += 1
        try:
            await app(scope, _bounded(scope, receive), send_with_headers)
        except Exception:
            _log.exception("a request failed", method=scope["method"], path=scope["path"])
            if not started:
                failure = problem(500, "ui-gateway failed; its log says why")
                await failure(scope, receive, send_with_headers)
        finally:
            self._requests -= 1


def _bounded(scope: Scope, receive: Receive) -> Receive:
    """Starlette's own limit answers in plain text, and waits for a body for ever."""
    deadline: float | None = asyncio.get_running_loop().time() + BODY_TIMEOUT_S
    announced = int(Headers(scope=scope).get("content-length", 0))
    received = 0

    async def receive_within_limits() -> Message:
        nonlocal deadline, received
        if announced <= MAX_BODY_BYTES:
            try:
                async with asyncio.timeout_at(deadline):
                    message = await receive()
            except TimeoutError:
                raise HTTPException(408, "the body of the request did not arrive in time") from None
            received += len(message.get("body", b""))
            if not message.get("more_body"):
                deadline = None
            if received <= MAX_BODY_BYTES:
                return message
        raise HTTPException(413, f"the body of a request holds at most {MAX_BODY_BYTES:,} bytes")

    return receive_within_limits
