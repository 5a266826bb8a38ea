"""A device's status bits in plain words, each with its NAMUR NE 107 category.

The bits that name a category outright are optional, so the older bits count as well.
"""

from collections.abc import Iterator, Mapping

from fieldloom.hart._status import AdditionalStatus, DeviceStatus, ExtendedStatus
from fieldloom.health import Finding, Health

_DEVICE_STATUS: Mapping[int, Finding] = {
    DeviceStatus.MALFUNCTION: Finding(Health.FAILURE, "The device reports a malfunction"),
    DeviceStatus.CONFIGURATION_CHANGED: Finding(Health.OK, "The configuration has changed"),
    DeviceStatus.COLD_START: Finding(Health.OK, "The device has restarted"),
    DeviceStatus.MORE_STATUS: Finding(Health.OK, "The device has more status to report"),
    DeviceStatus.LOOP_CURRENT_FIXED: Finding(
        Health.FUNCTION_CHECK, "The loop current is fixed, and does not follow the process"
    ),
    DeviceStatus.LOOP_CURRENT_SATURATED: Finding(
        Health.OUT_OF_SPEC, "The loop current is saturated"
    ),
    DeviceStatus.NON_PV_OUT_OF_LIMITS: Finding(
        Health.OUT_OF_SPEC, "A variable other than the primary one is outside its limits"
    ),
    DeviceStatus.PV_OUT_OF_LIMITS: Finding(
        Health.OUT_OF_SPEC, "The primary variable is outside its limits"
    ),
}
_EXTENDED_STATUS: Mapping[int, Finding] = {
    ExtendedStatus.MAINTENANCE_REQUIRED: Finding(
        Health.MAINTENANCE, "The device needs maintenance"
    ),
    ExtendedStatus.VARIABLE_ALERT: Finding(Health.OK, "A variable is in alarm or warning"),
    ExtendedStatus.CRITICAL_POWER_FAILURE: Finding(
        Health.MAINTENANCE, "The battery or power supply is about to fail"
    ),
    ExtendedStatus.FAILURE: Finding(Health.FAILURE, "A failure has made a variable invalid"),
    ExtendedStatus.OUT_OF_SPECIFICATION: Finding(
        Health.OUT_OF_SPEC, "The device is working outside its specification"
    ),
    ExtendedStatus.FUNCTION_CHECK: Finding(
        Health.FUNCTION_CHECK, "The device is being checked or worked on"
    ),
}
_HART_7_BYTES: Mapping[int, Mapping[int, Finding]] = {
    8: {
        0x01: Finding(Health.FUNCTION_CHECK, "A variable is simulated"),
        0x02: Finding(Health.FAILURE, "The non-volatile memory is defective"),
        0x04: Finding(Health.FAILURE, "The working memory is defective"),
        0x08: Finding(Health.OK, "The watchdog has reset the device"),
        0x10: Finding(Health.OUT_OF_SPEC, "The power supply is out of range"),
        0x20: Finding(Health.OUT_OF_SPEC, "The ambient conditions are out of range"),
        0x40: Finding(Health.FAILURE, "The electronics are defective"),
        0x80: Finding(Health.OK, "The configuration is locked"),
    },
    9: {
        0x01: Finding(Health.FUNCTION_CHECK, "The status is simulated"),
        0x02: Finding(Health.FUNCTION_CHECK, "A discrete variable is simulated"),
        0x04: Finding(Health.OK, "The event queue has overflowed"),
        0x08: Finding(Health.MAINTENANCE, "The battery or power supply needs maintenance"),
    },
    10: {
        1 << bit: Finding(Health.OUT_OF_SPEC, f"Analogue channel {bit + 1} is saturated")
        for bit in range(4)
    },
    11: {
        0x01: Finding(Health.OK, "The list of sub-devices has changed"),
        0x02: Finding(Health.MAINTENANCE, "Another master of the same kind is on a loop"),
        0x04: Finding(Health.MAINTENANCE, "A sub-device is not the one expected"),
        0x08: Finding(Health.MAINTENANCE, "Two sub-devices have the same identity"),
        0x10: Finding(Health.MAINTENANCE, "Data from a sub-device is overdue"),
    },
    12: {
        0x01: Finding(Health.MAINTENANCE, "The wireless network has denied the capacity asked for"),
        0x04: Finding(Health.OK, "The device is waiting for wireless bandwidth"),
        0x08: Finding(Health.OK, "A block transfer is waiting"),
        0x10: Finding(Health.FAILURE, "The radio has failed"),
    },
    13: {
        1 << bit: Finding(Health.FUNCTION_CHECK, f"Analogue channel {bit + 1} is fixed")
        for bit in range(4)
    },
}
_EXTENDED_BYTE = 6
_MODE_BYTE = 7


def findings(
    device_status: int,
    extended_status: int | None = None,
    additional: AdditionalStatus | None = None,
    *,
    hart_revision: int,
    multidrop: bool = False,
) -> tuple[Finding, ...]:
    """Everything that the device reports, worst first.

    `extended_status`, from command 9, is added to the one in `additional`: the two are read at
    different times, and a stale copy must not hide a fault.
    """
    if multidrop:
        device_status &= 0xFF ^ DeviceStatus.LOOP_CURRENT_FIXED
    if additional is not None:
        device_status &= 0xFF ^ DeviceStatus.MORE_STATUS
    found = list(_named(device_status, _DEVICE_STATUS))
    if hart_revision >= 6:
        extended = (extended_status or 0) | ((additional and additional.extended_status) or 0)
        found += _named(extended, _EXTENDED_STATUS)
    if additional is not None:
        found += _additional(additional.data, hart_revision)
    return tuple(sorted(found, key=lambda finding: -finding.health))


def _named(byte: int, meanings: Mapping[int, Finding]) -> Iterator[Finding]:
    return (finding for bit, finding in meanings.items() if byte & bit)


def _additional(data: bytes, hart_revision: int) -> Iterator[Finding]:
    for index, byte in enumerate(data):
        if hart_revision >= 6 and index in (_EXTENDED_BYTE, _MODE_BYTE):
            continue
        # Before HART 7 these bytes had other uses, so to name their bits would be a guess.
        meanings = _HART_7_BYTES.get(index, {}) if hart_revision >= 7 else {}
        yield from _named(byte, meanings)
        if bits := [str(bit) for bit in range(8) if byte >> bit & 1 and 1 << bit not in meanings]:
            kind = "Additional" if meanings else "Device-specific"
            which = f"bit {bits[0]}" if len(bits) == 1 else f"bits {', '.join(bits)}"
            yield Finding(Health.OK, f"{kind} status byte {index} has {which} set")
