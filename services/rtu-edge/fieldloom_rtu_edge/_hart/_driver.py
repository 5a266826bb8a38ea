"""Finds the HART devices on a channel, gives each its tag, and keeps them polled."""

import asyncio
import contextlib
import time
from functools import partial

import structlog

from fieldloom.clock import now_us
from fieldloom.hart import Frame, LongAddress, PollAddress
from fieldloom.names import MAX_PART_LENGTH, fold
from fieldloom.site import Channel, HartDevice
from fieldloom_rtu_edge._cache import Cache, Nameplate
from fieldloom_rtu_edge._failures import WireError
from fieldloom_rtu_edge._hart._asking import Asker, Gateway, Route
from fieldloom_rtu_edge._hart._instrument import Instrument
from fieldloom_rtu_edge._hart._ip_wire import HartIpWire
from fieldloom_rtu_edge._hart._survey import (
    Found,
    identify,
    name_for_untagged,
    own_tag,
    sub_devices,
)
from fieldloom_rtu_edge._line import Line

_SURVEY_S = 30.0
_SURVEY_RETRY_S = 5.0
_SECOND_INTERVIEW_S = 120.0


class HartDriver:
    def __init__(self, channel: Channel, cache: Cache) -> None:
        self._channel = channel
        self._cache = cache
        self._wire = HartIpWire(channel.url, channel.timeout, channel.retries)
        self._wire.on_open = self._survey_soon
        self.line = Line(channel.name, self._wire, channel.timeout, channel.retries)
        self._asker = Asker(self._errand, channel.retries, lossy=self._wire.lossy)
        self._log = structlog.get_logger().bind(channel=channel.name)
        self._gateway: Gateway | None = None
        self._work = asyncio.Event()
        self._survey_at = 0.0
        self._survey_problem = ""
        self._interview_at: dict[Instrument, float] = {}
        self._listed: dict[Instrument, HartDevice] = {}
        self._discovered: dict[Instrument, str] = {}
        """Each with the tag that it gave itself, which another device may have had first."""
        for entry in channel.devices:
            if isinstance(entry, HartDevice):
                instrument = self._enrol(entry.tag, entry.poll)
                self._listed[instrument] = entry
                if entry.poll_address is not None:
                    instrument.locate(Route(PollAddress(entry.poll_address)))

    async def run(self) -> None:
        while True:
            self._work.clear()
            await self._interviews()
            if time.monotonic() >= self._survey_at:
                await self._survey()
            wait_s = min([self._survey_at, *self._interview_at.values()]) - time.monotonic()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._work.wait()

    async def _errand(self, request: Frame) -> Frame:
        return await self.line.errand(partial(self._wire.exchange, request))

    def _survey_soon(self) -> None:
        """A server that was away may have been replaced."""
        self._survey_at = min(self._survey_at, time.monotonic() + 1)
        self._work.set()

    def _want_interview(self, instrument: Instrument) -> None:
        self._interview_at[instrument] = 0.0
        self._work.set()

    async def _interviews(self) -> None:
        for instrument in [i for i, at in self._interview_at.items() if at <= time.monotonic()]:
            self._interview_at.pop(instrument, None)
            if instrument.station.dead:
                continue  # It asks again when it is back.
            await instrument.interview(self._asker)
            if instrument.unsure:
                self._interview_at.setdefault(instrument, time.monotonic() + _SECOND_INTERVIEW_S)

    async def _survey(self) -> None:
        try:
            server = await identify(self._asker, 0)
        except WireError as error:
            if str(error) != self._survey_problem:
                self._log.warning("no device answers at poll address 0", cause=str(error))
            self._survey_problem, pause_s = str(error), _SURVEY_RETRY_S
        else:
            self._survey_problem = ""
            unanswered = self._asker.unanswered
            await self._place_all(server)
            # Questions that are ignored hold up the line, so they are put less often.
            pause_s = _SURVEY_S if self._asker.unanswered == unanswered else 4 * _SURVEY_S
        self._survey_at = time.monotonic() + pause_s
        for instrument, entry in self._listed.items():
            instrument.sought = True
            if instrument.route is None and entry.unique_id is not None:
                instrument.locate(Route(LongAddress(int.from_bytes(entry.unique_id))))

    async def _place_all(self, server: Found) -> None:
        address = server.identity.address
        if self._gateway is None or self._gateway.address != address:
            self._gateway = Gateway(address)
        known = {i.address: i for i in (*self._discovered, *self._listed) if i.address}
        at_zero = (i for i, entry in self._listed.items() if entry.poll_address == 0)
        if (listed := next(at_zero, None)) is not None:
            known[address] = listed
        server_tag = await self._place(server, known, "", None)
        # Its own values should not wait for a long list, or for a question that it ignores.
        await self._interviews()
        below = await sub_devices(self._asker, server, self._gateway)
        present = {address, *(found.identity.address for found in below)}
        for found in below:
            await self._place(found, known, server_tag, present)

    async def _place(
        self,
        found: Found,
        known: dict[LongAddress, Instrument],
        gateway_tag: str,
        present: set[LongAddress] | None,
    ) -> str:
        """Give a device that was found to the instrument that stands for it. Returns its tag."""
        address = found.identity.address
        instrument = known.get(address) or self._listed_by_id(address)
        if instrument not in self._listed:
            tag = found.listed_tag or (instrument.own_tag if instrument else "")
            if instrument is None:
                tag = await own_tag(self._asker, found) or name_for_untagged(found)
            elif tag and fold(tag) != fold(self._discovered[instrument]):
                self._log.info("a device has a new tag", old=instrument.device.tag, new=tag)
                self._dismiss(instrument)
                instrument = None
            instrument = instrument or self._claim(tag, address, present)
            if instrument is None:
                return tag
        instrument.locate(found.route, gateway_tag)
        if instrument.identity is None and found.route.gateway is None:
            instrument.answered_hail(found.identity)
        return instrument.device.tag

    def _listed_by_id(self, address: LongAddress) -> Instrument | None:
        return next((i for i, e in self._listed.items() if e.unique_id == bytes(address)), None)

    def _claim(
        self, tag: str, address: LongAddress, present: set[LongAddress] | None
    ) -> Instrument | None:
        """The instrument for a new device: one that waits for this tag, or else a new one."""
        taken = self._cache.find(tag)
        if taken is not None:
            holder = next(
                (i for i in (*self._listed, *self._discovered) if i.device is taken), None
            )
            if holder is not None and self._is_vacant(holder, present):
                return holder
        if not self._channel.discover:
            return None
        name = tag
        if taken is not None:
            name = f"{tag[: MAX_PART_LENGTH - 13].strip()} ({address})"
            self._log.warning("two devices have one tag", tag=tag, second_is_called=name)
            if self._cache.find(name) is not None:
                return None  # The same device, through two channels.
        instrument = self._enrol(name, self._channel.poll)
        self._discovered[instrument] = tag
        return instrument

    def _is_vacant(self, holder: Instrument, present: set[LongAddress] | None) -> bool:
        """Whether another device may take over this one's tag, as a replacement does."""
        entry = self._listed.get(holder)
        if entry is not None and (entry.unique_id is not None or entry.poll_address is not None):
            return False
        if holder.route is None:
            return True
        if present is None:
            return holder.route.gateway is None
        return holder.address not in present and holder.station.misses > 0

    def _enrol(self, tag: str, period_s: float) -> Instrument:
        device = self._cache.add(Nameplate(tag, self._channel.name, "hart"))
        return Instrument(device, self.line, self._wire.exchange, period_s, self._want_interview)

    def _dismiss(self, instrument: Instrument) -> None:
        instrument.retire()
        self._cache.remove(instrument.device, now_us())
        del self._discovered[instrument]
        self._interview_at.pop(instrument, None)
