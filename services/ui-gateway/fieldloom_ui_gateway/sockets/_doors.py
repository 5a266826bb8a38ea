"""The table of WebSocket doors, and how many clients they let in."""

from collections import Counter

from fastapi import FastAPI, Response, WebSocket
from prometheus_client import Gauge

from fieldloom.names import fold
from fieldloom_ui_gateway._gate import API, admission
from fieldloom_ui_gateway._problems import problem
from fieldloom_ui_gateway._settings import Settings
from fieldloom_ui_gateway.access import Credentials
from fieldloom_ui_gateway.live import LiveValues, Watcher
from fieldloom_ui_gateway.sockets._connection import Connection, Dialect
from fieldloom_ui_gateway.sockets._json_dialect import JsonDialect
from fieldloom_ui_gateway.sockets._om_dialect import OmDialect

_DIALECTS: dict[str, Dialect] = {f"{API}/live": JsonDialect(), f"{API}/om": OmDialect()}

_OPEN = Gauge("fieldloom_websockets", "Open WebSocket connections", ["path"])


def add_websockets(
    app: FastAPI, settings: Settings, credentials: Credentials, live: LiveValues
) -> None:
    open_by_user: Counter[str] = Counter()

    async def serve(websocket: WebSocket) -> None:
        caller, secret = admission(websocket)
        user = fold(caller.user.name)
        if open_by_user[user] >= (most := settings.max_websockets_per_user):
            refusal = problem(429, f"this user has {most} WebSockets open already")
            return await websocket.send_denial_response(refusal)
        if open_by_user.total() >= (most := settings.max_websockets):
            refusal = problem(503, f"the gateway has {most} WebSockets open already")
            return await websocket.send_denial_response(refusal)
        path = websocket.scope["route"].path
        dialect = _DIALECTS[path]
        watcher = Watcher(live, caller, refreshes=dialect.refreshes, locks=dialect.tells_locks)
        open_by_user[user] += 1
        try:
            with _OPEN.labels(path).track_inprogress():
                connection = Connection(websocket, dialect, watcher)
                await connection.serve(lambda: credentials.follow(secret, watcher.act_as))
        finally:
            watcher.unwatch_all()
            open_by_user[user] -= 1
            if not open_by_user[user]:
                del open_by_user[user]
        return None

    async def explain() -> Response:
        return problem(426, "this address takes a WebSocket", {"Upgrade": "websocket"})

    for path in _DIALECTS:
        app.add_api_websocket_route(path, serve)
        app.add_api_route(path, explain, include_in_schema=False)
