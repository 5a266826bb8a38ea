"""Surveys a HART channel again and again, and keeps what it finds polled."""

import asyncio
import contextlib
import time
from functools import partial

import structlog

from fieldloom.bus import BusError, Code
from fieldloom.hart import Frame, LongAddress
from fieldloom.v1.rtu_pb2 import TunnelRequest
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._driver import Passage, Setup
from fieldloom_rtu_edge._failures import GarbledError, WireError
from fieldloom_rtu_edge._hart._asking import Asker, Gateway, send
from fieldloom_rtu_edge._hart._changes import keep_looking
from fieldloom_rtu_edge._hart._instrument import Instrument, Surroundings
from fieldloom_rtu_edge._hart._roster import Roster
from fieldloom_rtu_edge._hart._survey import (
    Found,
    identify,
    name_for_untagged,
    own_tag,
    sub_devices,
)
from fieldloom_rtu_edge._hart._wires import hart_wire
from fieldloom_rtu_edge._line import Line

SURVEY_PAUSE_S = 10.0
_LONGEST_SURVEY_PAUSE_S = 300.0
_SURVEY_SHARE = 0.1
"""Of the line's time, as far as the longest pause allows."""
_SECOND_INTERVIEW_S = 120.0
_SUBSCRIBE = 533
_ALL_DEVICES_DATA_AND_STATUS = bytes(5) + (0x01 | 0x04).to_bytes(2)
_MOST_DATA = 255
_RELAY_OVERHEAD = 11


