"""A sub-device's identity and status, from what is stored of it.

HART has no way to say "this is the last that was heard". So a device that nobody vouches for is
shown with the one bit that every revision takes to mean "do not use": the malfunction bit.
"""

from fieldloom.hart import AdditionalStatus, DeviceStatus, ExtendedStatus
from fieldloom.v1 import devices_pb2 as pb

_IDENTITY_EXTENDED_BYTE = 16
_EXTENDED_BYTE = 6
_STALE_DATA_BYTE, _STALE_DATA = 11, 0x10
_FULL_DETAILS = 25

_CATEGORIES = {
    pb.HEALTH_MAINTENANCE: ExtendedStatus.MAINTENANCE_REQUIRED,
    pb.HEALTH_OUT_OF_SPEC: ExtendedStatus.OUT_OF_SPECIFICATION,
    pb.HEALTH_FUNCTION_CHECK: ExtendedStatus.FUNCTION_CHECK,
    pb.HEALTH_FAILURE: ExtendedStatus.FAILURE,
}


def is_current(status: pb.DeviceStatus) -> bool:
    """An unknown health is no bar: a newly found device has it while its reads are chosen."""
    return (
        status.link == pb.LINK_ANSWERING
        and not status.old
        and status.HasField("status_byte")
        and status.health != pb.HEALTH_UNREACHABLE
    )


def status_byte(device: pb.Device) -> int:
    byte = device.status.status_byte & 0xFF
    if is_current(device.status):
        return byte
    if device.hart.hart_revision >= 7:
        byte |= DeviceStatus.MORE_STATUS
    return byte | DeviceStatus.MALFUNCTION


def identity(device: pb.Device) -> bytes:
    """The data for command 0. Empty if the device has never given it."""
    data = bytearray(device.hart.reply)
    if device.hart.hart_revision >= 6 and len(data) > _IDENTITY_EXTENDED_BYTE:
        # The stored byte tells how the device was on the day that it was identified.
        data[_IDENTITY_EXTENDED_BYTE] = _extended_status(device)
    return bytes(data)


def details(device: pb.Device) -> bytes | None:
    """The data for command 48. `None` where only the device can tell."""
    status = device.status
    if is_current(status):
        return status.details if status.details and not status.details_wanted else None
    if device.hart.hart_revision < 7:
        return status.details or None
    data = bytearray(status.details.ljust(_FULL_DETAILS, b"\0"))
    data[_EXTENDED_BYTE] |= ExtendedStatus.FAILURE
    data[_STALE_DATA_BYTE] |= _STALE_DATA
    return bytes(data)


def _extended_status(device: pb.Device) -> int:
    status = device.status
    category = _CATEGORIES.get(status.health, 0) if is_current(status) else ExtendedStatus.FAILURE
    if device.hart.hart_revision < 7:
        category &= ExtendedStatus.MAINTENANCE_REQUIRED
    return category | (AdditionalStatus(status.details).extended_status or 0)
