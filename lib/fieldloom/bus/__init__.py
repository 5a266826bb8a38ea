"""The bus: the one place that knows NATS, its subjects, and which message goes where."""

from fieldloom.bus import methods, subjects
from fieldloom.bus._bus import MAX_REPLY_BYTES, Bus, Subscription
from fieldloom.bus._errors import BusError, Code
from fieldloom.bus._outbox import Outbox
from fieldloom.bus._streams import EVENTS, SAMPLES, Delivery, Stream, StreamReader, StreamWriter

__all__ = [
    "EVENTS",
    "MAX_REPLY_BYTES",
    "SAMPLES",
    "Bus",
    "BusError",
    "Code",
    "Delivery",
    "Outbox",
    "Stream",
    "StreamReader",
    "StreamWriter",
    "Subscription",
    "methods",
    "subjects",
]
