from fastapi import FastAPI

from fieldloom.bus import Bus
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._fleet import Fleet
from fieldloom_ui_gateway._gate import API
from fieldloom_ui_gateway._parameters import Parameters
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway._transactions import TransactionLog
from fieldloom_ui_gateway._writes import Writes
from fieldloom_ui_gateway.access import Accounts
from fieldloom_ui_gateway.rest._audit import audit_routes
from fieldloom_ui_gateway.rest._configurations import configuration_routes
from fieldloom_ui_gateway.rest._description import ERRORS, add_description
from fieldloom_ui_gateway.rest._devices import device_routes
from fieldloom_ui_gateway.rest._errors import add_error_handlers
from fieldloom_ui_gateway.rest._events import event_routes
from fieldloom_ui_gateway.rest._history import history_routes
from fieldloom_ui_gateway.rest._locks import lock_routes
from fieldloom_ui_gateway.rest._maintenance import maintenance_routes
from fieldloom_ui_gateway.rest._merges import merge_routes
from fieldloom_ui_gateway.rest._method_runs import method_run_routes
from fieldloom_ui_gateway.rest._objects import object_routes
from fieldloom_ui_gateway.rest._parameters import parameter_routes
from fieldloom_ui_gateway.rest._points import point_routes
from fieldloom_ui_gateway.rest._rtus import rtu_routes
from fieldloom_ui_gateway.rest._schedule import schedule_routes
from fieldloom_ui_gateway.rest._session import session_routes
from fieldloom_ui_gateway.rest._tokens import token_routes
from fieldloom_ui_gateway.rest._transactions import transaction_routes
from fieldloom_ui_gateway.rest._users import user_routes
from fieldloom_ui_gateway.rest._verification import verification_routes


def add_rest_routes(
    app: FastAPI,
    bus: Bus,
    accounts: Accounts,
    plant: Plant,
    fleet: Fleet,
    audit: AuditLog,
    transactions: TransactionLog,
) -> None:
    parameters = Parameters(bus, plant, audit)
    writes = Writes(bus, parameters)
    for router in (
        device_routes(plant, fleet),
        rtu_routes(fleet),
        event_routes(fleet),
        schedule_routes(fleet),
        audit_routes(audit),
        verification_routes(transactions),
        transaction_routes(transactions),
        merge_routes(transactions),
        point_routes(parameters, writes),
        parameter_routes(parameters, writes),
        object_routes(bus, parameters, writes),
        lock_routes(bus),
        method_run_routes(bus),
        configuration_routes(bus, audit),
        history_routes(plant),
        maintenance_routes(bus, plant),
        session_routes(accounts),
        token_routes(accounts),
        user_routes(accounts),
    ):
        app.include_router(router, prefix=API, responses=ERRORS)
    add_description(app)
    add_error_handlers(app)
