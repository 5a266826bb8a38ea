"""Which instrument stands for each device that a channel's survey finds, and under what tag."""

from collections.abc import Iterator, Set

from fieldloom.events import EventKind
from fieldloom.hart import LongAddress
from fieldloom.health import Finding, Health
from fieldloom.names import MAX_PART_LENGTH, fold
from fieldloom.site import Channel, HartDevice
from fieldloom_rtu_edge._cache import Cache
from fieldloom_rtu_edge._device import Device, Nameplate
from fieldloom_rtu_edge._hart._asking import Route
from fieldloom_rtu_edge._hart._instrument import Instrument, Surroundings
from fieldloom_rtu_edge._hart._survey import Found, name_for_untagged

_LEFT = "its gateway no longer lists it"


class Roster:
    def __init__(self, channel: Channel, cache: Cache, surroundings: Surroundings) -> None:
        self._channel = channel
        self._cache = cache
        self._surroundings = surroundings
        self._instruments: dict[Device, Instrument] = {}
        self._by_address: dict[LongAddress, Instrument] = {}
        self._unlisted_once: set[Instrument] = set()
        self.listed: dict[Instrument, HartDevice] = {}
        """Those of the site file."""
        for entry in channel.devices:
            if isinstance(entry, HartDevice):
                self.listed[self._enrol(entry.tag, entry)] = entry
        for saved in list(cache.remembered.values()) if channel.discover else ():
            if saved.discovered and saved.channel == channel.name:
                self._enrol(saved.tag, None)
        for instrument in self if channel.url.is_serial else ():
            # It need not wait for the survey to reach its poll address.
            if instrument.address is not None and not instrument.device.nameplate.gateway:
                instrument.locate(Route(instrument.address))

    def __iter__(self) -> Iterator[Instrument]:
        return iter(list(self._instruments.values()))

    def of(self, device: Device) -> Instrument:
        return self._instruments[device]

    def at(self, address: LongAddress) -> Instrument | None:
        return self._by_address.get(address)

    def known(self, found: Found) -> Instrument | None:
        """The instrument that the site file, or an earlier survey, has tied to this device."""
        address = found.identity.address
        for instrument, entry in self.listed.items():
            by_position = (
                entry.poll_address is not None and entry.poll_address == found.poll_address
            )
            if by_position or entry.unique_id == bytes(address):
                return instrument
        return self._by_address.get(address)

    def takes_a_tag(self, instrument: Instrument, found: Found) -> bool:
        """Whether a device that had no tag now has one.

        Any other keeps its name whatever it calls itself, since its records are kept by that name.
        """
        tag, device = found.listed_tag or instrument.own_tag, instrument.device
        if not tag or instrument in self.listed:
            return False
        if device.tag == name_for_untagged(found):
            return True
        names = (fold(tag), fold(_second_name(tag, found.identity.address)))
        device.renamed = fold(device.tag) not in names
        device.report(Roster, [Finding(Health.OK, f"It now calls itself {tag}")] * device.renamed)
        return False

    def is_contested(self, tag: str) -> bool:
        """Whether only a whole survey can tell a replacement from a second device with this tag."""
        device = self._cache.find(tag)
        return device in self._instruments and self._instruments[device].address is not None

    def claim(self, tag: str, found: Found, present: Set[LongAddress]) -> Instrument | None:
        """The instrument for a new device: one whose place it takes, or else a new one."""
        taken = self._cache.find(tag)
        holder = None if taken is None else self._instruments.get(taken)
        if holder is not None and self._is_vacant(holder, present):
            return holder
        if holder is not None and holder.address not in present and holder not in self.listed:
            # It was not found, but has not failed yet either. The next survey will know.
            self._surroundings.line.try_now(holder.station)
            return None
        name = tag if taken is None else _second_name(tag, found.identity.address)
        if not self._channel.discover or self._cache.find(name) is not None:
            return None
        return self._enrol(name, None)

    def place(self, instrument: Instrument, route: Route, gateway_tag: str = "") -> None:
        address, before = route.address, instrument.address
        assert isinstance(address, LongAddress)
        former = self._by_address.get(address)
        if former not in (None, instrument):
            self._displace(former, instrument)
        if before is not None and before != address:
            if self._by_address.get(before) is instrument:
                del self._by_address[before]
            text = f"Device {address} has taken the place of {before}"
            self._cache.tell(instrument.device, EventKind.REPLACED, text)
        elif instrument.absence == _LEFT:
            self._cache.tell(instrument.device, EventKind.JOINED, "Its gateway lists it again")
        self._by_address[address] = instrument
        self._unlisted_once.discard(instrument)
        instrument.locate(route, gateway_tag)

    def note_leavers(self, gateway: LongAddress, present: Set[LongAddress]) -> None:
        """After a whole list. It may have shifted as it was read, so one absence is no proof."""
        for instrument in self:
            route = instrument.route
            if not route or not route.gateway or route.gateway.address != gateway:
                continue
            if instrument.address in present:
                continue
            if instrument.station.misses or instrument in self._unlisted_once:
                self._cache.tell(
                    instrument.device, EventKind.LEFT, "Its gateway no longer lists it"
                )
                instrument.lose(_LEFT)
            self._unlisted_once.add(instrument)

    def note_absent(self) -> None:
        """After a survey. A device with a unique id can be asked, listed or not."""
        for instrument in self:
            if instrument.status.multidrop is None and instrument.is_hart_5:
                instrument.status.multidrop = False
                instrument.status.report()
            if instrument.route is not None or instrument.absence is not None:
                continue
            entry = self.listed.get(instrument)
            if entry is not None and entry.unique_id is not None:
                self.place(instrument, Route(LongAddress(int.from_bytes(entry.unique_id))))
            elif entry is not None and entry.poll_address is not None:
                instrument.lose(f"no device answers at poll address {entry.poll_address}")
            elif instrument.address is None:
                instrument.lose("no device on its channel has this tag")
            else:
                instrument.lose("it is not found on its channel")

    def dismiss(self, instrument: Instrument, why: str) -> None:
        instrument.retire()
        self._cache.remove(instrument.device, why)
        del self._instruments[instrument.device]
        self._unlisted_once.discard(instrument)
        if (
            instrument.address is not None
            and self._by_address.get(instrument.address) is instrument
        ):
            del self._by_address[instrument.address]

    def _displace(self, former: Instrument, instrument: Instrument) -> None:
        why = f"its device is now {instrument.device.tag}"
        if former in self.listed:
            former.lose(why)
        else:
            self.dismiss(former, why[0].upper() + why[1:])

    def _is_vacant(self, holder: Instrument, present: Set[LongAddress]) -> bool:
        entry = self.listed.get(holder)
        if entry is not None and (entry.unique_id is not None or entry.poll_address is not None):
            return False
        if holder.address is None:
            return True
        answering = holder.route is not None and not holder.station.misses
        return holder.address not in present and (holder in self._unlisted_once or not answering)

    def _enrol(self, tag: str, entry: HartDevice | None) -> Instrument:
        channel = self._channel
        place = entry.physical_tag if entry else ""
        plate = Nameplate(tag, channel.name, "hart", discovered=entry is None, physical_tag=place)
        device = self._cache.add(plate)
        instrument = Instrument(device, channel, entry, self._surroundings)
        self._instruments[device] = instrument
        if instrument.address is not None:
            self._by_address[instrument.address] = instrument
        return instrument


def _second_name(tag: str, address: LongAddress) -> str:
    return f"{tag[: MAX_PART_LENGTH - 13].strip()} ({address})"
