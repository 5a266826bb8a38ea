from fieldloom.bus import Bus, methods
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._configurations._applying import Applier
from fieldloom_device_server._configurations._fleet_report import FleetReport
from fieldloom_device_server._configurations._plans import Plans
from fieldloom_device_server._configurations._sources import Sources
from fieldloom_device_server._directory import Directory


async def serve_configurations(bus: Bus, directory: Directory, parameters: Parameters) -> None:
    """Call it before `parameters` serves, so that no future view lacks its plans."""
    sources = Sources(bus, parameters)
    applier = Applier(sources, parameters)
    plans = Plans(bus, parameters, sources, applier)
    parameters.planned = plans.until
    await bus.serve(methods.COMPARE, sources.compare)
    await bus.serve(methods.CAPTURE_SETTINGS, sources.capture)
    await bus.serve(methods.APPLY_SETTINGS, applier.answer)
    await bus.serve(methods.REPORT_DRIFT, FleetReport(bus, directory, parameters).page, at_once=8)
    await bus.serve(methods.ADD_PLAN, plans.add)
    await bus.serve(methods.REVIEW_PLANS, plans.review, at_once=32)
    await bus.serve(methods.APPLY_PLAN, plans.apply)
