"""The HTTP listener of a service: its probes and metrics, and its own application if it has one."""

import asyncio
import contextlib
import errno
import json
import socket
from collections.abc import AsyncIterator, Awaitable, Callable, Generator, Mapping, MutableMapping
from typing import Any, TypeAlias

import uvicorn
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from fieldloom.errors import FieldloomError

_Event: TypeAlias = MutableMapping[str, Any]
_Receive: TypeAlias = Callable[[], Awaitable[_Event]]
_Send: TypeAlias = Callable[[_Event], Awaitable[None]]
Application: TypeAlias = Callable[[_Event, _Receive, _Send], Awaitable[None]]
Problems: TypeAlias = Callable[[], Mapping[str, str]]

MAX_WEBSOCKET_MESSAGE_BYTES = 2**20


class Front:
    """An ASGI application that answers the three fixed routes and passes the rest on."""

    def __init__(self, unhealthy: Problems, unready: Problems) -> None:
        self._probes = {"/healthz": unhealthy, "/readyz": unready}
        self.application: Application | None = None

    async def __call__(self, scope: _Event, receive: _Receive, send: _Send) -> None:
        reading = scope["type"] == "http" and scope["method"] in ("GET", "HEAD")
        if reading and scope["path"] == "/metrics":
            await _respond(send, 200, CONTENT_TYPE_PLAIN_0_0_4, generate_latest())
        elif reading and scope["path"] in self._probes:
            problems = dict(self._probes[scope["path"]]())
            body = json.dumps({"ok": not problems, "problems": problems}).encode()
            await _respond(send, 503 if problems else 200, "application/json", body)
        elif self.application is not None:
            await self.application(scope, receive, send)
        elif scope["type"] == "http":
            body = b'{"title": "Not Found", "status": 404}'
            await _respond(send, 404, "application/problem+json", body)
        else:
            await send({"type": "websocket.close"})


async def _respond(send: _Send, status: int, content_type: str, body: bytes) -> None:
    headers = [
        (b"content-type", content_type.encode()),
        (b"content-length", str(len(body)).encode()),
        (b"cache-control", b"no-store"),
    ]
    await send({"type": "http.response.start", "status": status, "headers": headers})
    await send({"type": "http.response.body", "body": body})


class _Server(uvicorn.Server):
    @contextlib.contextmanager
    def capture_signals(self) -> Generator[None, None, None]:
        yield  # The runtime decides when to stop.


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise FieldloomError(f"port {port} on {host} is already in use") from None
        raise FieldloomError(f"cannot listen on port {port} of {host}: {error.strerror}") from None
    # Accepted sockets inherit this. Without it, a reply sent in two writes waits for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextlib.asynccontextmanager
async def serving(
    front: Front, listener: socket.socket, trusted_proxies: str
) -> AsyncIterator[None]:
    server = _Server(
        uvicorn.Config(
            front,
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            forwarded_allow_ips=trusted_proxies,
            ws="websockets-sansio",
            ws_max_size=MAX_WEBSOCKET_MESSAGE_BYTES,
            ws_per_message_deflate=False,
            timeout_graceful_shutdown=2,
        )
    )
    task = asyncio.create_task(server.serve([listener]), name="http")
    try:
        yield
    finally:
        server.should_exit = True
        await task
