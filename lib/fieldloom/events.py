"""Events: what happened to a device or an RTU. `proto/fieldloom/v1/events.proto` has the fields."""

import uuid
from pathlib import Path
from typing import cast

import structlog
from prometheus_client import Counter

from fieldloom.bus import EVENTS, Bus, Outbox, subjects
from fieldloom.readings import NamedEnum
from fieldloom.v1 import events_pb2 as pb

_HELD_BYTES = 16 * 2**20

_DROPPED = Counter("fieldloom_events_dropped", "Events lost because the outbox was full")

_log = structlog.get_logger()


class EventKind(NamedEnum):
    UNKNOWN = pb.EVENT_KIND_UNSPECIFIED
    STATUS = pb.EVENT_KIND_STATUS
    LOST = pb.EVENT_KIND_LOST
    BACK = pb.EVENT_KIND_BACK
    JOINED = pb.EVENT_KIND_JOINED
    LEFT = pb.EVENT_KIND_LEFT
    REPLACED = pb.EVENT_KIND_REPLACED
    REMOVED = pb.EVENT_KIND_REMOVED
    SITE_FILE = pb.EVENT_KIND_SITE_FILE
    RTU_LOST = pb.EVENT_KIND_RTU_LOST
    RTU_BACK = pb.EVENT_KIND_RTU_BACK
    CHANGED = pb.EVENT_KIND_CHANGED
    LOCKED = pb.EVENT_KIND_LOCKED
    UNLOCKED = pb.EVENT_KIND_UNLOCKED
    CLEANUP_DELAYED = pb.EVENT_KIND_CLEANUP_DELAYED
    CLEANUP_DONE = pb.EVENT_KIND_CLEANUP_DONE
    CLEANUP_FAILED = pb.EVENT_KIND_CLEANUP_FAILED

    @classmethod
    def _missing_(cls, value: object) -> "EventKind":
        return cls.UNKNOWN


class EventPublisher:
    """Run its `outbox` as a task, and close it on stopping."""

    def __init__(self, bus: Bus, file: Path | None = None) -> None:
        self.outbox = Outbox(bus, EVENTS, _HELD_BYTES, file)
        self._dropping = False

    def publish(self, kind: EventKind, event: pb.Event) -> None:
        """Gives the event its kind, and an id unless it has one."""
        if self.outbox.room <= 0:
            if not self._dropping:
                _log.error("the outbox is full; new events are lost until the broker takes some")
            self._dropping = True
            _DROPPED.inc()
            return
        self._dropping = False
        event.kind = cast("pb.EventKind.ValueType", kind)
        event.id = event.id or uuid.uuid4().hex
        subject = subjects.events(event.site, kind.word, event.tag)
        self.outbox.put(subject, event.id, event.SerializeToString())
