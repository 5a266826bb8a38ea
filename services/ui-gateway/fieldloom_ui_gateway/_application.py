"""The doors, put together as one ASGI application."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.middleware import Middleware

from fieldloom.bus import Bus
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._cursors import Cursors
from fieldloom_ui_gateway._envelope import Envelope
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._gate import Gate
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway._settings import Settings
from fieldloom_ui_gateway._transactions import TransactionLog
from fieldloom_ui_gateway._web_app import WebApp
from fieldloom_ui_gateway.access import Accounts, Credentials
from fieldloom_ui_gateway.live import LiveValues
from fieldloom_ui_gateway.rest import add_rest_routes
from fieldloom_ui_gateway.sockets import add_websockets


def build_application(
    settings: Settings,
    bus: Bus,
    credentials: Credentials,
    accounts: Accounts,
    plant: Plant,
    fleet: Fleet,
    audit: AuditLog,
    transactions: TransactionLog,
    live: LiveValues,
) -> FastAPI:
    public_url = str(settings.public_url) if settings.public_url else None
    app = FastAPI(
        title="Fieldloom",
        version=version("fieldloom"),
        # FastAPI's own pages for the description load scripts from outside.
        openapi_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        middleware=[
            Middleware(Envelope, settings.max_requests),
            Middleware(Gate, credentials, public_url),
            Middleware(Cursors),
        ],
    )
    add_rest_routes(app, bus, accounts, plant, fleet, audit, transactions)
    add_websockets(app, settings, credentials, live)
    app.router.default = WebApp()
    return app
