"""From sample batches and events on the bus to committed rows, exactly once."""

from fieldloom_db_server._ingest._feeds import start_ingest

__all__ = ["start_ingest"]
