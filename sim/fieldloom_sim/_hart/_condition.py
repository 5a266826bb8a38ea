"""What a HART device measures and reports at one moment, given its faults."""

from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

from fieldloom import hart
from fieldloom.hart import DeviceStatus, ExtendedStatus
from fieldloom_sim._faults import Fault
from fieldloom_sim._hart._conversions import convert
from fieldloom_sim._signals import Signal

GOOD, FIXED, POOR, BAD = 0xC0, 0x80, 0x40, 0x00
LOW, HIGH, CONSTANT = 0x10, 0x20, 0x30
EXTENDED_BYTE = 6

# The currents are those of NAMUR NE 43.
_LOWEST_MA, _HIGHEST_MA, _ALARM_MA = 3.8, 20.5, 3.6
_PARKED_MA, _LOOP_TEST_MA = 4.0, 12.0
_ADDITIONAL_SIZES = {5: 6, 6: 8, 7: 14}
_ELECTRONICS_DEFECT, _AMBIENT_OUT_OF_RANGE, _BATTERY_LOW = (8, 0x40), (8, 0x20), (9, 0x08)


class Wiring(Enum):
    LOOP = auto()
    """The 4 to 20 mA current follows the PV."""
    MULTIDROP = auto()
    WIRELESS = auto()
    ETHERNET = auto()


@dataclass(slots=True)
class Measurement:
    """One device variable. A device's first four are its PV, SV, TV and QV."""

    source: float | Signal | None
    unit: str = "%"
    classification: int = 0
    status: int = GOOD
    shown_in: str | None = None
    """The unit that command 44 has chosen. The source stays in `unit`."""
    error: float = 0
    """What the sensor adds to the truth, until a zero trim."""
    applied: float | None = None
    """What a calibrator gives the sensor in place of the source."""

    def read(self, now: float) -> hart.Slot:
        value = self.source(now) if callable(self.source) else self.source
        value = value if self.applied is None else self.applied
        unit = self.shown_in or self.unit
        value = None if value is None else convert(value + self.error, self.unit, unit)
        return hart.Slot(0, self.classification, hart.unit_code(unit), value, self.status)


class Range(NamedTuple):
    """The PV at 4 and at 20 mA."""

    lower: float
    upper: float
    sensor: tuple[float, float] | None = None

    @property
    def limits(self) -> tuple[float, float]:
        """What the sensor can measure: unless given, half a span beyond each end."""
        low, high = sorted((self.lower, self.upper))
        return self.sensor or (low - (high - low) / 2, high + (high - low) / 2)


class Condition:
    def __init__(
        self,
        slots: Sequence[hart.Slot],
        faults: Set[Fault],
        revision: int,
        wiring: Wiring,
        pv_range: Range,
        fixed_ma: float | None = None,
    ) -> None:
        self.slots = list(slots)
        self.device_status = 0
        self.additional = bytearray(_ADDITIONAL_SIZES[revision])
        self.percent: float | None = None
        self.milliamps: float | None = None
        self.loop_status = GOOD
        self._revision = revision
        if Fault.NO_VALUE in faults:
            self.slots = [replace(slot, value=None) for slot in slots]
        self.slots = [replace(s, status=BAD) if s.value is None else s for s in self.slots]
        self._follow_pv(wiring, pv_range)
        if fixed_ma is not None and wiring is Wiring.LOOP:
            self._fix_current(fixed_ma)
        self._show(faults, wiring)

    @property
    def extended_status(self) -> int:
        return self.additional[EXTENDED_BYTE] if self._revision >= 6 else 0

    def set_bits(self, index: int, bits: int) -> None:
        """In the reply to command 48, which grows if it must."""
        self.additional += bytes(max(0, index + 1 - len(self.additional)))
        self.additional[index] |= bits
        if bits:
            self.device_status |= DeviceStatus.MORE_STATUS

    def _follow_pv(self, wiring: Wiring, pv_range: Range) -> None:
        if wiring is Wiring.MULTIDROP:
            self._fix_current(_PARKED_MA)
        pv = self.slots[0].value
        if pv is None:
            return
        lowest, highest = pv_range.limits
        if not lowest <= pv <= highest:
            self.device_status |= DeviceStatus.PV_OUT_OF_LIMITS
            self._doubt_pv(POOR | (LOW if pv < lowest else HIGH))
        self.percent = 100 * (pv - pv_range.lower) / (pv_range.upper - pv_range.lower)
        if wiring is Wiring.LOOP:
            wanted = 4 + 0.16 * self.percent
            self.milliamps = min(max(wanted, _LOWEST_MA), _HIGHEST_MA)
            if self.milliamps != wanted:
                self.device_status |= DeviceStatus.LOOP_CURRENT_SATURATED
                self.loop_status = POOR | (LOW if wanted < _LOWEST_MA else HIGH)

    def _show(self, faults: Set[Fault], wiring: Wiring) -> None:
        """Before HART 7 there were no bits for NE 107's categories, except for maintenance."""
        hart_7 = self._revision >= 7
        if Fault.MAINTENANCE in faults and self._revision >= 6:
            self.set_bits(EXTENDED_BYTE, ExtendedStatus.MAINTENANCE_REQUIRED)
            if hart_7 and wiring is Wiring.WIRELESS:
                self.set_bits(*_BATTERY_LOW)
        if Fault.OUT_OF_SPEC in faults:
            self._doubt_pv(POOR)
            if hart_7:
                self.set_bits(EXTENDED_BYTE, ExtendedStatus.OUT_OF_SPECIFICATION)
                self.set_bits(*_AMBIENT_OUT_OF_RANGE)
            else:
                self.device_status |= DeviceStatus.PV_OUT_OF_LIMITS
        if Fault.FUNCTION_CHECK in faults:
            if hart_7:
                self.set_bits(EXTENDED_BYTE, ExtendedStatus.FUNCTION_CHECK)
            if wiring is Wiring.LOOP:
                self._fix_current(_LOOP_TEST_MA)
        if Fault.MALFUNCTION in faults:
            self.device_status |= DeviceStatus.MALFUNCTION
            self.slots = [replace(slot, status=BAD) for slot in self.slots]
            if wiring is Wiring.LOOP:
                self.milliamps, self.loop_status = _ALARM_MA, BAD
            if hart_7:
                self.set_bits(EXTENDED_BYTE, ExtendedStatus.FAILURE)
                self.set_bits(*_ELECTRONICS_DEFECT)

    def _doubt_pv(self, status: int) -> None:
        if self.slots[0].status >= GOOD:
            self.slots[0] = replace(self.slots[0], status=status)

    def _fix_current(self, milliamps: float) -> None:
        self.device_status &= 0xFF ^ DeviceStatus.LOOP_CURRENT_SATURATED
        self.device_status |= DeviceStatus.LOOP_CURRENT_FIXED
        self.milliamps, self.loop_status = milliamps, FIXED | CONSTANT
