"""A multiplexer or WirelessHART gateway: a HART 7 device with others behind it."""

from collections.abc import Iterable
from dataclasses import InitVar, dataclass, field, replace
from typing import NamedTuple

from fieldloom import hart
from fieldloom.hart import Command, Frame, ResponseCode
from fieldloom_sim._hart._condition import Condition, Measurement, Wiring
from fieldloom_sim._hart._device import Answer, HartDevice
from fieldloom_sim._hart._reads import RefusedError

CHANNELS_PER_CARD = 16
MAX_SUB_DEVICES = 250 * CHANNELS_PER_CARD

_ITSELF = 251
_LIST_CHANGED = (11, 0x01)


class Place(NamedTuple):
    card: int
    channel: int


@dataclass(eq=False, kw_only=True)
class HartGateway(HartDevice):
    """Lists its sub-devices by commands 74 and 84, and reaches them by 77 or by their address."""

    devices: InitVar[Iterable[HartDevice]] = ()
    measurements: list[Measurement] = field(default_factory=lambda: [Measurement(31.0, "degC", 64)])
    wiring: Wiring = Wiring.ETHERNET
    wireless: bool = False
    """All sub-devices then share one channel. On a multiplexer each has its own."""
    routes: bool = True
    """Whether a frame with a sub-device's own long address gets through, without command 77."""
    silence_code: int | None = None
    """The response code that it gives in place of a silent sub-device. None keeps the silence."""

    def __post_init__(self, devices: Iterable[HartDevice]) -> None:
        super().__post_init__()
        self._listed: list[tuple[HartDevice, Place]] = []
        self._by_address: dict[hart.Address, tuple[HartDevice, Place]] = {}
        for device in devices:
            self.add(device)
        self._list_changed = False

    @property
    def sub_devices(self) -> list[HartDevice]:
        return [device for device, _ in self._listed]

    def add(self, device: HartDevice) -> None:
        """On the first free channel. Its address must not change while it is here."""
        if device.address in self._by_address or device.address == self.address:
            raise ValueError(f"{self.tag} already has a device with the address {device.address}")
        if len(self._listed) >= MAX_SUB_DEVICES:
            raise ValueError(f"a gateway takes at most {MAX_SUB_DEVICES} sub-devices")
        place = Place(0, 0)
        if not self.wireless:
            taken = {card * CHANNELS_PER_CARD + channel for _, (card, channel) in self._listed}
            free = next(number for number in range(MAX_SUB_DEVICES) if number not in taken)
            place = Place(*divmod(free, CHANNELS_PER_CARD))
        self._listed.append((device, place))
        self._by_address[device.address] = device, place
        self._list_changed = True

    def remove(self, device: HartDevice) -> None:
        """The indexes of those after it move down, but their channels stay."""
        self._listed.remove(self._by_address.pop(device.address))
        self._list_changed = True

    def identity(self, extended_status: int = 0) -> hart.Identity:
        flags = hart.IdentityFlag.PROTOCOL_BRIDGE | hart.IdentityFlag.RADIO * self.wireless
        profile = hart.Profile.WIRELESS_GATEWAY if self.wireless else hart.Profile.HART_IP_IO_SYSTEM
        return replace(super().identity(extended_status), flags=flags, profile=profile)

    def reaches(self, request: Frame) -> bool:
        return self.hears(request) or self._routed_to(request) is not None

    def answer(self, request: Frame, now: float) -> Answer | None:
        device = None if self.hears(request) else self._routed_to(request)
        if device is None:
            return super().answer(request, now)
        answer = device.answer(request, now)
        if answer is None and self.silence_code is not None:
            answer = Answer(request.reply(response_code=self.silence_code))
        return self._on_the_wire(answer)

    def _routed_to(self, request: Frame) -> HartDevice | None:
        if not self.routes:
            return None
        if request.address == hart.BROADCAST:
            return next((device for device, _ in self._listed if device.hears(request)), None)
        device, _ = self._by_address.get(request.address, (None, None))
        return device

    def _condition(self, now: float) -> Condition:
        condition = super()._condition(now)
        if self._list_changed:
            condition.set_bits(*_LIST_CHANGED)
        return condition

    def _run(self, request: Frame, condition: Condition, now: float) -> Answer | None:
        try:
            match request.command:
                case Command.IO_CAPABILITIES:
                    self._list_changed = False
                    data = self._capabilities().encode()
                case Command.SUB_DEVICE_SUMMARY:
                    data = self._summary(hart.SubDeviceSummary.parse_request(request.data)).encode()
                case Command.RELAY:
                    return self._relay(request, condition, now)
                case _:
                    return super()._run(request, condition, now)
        except hart.MalformedError:
            raise RefusedError(ResponseCode.TOO_FEW_BYTES) from None
        return Answer(request.reply(data, device_status=condition.device_status))

    def _capabilities(self) -> hart.IoCapabilities:
        cards = 1 + max((place.card for _, place in self._listed), default=0)
        channels, per_channel = (1, 250) if self.wireless else (CHANNELS_PER_CARD, 1)
        return hart.IoCapabilities(cards, channels, per_channel, 1 + len(self._listed), 2, 1, 3)

    def _summary(self, index: int) -> hart.SubDeviceSummary:
        if index > len(self._listed):
            raise RefusedError(ResponseCode.INVALID_SELECTION)
        device, place = self._listed[index - 1] if index else (self, Place(_ITSELF, _ITSELF))
        identity = device.identity()
        return hart.SubDeviceSummary(
            index=index,
            card=place.card,
            channel=place.channel,
            manufacturer_id=identity.manufacturer_id,
            expanded_device_type=identity.expanded_device_type,
            device_id=identity.device_id,
            hart_revision=identity.hart_revision,
            long_tag=device.tag if device.revision >= 6 else device.label.tag,
            device_revision=identity.device_revision,
            profile=identity.profile,
            private_label=identity.private_label,
        )

    def _relay(self, request: Frame, condition: Condition, now: float) -> Answer | None:
        relayed = hart.RelayRequest.parse(request.data)
        place = Place(relayed.card, relayed.channel)
        known = self._by_address.get(relayed.frame.address)
        candidates = (each for each, at in ([known] if known else self._listed) if at == place)
        device = next((each for each in candidates if each.hears(relayed.frame)), None)
        if device is None:
            raise RefusedError(ResponseCode.INVALID_SELECTION)
        inner = device.answer(relayed.frame, now)
        if inner is None:
            if self.silence_code is None:
                return None
            raise RefusedError(self.silence_code)
        if inner.garbage is None:
            data = hart.RelayReply(*place, inner.frame).encode()
        else:
            data = bytes(place) + inner.garbage
        return Answer(request.reply(data, device_status=condition.device_status), inner.delay)
