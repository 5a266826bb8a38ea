from fastapi import APIRouter

from fieldloom.bus import Bus
from fieldloom.v1 import maintenance_pb2 as pb
from fieldloom_ui_gateway._maintenance import Records
from fieldloom_ui_gateway._plant import Plant
from fieldloom_ui_gateway.rest._maintenance._calibrations import calibration_routes
from fieldloom_ui_gateway.rest._maintenance._due_dates import due_date_routes
from fieldloom_ui_gateway.rest._maintenance._notes import note_routes


def maintenance_routes(bus: Bus, plant: Plant) -> APIRouter:
    router = APIRouter(tags=["maintenance"])
    router.include_router(note_routes(Records(bus, plant, pb.MAINTENANCE_KIND_NOTE)))
    router.include_router(due_date_routes(Records(bus, plant, pb.MAINTENANCE_KIND_DUE_DATE)))
    router.include_router(calibration_routes(Records(bus, plant, pb.MAINTENANCE_KIND_CALIBRATION)))
    return router
