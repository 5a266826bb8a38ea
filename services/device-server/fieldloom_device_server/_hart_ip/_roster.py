"""The gateway's list of sub-devices, made from the directory."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import structlog

from fieldloom.hart import (
    Command,
    Frame,
    Identity,
    LongAddress,
    LongTag,
    MalformedError,
    SubDeviceSummary,
)
from fieldloom.names import fold
from fieldloom.v1 import devices_pb2 as pb
from fieldloom_device_server._directory import Directory
from fieldloom_device_server._hart_ip._tags import fingerprint, long_tag, packed_tag

PER_CHANNEL = 250
_CARDS = _CHANNELS = 250
"""Numbers from 250 up mean such things as "none"."""
_MOST = _CHANNELS * PER_CHANNEL

_log = structlog.get_logger()


class Place(NamedTuple):
    card: int
    channel: int


@dataclass(frozen=True, slots=True)
class SubDevice:
    site: str
    tag: str
    identity: Identity
    long_tag: str
    place: Place

    def is_named_by(self, request: Frame) -> bool:
        return is_named_by(request, self.long_tag, self.tag)


class Known(NamedTuple):
    site: str
    tag: str
    identity: Identity


class Roster:
    """Never changes, so a session can keep the one that it is walking.

    Devices are on card 0, where their address alone finds them. Those that share an address each
    get a place on another card that follows from their name. So whatever comes or goes, a place
    that a tool has stored for one of them does not come to mean the other.
    """

    def __init__(self, known: Sequence[Known], gateway: LongAddress) -> None:
        addresses = Counter([gateway, *(each.identity.address for each in known)])
        tags = Counter(fold(each.tag) for each in known)
        self.devices = [
            SubDevice(
                site,
                tag,
                identity,
                long_tag(site, tag, with_site=tags[fold(tag)] > 1),
                _own_place(site, tag)
                if addresses[identity.address] > 1
                else Place(0, position // PER_CHANNEL),
            )
            for position, (site, tag, identity) in enumerate(known)
        ]
        self.shared_addresses = {address for address, count in addresses.items() if count > 1}
        self.cards = 1 + max((each.place.card for each in self.devices), default=0)
        self.channels = 1 + max((each.place.channel for each in self.devices), default=0)
        self.checksum = 0
        """Of all that command 84 says."""
        self._by_address: dict[object, list[SubDevice]] = defaultdict(list)
        for index, each in enumerate(self.devices, 1):
            self.checksum = zlib.crc32(self.summary(index).encode(), self.checksum)
            self._by_address[each.identity.address].append(each)

    def summary(self, index: int) -> SubDeviceSummary:
        """`index` counts from 1."""
        device = self.devices[index - 1]
        return summarize(index, device.identity, device.long_tag, device.place)

    def addressed(self, request: Frame, place: Place | None) -> SubDevice | None:
        """`None` also where it could be either of two."""
        found: Iterable[SubDevice] = self._by_address.get(request.address, ())
        if place is not None and 0 < place.card < _CARDS:
            found = (each for each in found if _own_place(each.site, each.tag) == place)
        return _only(found)

    def named(self, request: Frame) -> SubDevice | None:
        return _only(each for each in self.devices if each.is_named_by(request))


class Rosters:
    """Gives the roster as the directory now stands."""

    def __init__(
        self,
        directory: Directory,
        sites: Iterable[str],
        gateway: LongAddress,
        ready: Callable[[], bool],
    ) -> None:
        self._directory = directory
        self._sites = {fold(site) for site in sites}
        self._gateway = gateway
        self._ready = ready
        self._complete = False
        self._roster = Roster([], gateway)
        self._revision: int | None = None

    @property
    def complete(self) -> bool:
        """False just after a start, when "no such device" could be untrue."""
        self._complete = self._complete or self._ready()
        return self._complete

    def current(self, now: float) -> Roster:
        if self._revision != self._directory.revision:
            self._revision = self._directory.revision
            roster = Roster(list(islice(self._known(now), _MOST)), self._gateway)
            if new := roster.shared_addresses - self._roster.shared_addresses:
                names = [f"{d.site}/{d.tag}" for d in roster.devices if d.identity.address in new]
                _log.warning(
                    "devices share a long address, so HART-IP tools reach them by command 77 only",
                    devices=names[:20],
                )
            self._roster = roster
        return self._roster

    def look_up(self, listed: SubDevice, now: float) -> pb.Device | None:
        """The device as it now is. `None` if it has gone, or another has taken its tag."""
        device = self._directory.device(listed.site, listed.tag, now)
        identity = device and _identity(device)
        if identity and identity.address == listed.identity.address:
            return device
        self._revision = None  # A tag can pass from one RTU to another with no new revision.
        return None

    def _known(self, now: float) -> Iterator[Known]:
        for site, tag in self._directory.keys_after(("", "")):
            if self._sites and site not in self._sites:
                continue
            device = self._directory.device(site, tag, now)
            if device is not None and (identity := _identity(device)) is not None:
                yield Known(device.site, device.tag, identity)


def summarize(index: int, identity: Identity, tag: str, place: Place) -> SubDeviceSummary:
    return SubDeviceSummary(
        index=index,
        card=place.card,
        channel=place.channel,
        manufacturer_id=identity.manufacturer_id,
        expanded_device_type=identity.expanded_device_type,
        device_id=identity.device_id,
        hart_revision=identity.hart_revision,
        long_tag=tag,
        device_revision=identity.device_revision,
        profile=identity.profile,
        private_label=identity.private_label,
    )


def is_named_by(request: Frame, long: str, short: str) -> bool:
    """Whether command 11 or 21 asks for this device."""
    if request.command == Command.IDENTITY_BY_TAG:
        return len(short) <= 8 and request.data[:6] == packed_tag(short)
    return len(request.data) >= 32 and LongTag.parse(request.data).text == long


def _identity(device: pb.Device) -> Identity | None:
    if not device.HasField("hart"):
        return None
    hart = device.hart
    try:
        return Identity.parse(hart.reply)
    except MalformedError:
        # It has never been heard. This much comes from its gateway's list, and may be nonsense.
        identity = Identity(
            hart_revision=hart.hart_revision,
            manufacturer_id=hart.manufacturer_id,
            device_type=hart.device_type,
            device_id=hart.device_id,
            device_revision=hart.device_revision,
        )
    try:
        summarize(0, identity, "", Place(0, 0)).encode()
    except ValueError:
        return None
    return identity


def _own_place(site: str, tag: str) -> Place:
    card, channel = divmod(fingerprint(site, tag) % ((_CARDS - 1) * _CHANNELS), _CHANNELS)
    return Place(1 + card, channel)


def _only(devices: Iterable[SubDevice]) -> SubDevice | None:
    found = list(islice(devices, 2))
    return found[0] if len(found) == 1 else None
