"""A technician at the device: its keypad or a handheld, and a calibrator.

The handheld is a second master. It sends the same commands as any host, so the device checks them
and counts them as it would any other.
"""

import math
from collections.abc import Iterable

from fieldloom import hart
from fieldloom.descriptions import AnyDescription, Held, ReplyError, values_of
from fieldloom.errors import FieldloomError
from fieldloom.files import nearest, quoted
from fieldloom.modbus import WRITE_FUNCTIONS, Write
from fieldloom.v1 import rtu_pb2 as pb
from fieldloom_sim._hart._conversions import convert
from fieldloom_sim._hart._device import HartDevice
from fieldloom_sim._modbus._unit import READ_REQUEST, ModbusUnit

_SWITCH = "write_protect"


class Handheld:
    def __init__(
        self, device: HartDevice | ModbusUnit, description: AnyDescription, now: float
    ) -> None:
        self._device = device
        self._description = description
        self._now = now

    def key_in(self, name: str, typed: str | None) -> str:
        """Sets a parameter, or with `None` only reads it. Returns what it then holds, in words."""
        description, device = self._description, self._device
        if (parameter := description.parameter(name)) is None:
            guess = nearest(name, [*description.expand(name), *self._names()])
            advice = f"; did you mean {guess}?" if guess else ""
            raise FieldloomError(f"{description.model} has no parameter {quoted(name)}{advice}")
        name = parameter.name
        if typed is not None and name == _SWITCH and isinstance(device, HartDevice):
            # No command sets it: it is a switch under the cover.
            device.write_protected = parameter.check(typed, {}) == "on"
            device.note_change()
        elif typed is not None:
            values = values_of(self._read(description.needs([name])))
            if not (access := parameter.access(values)).writable:
                raise FieldloomError(f"{name}: {access.why_not}")
            settings = {name: parameter.check(typed, values)}
            for write in description.plan_writes(settings):
                answer = self._exchange(write.request(settings, self._read(write.read_first)))
                if not (verdict := write.verdicts(answer)[name]).taken:
                    raise FieldloomError(f"{name}: {verdict.words}")
        held = self._read([name]).get(name)
        if held is None or held.value is None:
            return f"{name} has no value"
        shown = str(held.value).lower() if isinstance(held.value, bool) else held.value
        return f"{name} = {shown} {held.unit}".rstrip()

    def _names(self) -> list[str]:
        return [each.name for each in self._description.parameters]

    def _read(self, names: Iterable[str]) -> dict[str, Held]:
        held: dict[str, Held] = {}
        for read in self._description.plan_reads(names):
            try:
                held |= read.decode(self._exchange(read.request()))
            except ReplyError as error:
                if not error.unsupported:
                    raise FieldloomError(f"the device cannot be read: {error}") from None
        return self._description.with_units(held)

    def _exchange(self, request: pb.TunnelRequest) -> pb.TunnelResponse:
        response = pb.TunnelResponse(outcome=pb.TUNNEL_OUTCOME_ANSWERED)
        if isinstance(device := self._device, HartDevice):
            asked = request.hart
            frame = hart.Frame.request(device.address, asked.command, asked.data, primary=False)
            if (answer := device.answer(frame, self._now)) is None or answer.garbage is not None:
                return pb.TunnelResponse(cause="it gives no usable answer")
            response.hart.response_code = answer.frame.response_code
            response.hart.data = answer.frame.data
        else:
            wanted = request.modbus
            if wanted.function in WRITE_FUNCTIONS:
                pdu = Write(wanted.function, wanted.offset, wanted.count, wanted.payload).encode()
            else:
                pdu = READ_REQUEST.pack(wanted.function, wanted.offset, wanted.count)
            reply = device.at_the_panel(pdu, self._now)
            response.modbus.exception = reply[1] if reply[0] & 0x80 else 0
            response.modbus.payload = reply[2:]
        return response


def apply_to_sensor(device: HartDevice, value: float | None) -> None:
    """`value` is in the PV's present unit. With `None`, the sensor has the process again."""
    if value is not None and not (math.isfinite(value) and abs(value) < 1e9):
        raise FieldloomError("expected a value between -1e9 and 1e9")
    pv = device.measurements[0]
    pv.applied = None if value is None else convert(value, device.pv_unit, pv.unit)


def calibrator_display(device: HartDevice, now: float) -> str:
    pv, unit = device.measurements[0], device.pv_unit
    sensor = (
        "the process" if pv.applied is None else f"{convert(pv.applied, pv.unit, unit):g} {unit}"
    )
    milliamps = device.metered_current(now)
    loop = "there is no loop current" if milliamps is None else f"the loop has {milliamps:.3f} mA"
    return f"the sensor has {sensor}, and {loop}"
