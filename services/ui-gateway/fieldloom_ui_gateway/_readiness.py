"""Whether the services behind the gateway answer. `/readyz` itself never waits for them."""

import asyncio

from fieldloom.bus import BusError, methods
from fieldloom.bus.methods import Method, Request, Response
from fieldloom.runtime import Runtime
from fieldloom.v1.devices_pb2 import ListDevicesRequest
from fieldloom.v1.users_pb2 import ListUsersRequest

_WHILE_ANSWERING_S = 2.0
_WHILE_AWAY_S = 0.2


def require_servers(runtime: Runtime) -> None:
    # Listing a user proves the database too, which a refused token might not.
    _require(runtime, methods.LIST_USERS, ListUsersRequest(limit=1))
    _require(runtime, methods.LIST_DEVICES, ListDevicesRequest(limit=1))


def _require(runtime: Runtime, method: Method[Request, Response], request: Request) -> None:
    problem: str | None = "not asked yet"

    async def keep_asking() -> None:
        nonlocal problem
        while True:
            try:
                await runtime.bus.request(method, request)
                problem = None
            except BusError as error:
                problem = str(error)
            await asyncio.sleep(_WHILE_ANSWERING_S if problem is None else _WHILE_AWAY_S)

    runtime.require(method.server, lambda: problem)
    runtime.spawn(f"ask {method.server}", keep_asking)
