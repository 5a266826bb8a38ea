"""The log of every change to a device's parameters, and the writes and readings that feed it."""

from fieldloom_db_server._transactions._polls import observe_polls
from fieldloom_db_server._transactions._serving import repeat, serve_transactions
from fieldloom_db_server._transactions._write_checks import check_actor
from fieldloom_db_server._transactions._writes import hold_device

__all__ = ["check_actor", "hold_device", "observe_polls", "repeat", "serve_transactions"]
