"""A parameter's value on the bus, without a reading's quality and time."""

import math

from fieldloom.readings import Value
from fieldloom.v1 import transactions_pb2 as pb


def value_to_proto(value: Value) -> pb.Value:
    """Raises `ValueError` for an integer of more than 64 bits."""
    match value:
        case bool():
            return pb.Value(boolean=value)
        case int() if value >= 2**63:
            return pb.Value(unsigned=value)
        case int():
            return pb.Value(integer=value)
        case float() if math.isfinite(value):
            return pb.Value(number=value)
        case str():
            return pb.Value(text=value)
    return pb.Value()


def value_from_proto(message: pb.Value) -> Value:
    field = message.WhichOneof("kind")
    value: Value = getattr(message, field) if field else None
    return None if isinstance(value, float) and not math.isfinite(value) else value
