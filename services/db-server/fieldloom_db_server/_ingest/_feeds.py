"""The streams that db-server stores."""

import functools

from prometheus_client import Gauge

from fieldloom.bus import EVENTS, SAMPLES
from fieldloom.runtime import Runtime
from fieldloom_db_server._database import EVENT_INGEST, INGEST, Database
from fieldloom_db_server._ingest._consumer import Consumer, Feed
from fieldloom_db_server._ingest._event_writer import EventWriter
from fieldloom_db_server._ingest._writer import SampleWriter
from fieldloom_db_server._retention import Retention

_BATCH_BACKLOG = Gauge("fieldloom_ingest_backlog_batches", "Batches in the stream, not yet stored")
_EVENT_BACKLOG = Gauge("fieldloom_ingest_backlog_events", "Events in the stream, not yet stored")


def start_ingest(runtime: Runtime, database: Database, retention: Retention) -> None:
    sample_writer = functools.partial(SampleWriter, retention=retention)
    for feed in (
        Feed("samples", SAMPLES, INGEST, sample_writer, _BATCH_BACKLOG, at_once=64),
        Feed("events", EVENTS, EVENT_INGEST, EventWriter, _EVENT_BACKLOG, at_once=128),
    ):
        consumer = Consumer(runtime.bus, database, feed)
        runtime.spawn(f"ingest {feed.name}", consumer.run)
        runtime.spawn(f"backlog of {feed.name}", consumer.watch_backlog)
