"""The routes of docs/configurations.md."""

from fieldloom_ui_gateway.rest._configurations._routes import configuration_routes

__all__ = ["configuration_routes"]
