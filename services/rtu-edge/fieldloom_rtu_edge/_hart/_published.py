"""Values that a device sends unasked: burst frames on a wire, published messages on HART-IP."""

from collections.abc import Mapping

from fieldloom.hart import (
    NOT_USED,
    Command,
    DeviceVariables,
    Frame,
    Variable,
    VariableCode,
    variable_status,
)
from fieldloom_rtu_edge._hart._asking import Asker, Route, parsed
from fieldloom_rtu_edge._hart._measuring import (
    ALL_BY_3,
    CURRENT_BY_2,
    DYNAMIC,
    PV_BY_1,
    Measured,
    measurement,
)

_ASSIGNMENTS = 50
_PLAIN_READS = {read.command.value: read for read in (ALL_BY_3, PV_BY_1, CURRENT_BY_2)}
_FIXED_CODES = {code.value: code for code in (*DYNAMIC, VariableCode.LOOP_CURRENT)}


def decode_burst(frame: Frame, assignments: Mapping[int, VariableCode]) -> Measured:
    """Raises `GarbledError`. A command that holds no variables gives none."""
    if frame.command in _PLAIN_READS:
        return _PLAIN_READS[frame.command].decode(frame)
    if frame.command != Command.DEVICE_VARIABLES:
        return Measured({})
    answer = parsed(DeviceVariables.parse, frame)
    variables = {
        code.name.lower(): measurement(
            code, Variable(slot.unit_code, slot.value), variable_status(slot.status)
        )
        for slot in answer.slots
        if (code := _FIXED_CODES.get(slot.code) or assignments.get(slot.code))
    }
    return Measured(variables, answer.extended_status)


async def read_assignments(asker: Asker, route: Route) -> dict[int, VariableCode]:
    """Which of a device's numbered variables are its PV, SV, TV and QV.

    A device without command 50 cannot assign them, and numbers them from 0.
    """
    unanswered = asker.unanswered
    reply = await asker.optional_reply(route, _ASSIGNMENTS)
    if asker.unanswered > unanswered:
        return {}
    numbers = range(len(DYNAMIC)) if reply is None else reply.data
    pairs = reversed(list(zip(numbers, DYNAMIC, strict=False)))
    return {number: code for number, code in pairs if number != NOT_USED}
