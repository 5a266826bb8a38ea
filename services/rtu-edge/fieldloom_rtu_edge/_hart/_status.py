"""What a HART device says of itself, gathered from every reply."""

from fieldloom.clock import now_us
from fieldloom.descriptions import HartDescription
from fieldloom.hart import AdditionalStatus, DeviceStatus, findings
from fieldloom_rtu_edge._device import Device

_MOMENTARY = DeviceStatus.COLD_START | DeviceStatus.CONFIGURATION_CHANGED


class StatusKeeper:
    """Keeps a device's entry in step. The host decides when command 48 is worth its time."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._extended: int | None = None
        self._state: tuple[int, int | None] | None = None
        self.multidrop: bool | None = None
        """`None` until there is reason to ask."""

    def note(self, status_byte: int) -> None:
        state = (status_byte, self._extended)
        if state == self._state:
            return
        device, before = self._device, self._state
        self._state = state
        device.set_status_byte(status_byte, now_us())
        if not status_byte & DeviceStatus.MORE_STATUS:
            device.set_details(b"", 0, wanted=False)
        elif before is None or (before[0] ^ status_byte) & ~_MOMENTARY or before[1] != state[1]:
            device.set_details(device.details, device.details_us, wanted=True)
        self.report()

    def note_extended(self, extended: int | None) -> None:
        if extended != self._extended:
            self._extended = extended
            if self._state is not None:
                self.note(self._state[0])

    def want_details(self) -> None:
        """Command 48 has failed for now. What it last said stands."""
        device = self._device
        if (device.status_byte or 0) & DeviceStatus.MORE_STATUS:
            device.set_details(device.details, device.details_us, wanted=True)

    def note_details(self, details: bytes) -> None:
        """The reply to command 48; empty where the device does not have that."""
        device = self._device
        if (device.status_byte or 0) & DeviceStatus.MORE_STATUS:
            device.set_details(details, now_us(), wanted=False)
            self.report()
        elif any(details):
            # The bit has gone again, so nothing would say when this ends. It is news, once.
            self.report(details)
            self.report()

    def report(self, details: bytes = b"") -> None:
        device = self._device
        details = details or device.details
        hart, description = device.nameplate.hart, device.description
        explain = description.findings if isinstance(description, HartDescription) else findings
        # Until it is known whether a fixed current is normal here, it is not called a fault.
        multidrop = self.multidrop is not False
        device.report(
            StatusKeeper,
            explain(
                device.status_byte or 0,
                self._extended,
                AdditionalStatus.parse(details) if details else None,
                hart_revision=hart.hart_revision if hart else 5,
                multidrop=multidrop,
            ),
        )

    def reset(self) -> None:
        """For another device in this one's place."""
        self._extended = self._state = self.multidrop = None
        self._device.set_details(b"", 0, wanted=False)
        self._device.report(StatusKeeper, ())
