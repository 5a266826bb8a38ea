"""The bus: the one place that knows NATS, its subjects, and which message goes where."""

from fieldloom.bus import methods, subjects
from fieldloom.bus._bus import MAX_REPLY_BYTES, Bus, Subscription
from fieldloom.bus._errors import BusError, Code
from fieldloom.bus._streams import SAMPLES, Delivery, Stream, StreamReader, StreamWriter

__all__ = [
    "MAX_REPLY_BYTES",
    "SAMPLES",
    "Bus",
    "BusError",
    "Code",
    "Delivery",
    "Stream",
    "StreamReader",
    "StreamWriter",
    "Subscription",
    "methods",
    "subjects",
]
