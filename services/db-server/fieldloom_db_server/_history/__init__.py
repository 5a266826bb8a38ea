"""Reading history, as `proto/fieldloom/v1/history.proto` states it."""

from fieldloom_db_server._history._requests import History

__all__ = ["History"]
