"""From a DataValue to a sample."""

from datetime import UTC, datetime

from asyncua import ua

from fieldloom.clock import to_us
from fieldloom.readings import Kind, Quality, Value
from fieldloom_rtu_edge._opcua._quality import condition_of, refusal
from fieldloom_rtu_edge._opcua._samples import Condition, Sample

MAX_TEXT_LENGTH = 4096

AN_ARRAY = refusal("it is an array, which is not supported")
A_STRUCTURE = refusal("it is a structure, which is not supported")

_T = ua.VariantType
TYPES: dict[int, tuple[Kind, int]] = {
    _T.Boolean: (Kind.BOOLEAN, 1),
    _T.SByte: (Kind.INTEGER, 8),
    _T.Byte: (Kind.INTEGER, 8),
    _T.Int16: (Kind.INTEGER, 16),
    _T.UInt16: (Kind.INTEGER, 16),
    _T.Int32: (Kind.INTEGER, 32),
    _T.UInt32: (Kind.INTEGER, 32),
    _T.Int64: (Kind.INTEGER, 64),
    _T.UInt64: (Kind.INTEGER, 64),
    _T.Float: (Kind.FLOAT32, 64),
    _T.Double: (Kind.FLOAT64, 64),
    _T.String: (Kind.TEXT, 0),
    _T.LocalizedText: (Kind.TEXT, 0),
    _T.DateTime: (Kind.TEXT, 0),
    _T.Guid: (Kind.TEXT, 0),
}
"""The kind and width of each built-in type that is supported, by its number."""


def code_of(data: ua.DataValue) -> int:
    return 0 if data.StatusCode is None else int(data.StatusCode.value)


def plain(data: ua.DataValue) -> object:
    """The value of an attribute or property. None where the server has none."""
    return None if data.Value is None or code_of(data) >> 31 else data.Value.Value


def sample_of(data: ua.DataValue) -> Sample:
    condition, variant = condition_of(code_of(data)), data.Value
    value: Value = None
    kind, width = None, 64
    # With a bad code, clients are to ignore the value.
    if variant is not None and condition.status.quality is not Quality.BAD:
        number = variant.VariantType.value
        if variant.is_array:
            condition = AN_ARRAY
        elif number in TYPES:
            kind, width = TYPES[number]
            value = _text(variant.Value) if kind is Kind.TEXT else variant.Value
        elif number != _T.Null:
            condition = unsupported(number)
    if isinstance(value, str) and len(value) > MAX_TEXT_LENGTH:
        value, condition = None, refusal(f"its text has more than {MAX_TEXT_LENGTH} characters")
    return Sample(
        value, condition, kind, width, micros(data.SourceTimestamp), micros(data.ServerTimestamp)
    )


def unsupported(type_number: int) -> Condition:
    if type_number == _T.ExtensionObject:
        return A_STRUCTURE
    name = _T(type_number).name if type_number <= _T.DiagnosticInfo else type_number
    return refusal(f"its type, {name}, is not supported")


def micros(moment: datetime | None) -> int | None:
    return None if moment is None else to_us(moment.replace(tzinfo=moment.tzinfo or UTC))


def mended(text: str | None) -> str:
    """asyncua keeps bytes that are not UTF-8 as surrogates. From a PLC, they are mostly Latin-1."""
    data = (text or "").encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def one_line(text: str | None, longest: int) -> str:
    """A server's words, fit for a unit, a log or a terminal."""
    return "".join(c if c.isprintable() else " " for c in mended(text)[:longest]).strip()


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return value.replace(tzinfo=value.tzinfo or UTC).isoformat()
    if isinstance(value, ua.LocalizedText):
        value = value.Text
    return mended(None if value is None else str(value))