class HartDriver:
    def __init__(self, setup: Setup) -> None:
        channel = self._channel = setup.channel
        wire = self._wire = hart_wire(channel.url, channel.timeout, channel.retries)
        wire.on_open, wire.on_burst = self._on_open, self._on_burst
        self._line = Line(channel.name, wire, channel.timeout, channel.retries)
        self._asker = Asker(self._question, channel.retries, lossy=wire.lossy, heard=self._heard)
        self._log = structlog.get_logger().bind(channel=channel.name)
        self._gateways: dict[LongAddress, Gateway] = {}
        self._work = asyncio.Event()
        self._interview_at: dict[Instrument, float] = {}
        self._survey_at = 0.0
        self._asking_s = 0.0
        self._new_session = False
        self._emptiness: str | None = None
        sending = partial(send, wire.exchange, heard=self._heard)
        surroundings = Surroundings(self._line, sending, self._want_interview)
        self._roster = Roster(channel, setup.cache, surroundings)
        self.tasks = [self._line.run, self._run, lambda: keep_looking(self._roster)]
        self.tasks += [self._look_for_successors] * channel.url.is_serial

    @property
    def problem(self) -> str | None:
        return self._line.problem or self._emptiness

    def passage(self, device: Device, request: TunnelRequest) -> Passage:
        if not request.HasField("hart"):
            raise BusError(Code.INVALID, f"{device.tag} takes only HART commands")
        instrument, hart = self._roster.of(device), request.hart
        if (route := instrument.route) is None:
            why = instrument.absence or "its channel is still being searched"
            raise BusError(Code.UNAVAILABLE, f"{device.tag} cannot be asked: {why}")
        if hart.unique_id and hart.unique_id != bytes(route.address):
            raise BusError(Code.NOT_FOUND, f"another device has taken the place of {device.tag}")
        room = _MOST_DATA - 2 * (hart.command > 0xFF) - _RELAY_OVERHEAD * bool(route.gateway)
        if hart.command > 0xFFFF or len(hart.data) > room:
            raise BusError(Code.INVALID, f"expected a command up to 65535, of at most {room} bytes")
        changes = not instrument.only_reads(hart)
        address = route.address

        def is_in_place() -> bool:
            return instrument.route is not None and instrument.route.address == address

        exchange = partial(instrument.carry, hart)
        in_turn = partial(self._line.command, instrument.station)
        return Passage(in_turn, changes, exchange, is_in_place)

    def forget(self, device: Device, why: str) -> None:
        self._roster.dismiss(self._roster.of(device), why)

    async def _run(self) -> None:
        # The shipped descriptions are read at their first use, which must not hold up the polls.
        library = self._channel.library
        await asyncio.to_thread(lambda: [library.get(name) for name in library.names])
        while True:
            self._work.clear()
            await self._interviews()
            if time.monotonic() >= self._survey_at:
                await self._survey()
            wait_s = min([self._survey_at, *self._interview_at.values()]) - time.monotonic()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._work.wait()

    async def _question(self, request: Frame) -> Frame:
        async def exchange() -> Frame:
            started = time.monotonic()
            try:
                return await self._wire.exchange(request)
            finally:
                self._asking_s += time.monotonic() - started

        return await self._line.question(exchange)

    def _heard(self, reply: Frame) -> None:
        if isinstance(reply.address, LongAddress) and (one := self._roster.at(reply.address)):
            one.heard(reply.device_status)

    def _on_open(self) -> None:
        """A server that was away may have been replaced."""
        self._new_session = True
        self._survey_at = min(self._survey_at, time.monotonic() + 1)
        self._work.set()

    def _on_burst(self, frame: Frame) -> None:
        if not isinstance(frame.address, LongAddress):
            return
        instrument = self._roster.at(frame.address)
        if instrument is None and frame.address.number >> 32 == 0:
            # FieldComm's reference server leaves the device type's high byte out.
            alike = [
                i
                for i in self._roster
                if i.address and bytes(i.address)[1:] == bytes(frame.address)[1:]
            ]
            instrument = alike[0] if len(alike) == 1 else None
        if instrument is not None and instrument.route is not None:
            with contextlib.suppress(GarbledError):
                instrument.take_burst(frame)

    def _want_interview(self, instrument: Instrument) -> None:
        self._interview_at[instrument] = 0.0
        self._work.set()

    async def _interviews(self) -> None:
        for instrument in [i for i, at in self._interview_at.items() if at <= time.monotonic()]:
            self._interview_at.pop(instrument, None)
            if instrument.station.dead:
                continue  # It asks again when it is back.
            await instrument.interview(self._asker)
            if instrument.unsure and instrument.route is not None:
                pause_s = 2.0 ** min(instrument.fruitless or 9, 9)
                self._interview_at.setdefault(
                    instrument, time.monotonic() + min(pause_s, _SECOND_INTERVIEW_S)
                )

    async def _look_for_successors(self) -> None:
        """A whole survey of a loop is slow and rare, but a dead device's place is one question."""
        while True:
            await asyncio.sleep(SURVEY_PAUSE_S / 2)
            for instrument in self._roster:
                if instrument.station.dead and instrument.poll_address is not None:
                    with contextlib.suppress(WireError):
                        found = await identify(self._asker, instrument.poll_address, expected=False)
                        if self._roster.at(found.identity.address) is None:
                            instrument.poll_address = None
                            self._survey_at = min(self._survey_at, time.monotonic())
                            self._work.set()

    def _poll_addresses(self) -> dict[int, bool]:
        """Where to look, and whether a device is expected there."""
        channel, listed = self._channel, self._roster.listed
        fixed = [entry.poll_address for entry in listed.values() if entry.poll_address is not None]
        sought = (
            channel.discover
            or not channel.url.is_serial
            or any(
                entry.poll_address is None and (instrument.route is None or instrument.station.dead)
                for instrument, entry in listed.items()
            )
        )
        others = channel.poll_addresses if sought else ()
        return dict.fromkeys(fixed, True) | {a: a == 0 or a in fixed for a in others}

    async def _survey(self) -> None:
        self._survey_at = float("inf")
        asking_s = 0.0
        present: set[LongAddress] = set()
        contested: list[tuple[str, Found, str]] = []
        whole_lists: list[LongAddress] = []
        failure: WireError | None = None
        try:
            for poll_address, expected in self._poll_addresses().items():
                self._asking_s = 0.0
                try:
                    server = await identify(self._asker, poll_address, expected=expected)
                except WireError as error:
                    failure, asking_s = failure or error, asking_s + self._asking_s
                    continue
                asking_s += self._asking_s
                address = server.identity.address
                if address in present:
                    continue
                present.add(address)
                server_tag = await self._place(server, "", contested)
                # Its own values should not wait for a long list, or for the rest of the loop.
                await self._interviews()
                await self._subscribe(server)
                self._asking_s = 0.0
                gateway = self._gateways.setdefault(
                    address, Gateway(address, direct=self._channel.direct)
                )
                below, whole = await sub_devices(self._asker, server, gateway)
                asking_s += self._asking_s
                whole_lists += [address] * whole
                present |= {found.identity.address for found in below}
                for found in below:
                    await self._place(found, server_tag, contested)
            for address in whole_lists:
                self._roster.note_leavers(address, present)
            for tag, found, gateway_tag in contested:
                self._settle(self._roster.claim(tag, found, present), found, gateway_tag)
            self._roster.note_absent()
            self._note_emptiness(None if present else failure)
        finally:
            pause_s = min(max(SURVEY_PAUSE_S, asking_s / _SURVEY_SHARE), _LONGEST_SURVEY_PAUSE_S)
            self._survey_at = time.monotonic() + (pause_s if present else SURVEY_PAUSE_S / 2)

    async def _place(
        self, found: Found, gateway_tag: str, contested: list[tuple[str, Found, str]]
    ) -> str:
        """Give a device that was found to the instrument that stands for it. Returns its tag."""
        roster = self._roster
        instrument, tag = roster.known(found), ""
        if instrument is not None and roster.takes_a_tag(instrument, found):
            tag = found.listed_tag or instrument.own_tag
            roster.dismiss(instrument, f"It now has the tag {tag}")
            instrument = None
        if instrument is None:
            tag = tag or await own_tag(self._asker, found) or name_for_untagged(found)
            if roster.is_contested(tag):
                contested.append((tag, found, gateway_tag))
            else:
                instrument = roster.claim(tag, found, set())
        self._settle(instrument, found, gateway_tag)
        return tag if instrument is None else instrument.device.tag

    def _settle(self, instrument: Instrument | None, found: Found, gateway_tag: str) -> None:
        if instrument is None:
            return
        self._roster.place(instrument, found.route, gateway_tag)
        if found.identity.hart_revision < 6:
            instrument.status.multidrop = found.multidrop
            instrument.status.report()
        instrument.poll_address = found.poll_address
        if found.reply is not None:
            instrument.identified(found.identity, found.reply)
            instrument.heard(found.reply.device_status)

    async def _subscribe(self, server: Found) -> None:
        if self._channel.subscribe and self._new_session:
            self._new_session = False
            if not await self._asker.optional_reply(
                server.route, _SUBSCRIBE, _ALL_DEVICES_DATA_AND_STATUS
            ):
                self._log.warning("the server did not take the subscription; polling goes on")

    def _note_emptiness(self, failure: WireError | None) -> None:
        emptiness = None if failure is None else f"no device answers command 0: {failure}"
        if emptiness and emptiness != self._emptiness:
            self._log.warning("no device is found", cause=str(failure))
        self._emptiness = emptiness
