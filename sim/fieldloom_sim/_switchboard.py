"""What can be done to a running plant's instruments, by tag."""

from collections.abc import Iterable
from typing import NamedTuple

from fieldloom.descriptions import AnyDescription
from fieldloom.errors import FieldloomError
from fieldloom.files import nearest, quoted
from fieldloom.names import fold
from fieldloom_sim._faults import Fault
from fieldloom_sim._handheld import Handheld, apply_to_sensor, calibrator_display
from fieldloom_sim._hart._device import HartDevice
from fieldloom_sim._modbus._unit import ModbusUnit


class Instrument(NamedTuple):
    tag: str
    service: str
    """What it is for in the plant."""
    kind: str
    device: HartDevice | ModbusUnit
    description: AnyDescription


class InstrumentState(NamedTuple):
    tag: str
    service: str
    kind: str
    faults: list[str]


class Switchboard:
    def __init__(self, instruments: Iterable[Instrument]) -> None:
        self._instruments = {fold(each.tag): each for each in instruments}

    def states(self) -> list[InstrumentState]:
        return [_state(each) for each in self._instruments.values()]

    def key_in(self, tag: str, name: str, typed: str | None, now: float) -> str:
        instrument = self._find(tag)
        shown = Handheld(instrument.device, instrument.description, now).key_in(name, typed)
        return f"{instrument.tag}: {shown}"

    def calibrate(self, tag: str, apply: float | None, now: float, *, release: bool) -> str:
        instrument = self._find(tag)
        if not isinstance(device := instrument.device, HartDevice):
            raise FieldloomError(f"{instrument.tag} is no HART device, so it takes no calibrator")
        if release or apply is not None:
            apply_to_sensor(device, apply)
        return f"{instrument.tag}: {calibrator_display(device, now)}"

    def switch(self, tag: str, fault: Fault, *, on: bool) -> InstrumentState:
        instrument = self._find(tag)
        possible = instrument.device.possible_faults
        if not on:
            instrument.device.faults.discard(fault)
        elif fault in possible:
            instrument.device.faults.add(fault)
        else:
            raise FieldloomError(
                f"{instrument.tag} ({instrument.kind}) has no standard way to report {fault}.\n"
                f"Its faults are {', '.join(each for each in Fault if each in possible)}."
            )
        return _state(instrument)

    def _find(self, tag: str) -> Instrument:
        instrument = self._instruments.get(fold(tag))
        if instrument is None:
            guess = nearest(tag, [each.tag for each in self._instruments.values()])
            advice = f"did you mean {guess}?" if guess else "'fieldloom sim faults' lists them"
            raise FieldloomError(f"the simulator has no device {quoted(tag)}; {advice}")
        return instrument


def _state(instrument: Instrument) -> InstrumentState:
    faults = [fault.value for fault in Fault if fault in instrument.device.faults]
    return InstrumentState(instrument.tag, instrument.service, instrument.kind, faults)
