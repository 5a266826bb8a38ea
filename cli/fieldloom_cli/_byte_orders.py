"""`fieldloom scan --register`: two registers read in each byte order, for someone unsure of it."""

import asyncio
import json
import re

from rich.console import Console
from rich.table import Table as Columns

import fieldloom_rtu_edge
from fieldloom.errors import FieldloomError
from fieldloom.modbus import MAX_OFFSET, DataType, Field, Table, decode_in_every_order
from fieldloom.readings import Value, shortest_float32
from fieldloom.site import ChannelUrl, Protocol

_TYPES = (DataType.FLOAT32, DataType.INT32, DataType.UINT32)
_PLACE = re.compile(r"(input|holding):(\d{1,5})")


def show_byte_orders(
    url: ChannelUrl, timeout_s: float, unit: int, place: str, *, as_json: bool
) -> None:
    found = _PLACE.fullmatch(place.lower())
    if found is None or int(found[2]) >= MAX_OFFSET:
        raise FieldloomError(
            f"--register: expected input:OFFSET or holding:OFFSET, from 0 to {MAX_OFFSET - 1}"
        )
    if url.protocol is not Protocol.MODBUS:
        raise FieldloomError("--register is for Modbus channels")
    table, offset = Table(found[1]), int(found[2])
    payload = asyncio.run(fieldloom_rtu_edge.read_registers(url, timeout_s, unit, table, offset, 2))
    orders: dict[str, dict[str, Value]] = {}
    for kind in _TYPES:
        for order, value in decode_in_every_order(Field("x", table, offset, kind), payload).items():
            shown = shortest_float32(value) if isinstance(value, float) else value
            orders.setdefault(order, {})[kind] = shown
    if as_json:
        print(json.dumps({"bytes": payload.hex(" ").upper(), "orders": orders}, indent=2))
        return
    columns = Columns("order", box=None, pad_edge=False)
    for kind in _TYPES:
        columns.add_column(kind, justify="right")
    for name, values in orders.items():
        columns.add_row(name, *("no value" if v is None else str(v) for v in values.values()))
    print(f"On the wire: {payload.hex(' ').upper()}")
    Console().print(columns)
