"""Which commands give a device's variables with the truest status, and how to read the replies."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fieldloom.hart import (
    NOT_USED,
    Command,
    DeviceVariables,
    DynamicVariables,
    Frame,
    LoopConfiguration,
    LoopCurrent,
    Variable,
    VariableCode,
    implied_status,
    unit_text,
    variable_status,
)
from fieldloom.readings import NO_VALUE, Quality, Status
from fieldloom_rtu_edge._failures import GarbledError
from fieldloom_rtu_edge._hart._asking import Asker, Route, parsed

DYNAMIC = (VariableCode.PV, VariableCode.SV, VariableCode.TV, VariableCode.QV)
_CURRENT = VariableCode.LOOP_CURRENT


class Measurement(NamedTuple):
    value: float | None
    unit: str | None
    """`None` where the device marks the variable as not used."""
    status: Status


class Measured(NamedTuple):
    variables: dict[str, Measurement]
    """By parameter name."""
    extended_status: int | None = None


@dataclass(frozen=True)
class VariableRead:
    """One command, and the variables that its reply holds, in order."""

    command: Command
    variables: tuple[VariableCode, ...]
    data: bytes = b""

    def decode(self, reply: Frame) -> Measured:
        if self.command is Command.DEVICE_VARIABLES:
            answer = parsed(DeviceVariables.parse, reply)
            slots = {
                code.name.lower(): measurement(
                    code, Variable(slot.unit_code, slot.value), variable_status(slot.status)
                )
                for code, slot in zip(self.variables, answer.slots, strict=False)
            }
            return Measured(slots, answer.extended_status)
        if self.command is Command.DYNAMIC_VARIABLES:
            dynamic = parsed(DynamicVariables.parse, reply)
            sent = dict(zip(DYNAMIC, dynamic.variables, strict=False))
            sent[_CURRENT] = Variable(NOT_USED, dynamic.milliamps)
        elif self.command is Command.PRIMARY_VARIABLE:
            sent = {VariableCode.PV: parsed(Variable.parse, reply)}
        else:
            sent = {_CURRENT: Variable(NOT_USED, parsed(LoopCurrent.parse, reply).milliamps)}
        return Measured(
            {
                code.name.lower(): measurement(
                    code, sent[code], implied_status(reply.device_status, code)
                )
                for code in self.variables
                if code in sent
            }
        )


def measurement(code: VariableCode, variable: Variable, status: Status) -> Measurement:
    if variable.value is None and status.quality is not Quality.BAD:
        status = NO_VALUE
    if code is _CURRENT:
        return Measurement(variable.value, "mA", status)
    unused = variable.unit_code == NOT_USED and variable.value is None
    return Measurement(variable.value, None if unused else unit_text(variable.unit_code), status)


ALL_BY_3 = VariableRead(Command.DYNAMIC_VARIABLES, (*DYNAMIC, _CURRENT))
PV_BY_1 = VariableRead(Command.PRIMARY_VARIABLE, (VariableCode.PV,))
CURRENT_BY_2 = VariableRead(Command.LOOP_CURRENT, (_CURRENT,))
_CURRENT_BY_3 = VariableRead(Command.DYNAMIC_VARIABLES, (_CURRENT,))


class Trial(NamedTuple):
    """A read that works on a device, with the reply that showed it."""

    read: VariableRead
    reply: Frame
    measured: Measured


async def choose_reads(asker: Asker, route: Route, hart_revision: int) -> list[Trial]:
    """Command 9 where it works, since only it says that one variable has failed; else 3, or 1."""
    plain = await _try(asker, route, ALL_BY_3)
    if hart_revision >= 6 and (best := await _with_status(asker, route, hart_revision, plain)):
        if _CURRENT in best.read.variables or plain is None:
            return [best]
        current = Trial(_CURRENT_BY_3, plain.reply, _CURRENT_BY_3.decode(plain.reply))
        return [best, current]
    if plain is not None:
        return [plain]
    return [trial for read in (PV_BY_1, CURRENT_BY_2) if (trial := await _try(asker, route, read))]


async def is_multidrop(asker: Asker, route: Route, hart_revision: int) -> bool:
    if hart_revision < 6:
        return False
    loop = await asker.optional(route, Command.LOOP_CONFIGURATION, LoopConfiguration.parse)
    return loop is not None and loop.multidrop


async def _with_status(
    asker: Asker, route: Route, hart_revision: int, plain: Trial | None
) -> Trial | None:
    known = {} if plain is None else plain.measured.variables
    dynamic = tuple(code for code in DYNAMIC if plain is None or code.name.lower() in known)
    if hart_revision >= 7:
        codes = (*dynamic, _CURRENT)
        read = VariableRead(Command.DEVICE_VARIABLES, codes, DeviceVariables.request(codes))
        trial = await _try(asker, route, read)
        if trial is not None and _agrees(trial, known, dynamic, values_too=False):
            if "loop_current" in trial.measured.variables:
                return trial
            # It has fewer slots than that.
            shorter = VariableRead(read.command, dynamic, DeviceVariables.request(dynamic))
            return trial._replace(read=shorter)
    if plain is None:
        return None
    # Simple devices number their dynamic variables from 0. Command 3 shows whether this one does.
    numbers = DeviceVariables.request(range(len(dynamic)))
    trial = await _try(asker, route, VariableRead(Command.DEVICE_VARIABLES, dynamic, numbers))
    return trial if trial and _agrees(trial, known, dynamic, values_too=True) else None


def _agrees(
    trial: Trial,
    known: dict[str, Measurement],
    dynamic: tuple[VariableCode, ...],
    *,
    values_too: bool,
) -> bool:
    """Whether command 9 gave the same variables as command 3 did a moment before."""
    for name in (code.name.lower() for code in dynamic):
        new, old = trial.measured.variables.get(name), known.get(name)
        if old is None:
            continue
        if new is None or new.unit != old.unit:
            return False
        if values_too and new.value is not None and old.value is not None:
            # Where the unit does not tell two variables apart, the value must.
            nearest = min(
                abs(other.value - new.value)
                for other in known.values()
                if other.unit == old.unit and other.value is not None
            )
            if abs(old.value - new.value) > nearest:
                return False
            if not math.isclose(new.value, old.value, rel_tol=0.05, abs_tol=1e-6):
                return False
    return True


async def _try(asker: Asker, route: Route, read: VariableRead) -> Trial | None:
    reply = await asker.optional_reply(route, read.command, read.data)
    try:
        return None if reply is None else Trial(read, reply, read.decode(reply))
    except GarbledError:
        return None
