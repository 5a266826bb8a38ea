"""The ui-gateway service: every door for people and outside systems."""

from fieldloom_ui_gateway._service import SERVICE

__all__ = ["SERVICE"]
