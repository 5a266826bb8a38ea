"""The db-server service: everything durable, and the only SQL."""

from fieldloom_db_server._service import SERVICE

__all__ = ["SERVICE"]
