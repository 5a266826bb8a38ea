"""The routes for service notes, due dates and calibrations."""

from fieldloom_ui_gateway.rest._maintenance._routes import maintenance_routes

__all__ = ["maintenance_routes"]
