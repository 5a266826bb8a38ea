"""Tunnelled Modbus requests."""

from fieldloom.bus import BusError, Code
from fieldloom.modbus import MAX_OFFSET, MAX_READ_BITS, MAX_READ_REGISTERS, Field, Table
from fieldloom.v1.rtu_pb2 import ModbusReply, ModbusRequest, TunnelRequest
from fieldloom_rtu_edge._modbus._wire import ModbusWire, RefusedError

READ_TABLES = {table.read_function: table for table in Table}
_WRITES = {
    5: (Table.COIL, 1),
    6: (Table.HOLDING, 1),
    15: (Table.COIL, 1968),
    16: (Table.HOLDING, 123),
}
"""For each function, its table and the most that it takes."""


def overwrites(request: ModbusRequest, field: Field) -> bool:
    """For a write that has been checked."""
    within = field.offset < request.offset + request.count and request.offset < field.end
    return within and field.table is _WRITES[request.function][0]


def check_request(tunnelled: TunnelRequest) -> bool:
    """Whether it is a write. Raises `BusError` if it cannot be sent."""
    if not tunnelled.HasField("modbus"):
        raise BusError(Code.INVALID, f"{tunnelled.tag} takes only Modbus requests")
    request = tunnelled.modbus
    if request.function in READ_TABLES:
        table = READ_TABLES[request.function]
        most, size = MAX_READ_BITS if table.holds_bits else MAX_READ_REGISTERS, 0
    elif request.function in _WRITES:
        table, most = _WRITES[request.function]
        size = table.payload_size(request.count)
    else:
        raise BusError(Code.INVALID, f"Modbus function {request.function} is not supported")
    if not 1 <= request.count <= most or request.offset + request.count > MAX_OFFSET + 1:
        why = f"function {request.function} takes 1 to {most} items, up to offset {MAX_OFFSET}"
        raise BusError(Code.INVALID, why)
    if len(request.payload) != size:
        raise BusError(Code.INVALID, f"expected {size} bytes of data, not {len(request.payload)}")
    return request.function in _WRITES


async def carry(wire: ModbusWire, unit: int, request: ModbusRequest) -> ModbusReply:
    function, offset, count = request.function, request.offset, request.count
    try:
        if function in READ_TABLES:
            return ModbusReply(payload=await wire.read(unit, READ_TABLES[function], offset, count))
        await wire.write(unit, function, offset, count, request.payload)
    except RefusedError as refusal:
        return ModbusReply(exception=refusal.code)
    return ModbusReply()
