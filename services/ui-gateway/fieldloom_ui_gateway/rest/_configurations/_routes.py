from fastapi import APIRouter

from fieldloom.bus import Bus
from fieldloom_ui_gateway._audit import AuditLog
from fieldloom_ui_gateway._configurations import Configurations, Plans
from fieldloom_ui_gateway.rest._configurations._applying import applying_routes
from fieldloom_ui_gateway.rest._configurations._comparing import comparing_routes
from fieldloom_ui_gateway.rest._configurations._drift import drift_routes
from fieldloom_ui_gateway.rest._configurations._named import named_routes
from fieldloom_ui_gateway.rest._configurations._plans import plan_routes


def configuration_routes(bus: Bus, audit: AuditLog) -> APIRouter:
    router, configurations = APIRouter(tags=["configurations"]), Configurations(bus, audit)
    for routes in (comparing_routes, named_routes, applying_routes, drift_routes):
        router.include_router(routes(configurations))
    router.include_router(plan_routes(Plans(bus)))
    return router
