"""The log of every change to a device's parameters, and the writes and readings that feed it."""

from fieldloom_db_server._transactions._polls import observe_polls
from fieldloom_db_server._transactions._serving import serve_transactions

__all__ = ["observe_polls", "serve_transactions"]
