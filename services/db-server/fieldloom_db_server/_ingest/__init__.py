"""From sample batches on the bus to committed rows, exactly once."""

from fieldloom_db_server._ingest._consumer import Consumer

__all__ = ["Consumer"]
