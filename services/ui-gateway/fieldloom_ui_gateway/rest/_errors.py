"""Whatever a route or the router raises, as problem details."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.routing import Match

from fieldloom.bus import BusError
from fieldloom_ui_gateway._problems import STATUS_OF, describe_invalid, problem

_ERRORS_SHOWN = 3
_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


def add_error_handlers(app: FastAPI) -> None:
    @app.exception_handler(BusError)
    async def refused(request: Request, error: BusError) -> Response:
        return problem(STATUS_OF[error.code], str(error))

    @app.exception_handler(HTTPException)
    async def not_routed(request: Request, error: HTTPException) -> Response:
        if error.status_code != 405:
            return problem(error.status_code, error.detail, error.headers)
        allowed = ", ".join(_allowed_methods(app, request)) or (error.headers or {})["Allow"]
        return problem(405, f"this address takes {allowed}", {"Allow": allowed})

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        errors = error.errors()
        if isinstance(error.body, bytes):
            return problem(415, "send the body as JSON, with 'Content-Type: application/json'")
        if errors[0]["type"] == "json_invalid":
            cause, position = errors[0]["ctx"]["error"], errors[0]["loc"][-1]
            return problem(400, f"the body is not valid JSON: {cause} (character {position})")
        return problem(400, "; ".join(describe_invalid(e, skip=1) for e in errors[:_ERRORS_SHOWN]))


def _allowed_methods(app: FastAPI, request: Request) -> list[str]:
    """The router's own `Allow` names only the first route that has the path."""
    scope = {"type": "http", "path": request.scope["path"], "headers": []}
    return [
        method
        for method in _METHODS
        if any(route.matches(scope | {"method": method})[0] is Match.FULL for route in app.routes)
    ]
