"""A Modbus device: a request's PDU in, a reply's PDU out, and the time passed in."""

import random
import struct
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

from fieldloom.descriptions import Description
from fieldloom.modbus import (
    MAX_READ_REGISTERS,
    WRITE_FUNCTIONS,
    Field,
    ReadLimits,
    Table,
    Write,
    decode,
    encode,
)
from fieldloom.readings import Value
from fieldloom_sim._faults import SLOW_S, Fault
from fieldloom_sim._settings import Effects, Objection, Source, objection, value_of

READ_REQUEST = struct.Struct(">BHH")

_WRITES_KEPT = 10_000
_TABLES = {table.read_function: table for table in Table}


class ExceptionCode(IntEnum):
    ILLEGAL_FUNCTION = 1
    ILLEGAL_ADDRESS = 2
    ILLEGAL_VALUE = 3
    DEVICE_FAILURE = 4
    NO_SUCH_UNIT = 11


class Answer(NamedTuple):
    pdu: bytes
    delay: float = 0


def exception_reply(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])


class ModbusUnit:
    """Answers reads and writes from a description, or from a list of fields.

    `values` gives a field a constant or a function of the time; without one, it is all zeros. So
    are the gaps between fields, except for `holes`. A request that covers a hole, or passes the
    end of a table's last field, gets exception 2. A write replaces the `values` that it touches.
    With `effects`, even empty ones, writes are also held to the description's access and ranges.
    Any attribute may change at any time.
    """

    possible_faults = frozenset(Fault) - {
        Fault.MAINTENANCE,
        Fault.OUT_OF_SPEC,
        Fault.FUNCTION_CHECK,
    }
    """Modbus has no standard way to report the others."""

    def __init__(
        self,
        layout: Description | Iterable[Field],
        values: Mapping[str, Source] = {},
        *,
        holes: Iterable[tuple[Table, int]] = (),
        effects: Effects | None = None,
    ) -> None:
        self._rules = layout if isinstance(layout, Description) and effects is not None else None
        self._effects = effects or {}
        if isinstance(layout, Description):
            fields, self.limits = [each.field for each in layout.parameters], layout.limits
        else:
            fields, self.limits = list(layout), ReadLimits()
        if unknown := values.keys() - {field.name for field in fields}:
            raise ValueError(f"the device has no parameter {', '.join(sorted(unknown))}")
        self.values = dict(values)
        self.holes = set(holes)
        self.raw: dict[tuple[Table, int], int] = {}
        """Registers and bits that read as given, whatever the value of their field."""
        self.exception: int | None = None
        """The code that every request gets."""
        self.write_protected = False
        """Writes then get exception 1."""
        self.unanswered: set[int] = set()
        """Functions that run, and whose reply is lost."""
        self.writes: deque[Write] = deque(maxlen=_WRITES_KEPT)
        """Those that it carried out."""
        self.faults: set[Fault] = set()
        self.slow_s = SLOW_S
        fields.sort(key=lambda field: field.offset)
        self._fields = {table: [each for each in fields if each.table is table] for table in Table}
        self._ends = {
            table: max((field.end for field in listed), default=0)
            for table, listed in self._fields.items()
        }
        self._frozen: dict[str, Value] | None = None
        self._written: dict[tuple[Table, int], int] = {}
        self._as_written: dict[str, Value] = {}
        self._random = random.Random(0)

    def answer(self, request: bytes, now: float) -> Answer | None:
        """None is silence."""
        if Fault.SILENT in self.faults:
            return None
        if Fault.FROZEN not in self.faults:
            self._frozen = None
        elif self._frozen is None:
            self._frozen = {name: self._live(name, now) for name in self.values}
        reply = self._reply(request, now)
        if request[0] in self.unanswered:
            return None
        if Fault.GARBAGE in self.faults:
            reply = self._garble(reply)
        return Answer(reply, self.slow_s * (Fault.SLOW in self.faults))

    def at_the_panel(self, request: bytes, now: float) -> bytes:
        """The reply's PDU, whatever is wrong with the wire."""
        return self._reply(request, now)

    def _reply(self, request: bytes, now: float) -> bytes:
        if self.exception is not None:
            return exception_reply(request, self.exception)
        if Fault.MALFUNCTION in self.faults:
            return exception_reply(request, ExceptionCode.DEVICE_FAILURE)
        if request[0] in WRITE_FUNCTIONS and not self.write_protected:
            return self._write(request, now)
        table = _TABLES.get(request[0])
        if table is None:
            return exception_reply(request, ExceptionCode.ILLEGAL_FUNCTION)
        if len(request) != READ_REQUEST.size:
            return exception_reply(request, ExceptionCode.ILLEGAL_VALUE)
        function, offset, count = READ_REQUEST.unpack(request)
        most = self.limits.max_bits if table.holds_bits else self.limits.max_registers
        if not 1 <= count <= most:
            return exception_reply(request, ExceptionCode.ILLEGAL_VALUE)
        end = offset + count
        if self._lacks(table, offset, end):
            return exception_reply(request, ExceptionCode.ILLEGAL_ADDRESS)
        payload = table.pack(self._items(table, offset, end, now))
        return bytes([function, len(payload)]) + payload

    def _lacks(self, table: Table, offset: int, end: int) -> bool:
        holes = (at for where, at in self.holes if where is table)
        return end > self._ends[table] or any(offset <= at < end for at in holes)

    def _write(self, request: bytes, now: float) -> bytes:
        try:
            write = Write.parse(request)
        except ValueError:
            return exception_reply(request, ExceptionCode.ILLEGAL_VALUE)
        table, offset, end = write.table, write.offset, write.offset + write.count
        if self._lacks(table, offset, end):
            return exception_reply(request, ExceptionCode.ILLEGAL_ADDRESS)
        touched = [each for each in self._fields[table] if offset < each.end and each.offset < end]
        first = min([offset, *(field.offset for field in touched)])
        items = self._items(table, first, max([end, *(field.end for field in touched)]), now)
        items[offset - first : end - first] = table.unpack(write.payload, write.count)
        written = {
            field.name: decode(field, table.pack(items[field.offset - first : field.end - first]))
            for field in touched
        }
        if self._rules is not None:
            held = {name: self._live(name, now) for name in self.values}
            if (found := objection(self._rules, held, written)) is Objection.READ_ONLY:
                return exception_reply(request, ExceptionCode.ILLEGAL_ADDRESS)
            if found is not None:
                return exception_reply(request, ExceptionCode.ILLEGAL_VALUE)
        self._written |= {(table, at): item for at, item in enumerate(items, first)}
        for name, value in written.items():
            if name in self._effects:
                self._effects[name](value)
            elif self._rules is None or value != held.get(name):
                self.values[name] = self._as_written[name] = value
        self.writes.append(write)
        return write.echo

    def _items(self, table: Table, offset: int, end: int, now: float) -> list[int]:
        # A read may start or end inside a field, so there is room for the longest on each side.
        start = offset - MAX_READ_REGISTERS
        items = [0] * (end + MAX_READ_REGISTERS - start)
        if self._written:
            items = [self._written.get((table, start + at), 0) for at in range(len(items))]
        fields = self._fields[table]
        first, last = (bisect_left(fields, at, key=lambda each: each.offset) for at in (start, end))
        for field in fields[first:last]:
            if field.end > offset and field.name in self.values:
                value = self._value(field, now)
                if field.name in self._as_written and self._as_written[field.name] == value:
                    continue  # Encoding it again could change bits that decoding ignored.
                place = slice(field.offset - start, field.end - start)
                held = None if field.bit is None else table.pack(items[place])
                payload = encode(field, value, held)
                items[place] = table.unpack(payload, field.count)
        for (where, at), item in self.raw.items():
            if where is table and offset <= at < end:
                items[at - start] = item
        return items[offset - start : end - start]

    def _value(self, field: Field, now: float) -> Value:
        can_lack = field.type.is_float or field.no_value
        if Fault.NO_VALUE in self.faults and can_lack and not field.config:
            return None
        if self._frozen is not None and field.name in self._frozen:
            return self._frozen[field.name]
        return self._live(field.name, now)

    def _live(self, name: str, now: float) -> Value:
        return value_of(self.values[name], now)

    def _garble(self, reply: bytes) -> bytes:
        """Never changed data alone: Modbus TCP has no checksum to give that away."""
        noise = self._random.randbytes(self._random.randrange(1, 40))
        match self._random.randrange(3):
            case 0:
                return reply[:-1]
            case 1:
                return bytes([reply[0] & 0x7F, 255]) + noise
        return bytes([self._random.randrange(65, 73)]) + noise
