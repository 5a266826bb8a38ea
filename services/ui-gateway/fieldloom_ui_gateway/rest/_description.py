"""The OpenAPI description, with what FastAPI cannot see from the routes: the gate and errors."""

from typing import Any

from fastapi import FastAPI

from fieldloom_ui_gateway._gate import API
from fieldloom_ui_gateway._problems import MEDIA_TYPE, Problem

_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}

ERRORS: dict[int | str, dict[str, Any]] = {
    "4XX": {"description": "The request was refused.", "content": _PROBLEM},
    "5XX": {"description": "A service is away, did not answer or failed.", "content": _PROBLEM},
}

_SECURITY_SCHEMES = {
    "token": {"type": "http", "scheme": "bearer", "description": "An API token."},
    "session": {
        "type": "apiKey",
        "in": "cookie",
        "name": "fieldloom",
        "description": (
            "Set by signing in. Where the address has a port, the name is `fieldloom_PORT`. "
            "A request other than GET must also have the header `X-Requested-With: fieldloom`."
        ),
    },
}


def add_description(app: FastAPI) -> None:
    @app.get("/openapi.json", include_in_schema=False)
    @app.get(f"{API}/openapi.json", include_in_schema=False)
    async def describe() -> dict[str, Any]:
        description = app.openapi()
        components = {
            "schemas": description["components"]["schemas"]
            | {"Problem": Problem.model_json_schema()},
            "securitySchemes": _SECURITY_SCHEMES,
        }
        security: list[dict[str, list[str]]] = [{name: []} for name in _SECURITY_SCHEMES]
        return description | {"components": components, "security": security}
