"""What the user can say about a list that the list does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from fieldloom.modbus import Order, Table
from fieldloom.tables import DecimalMark


class Numbering(StrEnum):
    WIRE = "wire"
    ONE_BASED = "one-based"
    MODICON = "modicon"


class Lengths(StrEnum):
    REGISTERS = "registers"
    BYTES = "bytes"


class Role(StrEnum):
    NAME = "name"
    ADDRESS = "address"
    HEX_ADDRESS = "hex-address"
    END = "end"
    BIT = "bit"
    TABLE = "table"
    FUNCTION = "function"
    TYPE = "type"
    SIGNED = "signed"
    LENGTH = "length"
    ORDER = "order"
    WORD_SWAP = "word-swap"
    BYTE_SWAP = "byte-swap"
    UNIT = "unit"
    SCALE = "scale"
    DIVISOR = "divisor"
    DECIMALS = "decimals"
    EXPONENT = "exponent"
    FORMULA = "formula"
    BIAS = "bias"
    ACCESS = "access"
    WRITABLE = "writable"
    READ_ONLY = "read-only"
    MIN = "min"
    MAX = "max"
    RANGE = "range"
    ENUM = "enum"
    NO_VALUE = "no-value"
    HELP = "help"


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    numbering: Numbering | None = None
    table: Table | None = None
    columns: Mapping[Role, str] = field(default_factory=dict)
    """A header, a column's number from 1, or nothing where no column has the role."""
    bool_table: Table | None = None
    type: str | None = None
    order: Order | None = None
    lengths: Lengths | None = None
    raw_limits: bool = False
    decimal: DecimalMark | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    rows: range | None = None
    model: str | None = None
