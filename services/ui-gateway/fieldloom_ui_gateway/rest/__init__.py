"""The REST door. Its routes only translate: `access`, `Plant` and `Fleet` decide."""

from fieldloom_ui_gateway.rest._routes import add_rest_routes

__all__ = ["add_rest_routes"]
