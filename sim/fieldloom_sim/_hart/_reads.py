"""The universal read commands. A new command is one function and one line in `READS`."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

from fieldloom import hart
from fieldloom.hart import Command, ResponseCode, VariableCode
from fieldloom_sim._hart._condition import BAD, CONSTANT, Condition, Wiring

if TYPE_CHECKING:
    from fieldloom_sim._hart._device import HartDevice

_DAY_S = 86_400
_ASSIGNMENTS = 50
_CLASS_CURRENT = 84
_ALARM_LOW = 1
_MILLIAMPS, _PERCENT = hart.unit_code("mA"), hart.unit_code("%")
_NO_SUCH_VARIABLE = hart.Slot(0, 0, hart.NOT_USED, None, BAD | CONSTANT)


class RefusedError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


class Result(NamedTuple):
    data: bytes
    code: int = ResponseCode.SUCCESS


class _Data(Protocol):
    def encode(self) -> bytes: ...


Read: TypeAlias = Callable[["HartDevice", Condition, bytes, float], Result]


def _plain(read: Callable[["HartDevice", Condition], _Data]) -> Read:
    """For a command whose request has no data, and which cannot fail."""
    return lambda device, condition, _data, _now: Result(read(device, condition).encode())


def _dynamic(condition: Condition) -> tuple[hart.Variable, ...]:
    return tuple(hart.Variable(slot.unit_code, slot.value) for slot in condition.slots[:4])


def _device_variables(device: "HartDevice", at: Condition, codes: bytes, now: float) -> Result:
    if not codes:
        raise RefusedError(ResponseCode.TOO_FEW_BYTES)
    known = dict(enumerate(at.slots))
    room, ticks = 4, None
    if device.revision >= 7:
        room, ticks = 8, int(now % _DAY_S * hart.TICKS_PER_SECOND)
        known |= dict(enumerate(at.slots[:4], start=VariableCode.PV))
        known[VariableCode.PERCENT_OF_RANGE] = hart.Slot(
            0, 0, _PERCENT, at.percent, at.slots[0].status
        )
        if device.wiring in (Wiring.LOOP, Wiring.MULTIDROP):
            status = BAD if at.milliamps is None else at.loop_status
            known[VariableCode.LOOP_CURRENT] = hart.Slot(
                0, _CLASS_CURRENT, _MILLIAMPS, at.milliamps, status
            )
    if known.keys().isdisjoint(codes[:room]):
        raise RefusedError(ResponseCode.INVALID_SELECTION)
    slots = tuple(replace(known.get(code, _NO_SUCH_VARIABLE), code=code) for code in codes[:room])
    reply = hart.DeviceVariables(at.extended_status, slots, ticks)
    return Result(reply.encode(), ResponseCode.TRUNCATED if len(codes) > room else 0)


def _loop_configuration(device: "HartDevice", _: Condition) -> hart.LoopConfiguration:
    return hart.LoopConfiguration(device.poll_address, device.wiring is Wiring.LOOP)


def _classifications(_: "HartDevice", at: Condition) -> hart.Classifications:
    return hart.Classifications(*(slot.classification for slot in at.slots[:4]))


def _transducer(device: "HartDevice", at: Condition) -> hart.Transducer:
    lowest, highest = device.range.limits
    unit = at.slots[0].unit_code
    return hart.Transducer(device.device_id, unit, highest, lowest, (highest - lowest) / 100)


def _output(device: "HartDevice", at: Condition) -> hart.Output:
    hart_5 = device.revision < 6
    return hart.Output(
        alarm_code=_ALARM_LOW if device.wiring is Wiring.LOOP else hart.NOT_USED,
        unit_code=at.slots[0].unit_code,
        lower_range=device.pv_range[0],
        upper_range=device.pv_range[1],
        damping_s=device.damping_s,
        write_protect_code=device.write_protected,
        private_label=device.manufacturer_id if device.revision < 7 else hart.NOT_USED,
        channel_flags=None if hart_5 else 0,
    )


def _assignments(device: "HartDevice", _at: Condition, _data: bytes, _now: float) -> Result:
    return Result(bytes(n if n < len(device.measurements) else hart.NOT_USED for n in range(4)))


def _additional_status(device: "HartDevice", at: Condition, _data: bytes, now: float) -> Result:
    if now < device.testing_until:
        raise RefusedError(ResponseCode.BUSY)
    return Result(hart.AdditionalStatus(bytes(at.additional)).encode())


_identity = _plain(lambda device, at: device.identity(at.extended_status))

READS: dict[int, tuple[int, Read]] = {
    # Command: the first HART revision that has it, and how it is answered.
    Command.IDENTITY: (5, _identity),
    Command.PRIMARY_VARIABLE: (5, _plain(lambda _, at: _dynamic(at)[0])),
    Command.LOOP_CURRENT: (5, _plain(lambda _, at: hart.LoopCurrent(at.milliamps, at.percent))),
    Command.DYNAMIC_VARIABLES: (
        5,
        _plain(lambda _, at: hart.DynamicVariables(at.milliamps, _dynamic(at))),
    ),
    Command.LOOP_CONFIGURATION: (6, _plain(_loop_configuration)),
    Command.CLASSIFICATIONS: (6, _plain(_classifications)),
    Command.DEVICE_VARIABLES: (6, _device_variables),
    Command.IDENTITY_BY_TAG: (5, _identity),
    Command.MESSAGE: (5, _plain(lambda device, _: hart.DeviceMessage(device.message))),
    Command.TAG_DESCRIPTOR_DATE: (5, _plain(lambda device, _: device.label)),
    Command.TRANSDUCER: (5, _plain(_transducer)),
    Command.OUTPUT: (5, _plain(_output)),
    Command.ASSEMBLY_NUMBER: (5, _plain(lambda device, _: hart.AssemblyNumber(device.assembly))),
    Command.LONG_TAG: (6, _plain(lambda device, _: hart.LongTag(device.tag))),
    Command.IDENTITY_BY_LONG_TAG: (6, _identity),
    Command.ADDITIONAL_STATUS: (5, _additional_status),
    _ASSIGNMENTS: (5, _assignments),
}
