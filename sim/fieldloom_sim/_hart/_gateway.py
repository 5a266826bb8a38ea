"""A multiplexer or WirelessHART gateway: a HART 7 device with others behind it."""

from collections import Counter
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

RETRIES = 3
TURNAROUND_S = 0.05
"""How long a device thinks before it answers. Real ones take up to 257 ms."""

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
    devices_per_loop: int = 1
    """How many sub-devices share a multiplexer's channel, as a multidrop loop."""
    real_timing: bool = False
    """An exchange then takes what it does at 1200 bit/s, and each loop carries one at a time."""

    def __post_init__(self, devices: Iterable[HartDevice]) -> None:
        super().__post_init__()
        self._listed: list[tuple[HartDevice, Place]] = []
        self._by_address: dict[hart.Address, tuple[HartDevice, Place]] = {}
        self._free_at: dict[Place, float] = {}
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
            taken = Counter(card * CHANNELS_PER_CARD + at for _, (card, at) in self._listed)
            free = next(n for n in range(MAX_SUB_DEVICES) if taken[n] < self.devices_per_loop)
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
        answer, delay = self._ask(device, request, now)
        if answer is None and self.silence_code is not None:
            answer = Answer(request.reply(response_code=self.silence_code))
        return self._on_the_wire(answer and answer._replace(delay=delay))

    def _ask(self, device: HartDevice, request: Frame, now: float) -> tuple[Answer | None, float]:
        """A sub-device's answer, and how long it takes to have it or to give up."""
        answer = device.answer(request, now)
        delay = answer.delay if answer else 0
        if not self.real_timing:
            return answer, delay
        asking_s = (device.preambles + len(request.encode())) * hart.CHARACTER_S
        if answer is None:
            delay, rest_s = (1 + RETRIES) * (asking_s + hart.link_quiet_s(primary=True)), 0.0
        else:
            answering_s = (hart.MIN_PREAMBLES + len(answer.encode())) * hart.CHARACTER_S
            delay, rest_s = delay + asking_s + TURNAROUND_S + answering_s, hart.LINK_GRANT_S
        _, place = self._by_address[device.address]
        done = max(now, self._free_at.get(place, now)) + delay
        self._free_at[place] = done + rest_s
        return answer, done - now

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
        channels, each = (1, 250) if self.wireless else (CHANNELS_PER_CARD, self.devices_per_loop)
        return hart.IoCapabilities(cards, channels, each, 1 + len(self._listed), 2, 1, RETRIES)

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
        inner, delay = self._ask(device, relayed.frame, now)
        if inner is None:
            if self.silence_code is None:
                return None
            return Answer(request.reply(b"", self.silence_code, condition.device_status), delay)
        if inner.garbage is None:
            data = hart.RelayReply(*place, inner.frame).encode()
        else:
            data = bytes(place) + inner.garbage
        return Answer(request.reply(data, device_status=condition.device_status), delay)
