"""The WebSocket doors. Each is a `Dialect` on the same connection and the same live values."""

from fieldloom_ui_gateway.sockets._doors import add_websockets

__all__ = ["add_websockets"]
