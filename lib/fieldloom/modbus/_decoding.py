"""Decoders, compiled once for a read and run on each of its replies."""

import math
import struct
from array import array
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple, TypeAlias

from fieldloom.modbus._conversion import Conversion, conversion_of, finite
from fieldloom.modbus._field import Field
from fieldloom.modbus._types import Order
from fieldloom.readings import Value

Decoder: TypeAlias = Callable[[bytes], Sequence[Value]]
_Unpack: TypeAlias = Callable[[bytes], tuple[Any, ...]]

_BITS_OF_BYTE = tuple(tuple(bool(byte >> place & 1) for place in range(8)) for byte in range(256))


class PayloadError(ValueError):
    """A reply that is not as long as its request asked for."""


class _View(NamedTuple):
    """A way to look at a payload. The four of them cover every common byte order."""

    swapped: bool
    """With the two bytes of each register exchanged."""
    little: bool

    def twist(self, size: int) -> int:
        return self.swapped ^ (size - 1 if self.little else 0)


_VIEWS = (_View(False, False), _View(False, True), _View(True, False), _View(True, True))


class _Lane:
    """The values that one `struct` call unpacks: they share a view and do not overlap."""

    def __init__(self, view: _View) -> None:
        self.view = view
        self.slots: dict[tuple[int, str], int] = {}
        self._format = "<" if view.little else ">"
        self._end = 0

    def has_room(self, start: int, code: str) -> bool:
        return start >= self._end or (start, code) in self.slots

    def slot(self, start: int, code: str) -> int:
        if (start, code) not in self.slots:
            self.slots[start, code] = len(self.slots)
            self._format += "x" * (start - self._end) + code
            self._end = start + struct.calcsize(f">{code}")
        return self.slots[start, code]

    def compile(self) -> _Unpack:
        unpack = struct.Struct(self._format).unpack_from
        if not self.view.swapped:
            return unpack

        def unpack_swapped(payload: bytes) -> tuple[Any, ...]:
            registers = array("H", payload)
            registers.byteswap()
            return unpack(registers)

        return unpack_swapped


def compile_decoder(fields: Sequence[Field], offset: int, count: int) -> Decoder:
    """For a read of `count` items from `offset`. Values come in the order of `fields`."""
    table = fields[0].table
    size = table.payload_size(count)
    codes, conversions = zip(*map(conversion_of, fields), strict=True)
    if table.holds_bits:
        unpack = _bit_unpacker(fields, offset)
    else:
        unpack = _register_unpacker(fields, codes, offset)
    steps: list[tuple[int, Conversion]] = [
        (place, conversion)
        for place, conversion in enumerate(conversions)
        if conversion and (fields[place].enum or not table.holds_bits)
    ]
    floats = [n for n, field in enumerate(fields) if field.type.is_float and not conversions[n]]
    floats_of = _picker(floats, len(fields))
    careful_steps = steps + [(place, finite) for place in floats]

    def decode_payload(payload: bytes) -> Sequence[Value]:
        if len(payload) != size:
            raise PayloadError(f"expected {size} bytes of data, and got {len(payload)}")
        raw = unpack(payload)
        # One sum finds any NaN or infinity, without a loop in Python.
        needed = careful_steps if floats and not math.isfinite(sum(floats_of(raw))) else steps
        if not needed:
            return raw
        values = list(raw)
        for place, convert in needed:
            values[place] = convert(values[place])
        return values

    return decode_payload


def decode(field: Field, payload: bytes) -> Value:
    """The value in a payload that holds this field and nothing else."""
    return _lone_decoder(field)(payload)[0]


def decode_in_every_order(field: Field, payload: bytes) -> dict[Order, Value]:
    """The same bytes read in each of the four orders, for someone unsure which a device uses."""
    orders = (order for order in Order if len(order) == 4)
    return {order: decode(replace(field, order=order), payload) for order in orders}


@lru_cache(maxsize=1024)
def _lone_decoder(field: Field) -> Decoder:
    return compile_decoder([field], field.offset, field.count)


def _bit_unpacker(fields: Sequence[Field], offset: int) -> _Unpack:
    pick = _picker([field.offset - offset for field in fields], None)
    bits_of = _BITS_OF_BYTE.__getitem__
    return lambda payload: pick(tuple(chain.from_iterable(map(bits_of, payload))))


def _register_unpacker(fields: Sequence[Field], codes: Sequence[str], offset: int) -> _Unpack:
    lanes: list[_Lane] = []
    slots: list[tuple[_Lane, int]] = []
    options = [_views_of(field, code) for field, code in zip(fields, codes, strict=True)]
    # A 16-bit value has two views. Taking the one that its wider neighbours need saves a lane.
    needed = {views[0] for views in options if len(views) == 1}
    for field, code, views in zip(fields, codes, options, strict=True):
        start = (field.offset - offset) * 2
        lane = next((at for at in lanes if at.view in views and at.has_room(start, code)), None)
        if lane is None:
            lane = _Lane(next((view for view in views if view in needed), views[0]))
            lanes.append(lane)
        slots.append((lane, lane.slot(start, code)))

    first, total = {}, 0
    for lane in lanes:
        first[lane], total = total, total + len(lane.slots)
    unpackers = [lane.compile() for lane in lanes]
    if len(lanes) == 1 and total == len(fields):
        return unpackers[0]
    pick = _picker([first[lane] + slot for lane, slot in slots], total)
    return lambda payload: pick(sum([unpack(payload) for unpack in unpackers], ()))


def _views_of(field: Field, code: str) -> list[_View]:
    if code.endswith("s"):  # Its conversion takes the bytes as they travel.
        return [view for view in _VIEWS if not view.swapped]
    twist = field.order.twist(field.type)
    return [view for view in _VIEWS if view.twist(field.type.size) == twist]


def _picker(places: list[int], total: int | None) -> Callable[[tuple[Any, ...]], tuple[Any, ...]]:
    """Takes the items at `places` from a tuple of `total` items."""
    if total is not None and places == list(range(total)):
        return tuple
    if len(places) > 1:
        return itemgetter(*places)
    return itemgetter(slice(places[0], places[0] + 1) if places else slice(0))
