"""One HART device on a line: where it is, and the polls that keep its entry current."""

import math
import time
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from fieldloom.hart import (
    Command,
    DeviceStatus,
    Frame,
    Identity,
    LongAddress,
    MalformedError,
    ResponseCode,
    VariableCode,
    only_reads,
)
from fieldloom.names import fold
from fieldloom.site import Channel, HartDevice
from fieldloom.v1.devices_pb2 import HartIdentity
from fieldloom.v1.rtu_pb2 import HartReply, HartRequest
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._failures import BusyError, GarbledError, NoReplyError
from fieldloom_rtu_edge._hart._asking import Asker, Route
from fieldloom_rtu_edge._hart._changes import LOOKING_SHARE, settings_shown, touched_by
from fieldloom_rtu_edge._hart._measuring import Measured, VariableRead, choose_reads, is_multidrop
from fieldloom_rtu_edge._hart._polls import Hail, VariablesPoll, unreadable
from fieldloom_rtu_edge._hart._profile import Profile, choose_description
from fieldloom_rtu_edge._hart._published import decode_burst, read_assignments
from fieldloom_rtu_edge._hart._settings import DescribedPoll
from fieldloom_rtu_edge._hart._status import StatusKeeper
from fieldloom_rtu_edge._line import Line
from fieldloom_rtu_edge._poll import Poll
from fieldloom_rtu_edge._schedule import Station

_NEWS = DeviceStatus.CONFIGURATION_CHANGED | DeviceStatus.COLD_START
_REREAD_PAUSE_S = 1.0


class Surroundings(NamedTuple):
    """What an instrument needs of its driver."""

    line: Line
    send: Callable[[Route, int, bytes], Awaitable[Frame]]
    want_interview: Callable[["Instrument"], None]


class Instrument:
    """It is hailed with command 0 until it answers. An interview then chooses its polls."""

    def __init__(
        self, device: Device, channel: Channel, entry: HartDevice | None, surroundings: Surroundings
    ) -> None:
        self.device = device
        self.period_s = entry.poll if entry else channel.poll
        self.station = Station()
        self.status = StatusKeeper(device)
        self.profile: Profile
        self.looked_at = -math.inf
        """When it was last made sure that its settings have not changed."""
        self.route: Route | None = None
        self.absence: str | None = None
        """Why it has no route, once a survey has looked for it."""
        self.address = _remembered_address(device)
        self.poll_address: int | None = None
        self.fruitless = 0
        """How many interviews in a row have found no way to read it, though it may have one."""
        self.unsure = False
        """Whether a question of the last interview went unanswered, and may do better next time."""
        self._line, self._send, self._want_interview = surroundings
        self._identity: Identity | None = None
        self._assignments: dict[int, VariableCode] | None = None
        self._bursts_by_number = False
        self._polls: list[Poll] = []
        self._channel, self._entry = channel, entry
        self._reread_at = -math.inf
        self._start_over()

    @property
    def own_tag(self) -> str:
        """As its settings last gave it. Empty while that is not known."""
        return self.profile.own_tag(self._identity.hart_revision) if self._identity else ""

    @property
    def is_hart_5(self) -> bool:
        return self._identity is not None and self._identity.hart_revision < 6

    @property
    def is_flagged(self) -> bool:
        flag = (self.device.status_byte or 0) & DeviceStatus.CONFIGURATION_CHANGED
        return bool(flag) and self._identity is not None and not self.station.dead

    @property
    def telltales(self) -> list[Poll]:
        """The polls that show a change of its settings: of the counter, or else of them all."""
        if self._identity is not None and self._identity.change_counter is not None:
            return [poll for poll in self._polls if isinstance(poll, Hail)]
        return [poll for poll in self.profile.polls if poll.holds_settings]

    def look(self) -> None:
        self.looked_at = time.monotonic()
        self._hurry(self.telltales)

    def locate(self, route: Route, gateway_tag: str = "") -> None:
        """Say where it is. Another address means another device, so all is learnt anew."""
        moved, self.route, self.absence = route != self.route, route, None
        self.device.describe(replace(self.device.nameplate, gateway=gateway_tag))
        if isinstance(route.address, LongAddress):
            if self.address not in (None, route.address):
                self.status.reset()
                self.device.describe(replace(self.device.nameplate, hart=None, model=""))
                self._start_over()
            self.address = route.address
        if moved:
            self._line.try_now(self.station)

    def lose(self, why: str) -> None:
        """It is not where it was, so asking there would only waste the line's time."""
        self.route, self.absence = None, why
        self._line.try_now(self.station)

    def retire(self) -> None:
        for poll in list(self._polls):
            self._line.remove(poll)
        self._polls.clear()
        self.route = None

    def identified(self, identity: Identity, reply: Frame) -> None:
        if self._identity is None:
            self._want_interview(self)
        elif identity.change_counter != self._identity.change_counter:
            self._assignments = None
            self._hurry(poll for poll in self.profile.polls if poll.holds_settings)
        self._identity = identity
        hart = HartIdentity(
            manufacturer_id=identity.manufacturer_id,
            device_type=identity.device_type,
            device_id=identity.device_id,
            hart_revision=identity.hart_revision,
            device_revision=identity.device_revision,
            reply=reply.data,
        )
        before = self.device.nameplate.hart
        self.device.describe(replace(self.device.nameplate, hart=hart))
        if hart == before:
            return
        if choose_description(self.device, self._channel, self._entry) is self.profile.description:
            return
        if before is None:
            self.profile = self._new_profile()
        else:
            self._start_over()  # It has new firmware, so nothing that was learnt is sure.
            self.identified(identity, reply)

    def only_reads(self, request: HartRequest) -> bool:
        description = self.profile.description
        is_read = only_reads if description is None else description.only_reads
        return is_read(request.command, request.data)

    async def ask(self, command: int, data: bytes = b"") -> Frame:
        """One exchange, while the line is ours."""
        if (route := self.route) is None:
            if self.absence is None:
                raise BusyError("its channel is still being searched")
            raise NoReplyError(self.absence)
        reply = await self._send(route, command, data)
        if self.route is None or self.route.address != route.address:
            raise NoReplyError("it was replaced while it answered")
        if self.station.dead and self._identity is not None:
            self._want_interview(self)
        return reply

    async def carry(self, request: HartRequest) -> HartReply:
        try:
            reply = await self.ask(request.command, request.data)
        except (NoReplyError, GarbledError):
            self._read_again(request)  # It may have acted all the same.
            raise
        if request.command == Command.ADDITIONAL_STATUS:
            if reply.succeeded or reply.response_code == ResponseCode.NOT_IMPLEMENTED:
                self.status.note_details(reply.data if reply.succeeded else b"")
            else:
                self.status.want_details()
        elif reply.succeeded:
            self._read_again(request)
            self._check_settings(request, reply)
        return HartReply(
            response_code=reply.response_code, device_status=reply.device_status, data=reply.data
        )

    def heard(self, status_byte: int) -> None:
        before = self.device.status_byte or 0
        risen, fallen = status_byte & ~before, before & ~status_byte
        self.status.note(status_byte)
        if risen & _NEWS and self._identity is not None:
            self._assignments = None
            self.look()
            self._hurry(self._polls)
            if self.unsure:
                self._want_interview(self)
        elif fallen & DeviceStatus.CONFIGURATION_CHANGED:
            self.look()  # The host that has reset it may have made a last change first.
        if risen & DeviceStatus.LOOP_CURRENT_FIXED and self._identity is not None:
            self._want_interview(self)

    def take_burst(self, frame: Frame) -> None:
        """Raises `GarbledError`."""
        self.heard(frame.device_status)
        if not frame.succeeded:
            return
        if frame.command == Command.ADDITIONAL_STATUS:
            self.status.note_details(frame.data)
        with_status = frame.command == Command.DEVICE_VARIABLES
        if with_status and self._assignments is None:
            self._bursts_by_number, self._assignments = True, {}
            self._want_interview(self)
        variables, extended_status = decode_burst(frame, self._assignments or {})
        if extended_status is not None:
            self.status.note_extended(extended_status)
        for poll in [p for p in self._polls if isinstance(p, VariablesPoll) and p.latest]:
            # What has never had a value, such as a wireless device's current, is not waited for.
            awaited = {name for name, last in poll.latest.items() if last.value is not None}
            sent = {name: m for name, m in variables.items() if name in poll.names}
            if not sent:
                continue
            if awaited - sent.keys():
                self._split(poll, set(sent))
                continue
            in_full = with_status or poll.read.command is not Command.DEVICE_VARIABLES
            for name, last in () if in_full else poll.latest.items():
                # It comes with no status of its own, so a doubt from the last poll stands.
                if name in sent and last.status.quality > sent[name].status.quality:
                    sent[name] = sent[name]._replace(status=last.status)
            self._line.overheard(poll, in_full=in_full)
            poll.take(sent)

    async def interview(self, asker: Asker) -> None:
        route, identity = self.route, self._identity
        if route is None or identity is None:
            return
        unanswered = asker.unanswered
        revision = identity.hart_revision
        if (self.device.status_byte or 0) & DeviceStatus.LOOP_CURRENT_FIXED:
            if revision >= 6:
                self.status.multidrop = await is_multidrop(asker, route, revision)
            self.status.report()
        if self._bursts_by_number and not self._assignments:
            self._assignments = await read_assignments(asker, route)
        reads = {t.read: t.measured for t in await choose_reads(asker, route, revision)}
        if self.route is None or self.route.address != route.address:
            return
        self.unsure = asker.unanswered > unanswered
        has_status = any(read.command is Command.DEVICE_VARIABLES for read in reads)
        measuring = any(isinstance(poll, VariablesPoll) for poll in self._polls)
        if self.unsure and measuring and not has_status:
            return  # A lost reply is no reason to give up a read that worked.
        if not has_status:
            self.status.note_extended(None)
        self._use(reads)
        # Many a gateway has no variables, and ignores the question.
        unread = self.unsure and not reads and not identity.is_bridge
        self.fruitless = self.fruitless + 1 if unread else 0
        self.device.report(Instrument, [unreadable("it refuses or ignores the reads")] * unread)
        self.device.awaited |= {"pv"} if unread else set()

    def drop(self, poll: Poll) -> None:
        self._polls.remove(poll)
        self._line.remove(poll)
        self.device.report(poll, ())
        if poll.feed is not None:
            self.device.remove_feed(poll.feed)

    def _use(self, reads: dict[VariableRead, Measured]) -> None:
        before = list(self._polls)
        in_use = {poll.read for poll in before if isinstance(poll, VariablesPoll)}
        for read, sample in reads.items():
            if read not in in_use:
                names = {code.name.lower() for code in read.variables}
                self._add(VariablesPoll(self, read, names, sample.variables))
        running = {poll.read.names for poll in self.profile.polls}
        for wanted, period_s in self.profile.plan:
            if wanted.names not in running:
                self._add(DescribedPoll(self, wanted, period_s))
        self.device.awaited = {fold(n) for p in self.profile.polls if p.awaited for n in p.names}
        self._add(Hail(self, known=bool(reads)))
        if not any(VariableCode.PV in read.variables for read in reads):
            self.profile.note_measured()
        for poll in before:
            if isinstance(poll, Hail) or (
                isinstance(poll, VariablesPoll) and poll.read not in reads
            ):
                self.drop(poll)

    def _split(self, poll: VariablesPoll, sent: set[str]) -> None:
        """A burst must not vouch for the variables that it lacks, so those get their own poll."""
        self._add(VariablesPoll(self, poll.read, sent, poll.latest))
        self._add(VariablesPoll(self, poll.read, poll.names - sent, poll.latest))
        self.drop(poll)

    def _start_over(self) -> None:
        for poll in list(self._polls):
            self.drop(poll)
        self._identity, self._assignments = None, None
        self.profile = self._new_profile()
        self._add(Hail(self))

    def _new_profile(self) -> Profile:
        return Profile(self.device, self._channel, self._entry, self._line, self._polls)

    def _read_again(self, request: HartRequest) -> None:
        description = self.profile.description
        if description is None or self.only_reads(request):
            return
        names = touched_by(description, request.command, request.data)
        if names is None:
            # Of a stream of such commands, the first and the last are followed by a whole round.
            now, round_s = time.monotonic(), sum(poll.cost_s for poll in self._polls)
            if self._reread_at <= now:
                pause_s = max(_REREAD_PAUSE_S, round_s / LOOKING_SHARE)
                self._reread_at = max(now, self._reread_at + pause_s)
            for poll in self._polls:
                self._line.hurry(poll, self._reread_at - now)
            return
        for poll in self._polls:
            if isinstance(poll, VariablesPoll | DescribedPoll) and not names.isdisjoint(poll.names):
                self._line.put_first(poll)
        if any(each.config for each in description.parameters if each.name in names):
            self._hurry(poll for poll in self._polls if isinstance(poll, Hail))

    def _check_settings(self, request: HartRequest, reply: Frame) -> None:
        """A tunnelled read may be the first to see a change that raised no flag."""
        if (description := self.profile.description) is None:
            return
        shown = settings_shown(description, request.command, request.data, reply)
        other = {n for n, value in shown.items() if value != self.profile.values.get(n, value)}
        for poll in self.profile.polls if other else ():
            if other.isdisjoint(poll.names):
                continue
            if (poll.request.command, poll.request.data) == (request.command, request.data):
                self._line.overheard(poll, in_full=True)
                poll.take_reply(reply)
            else:
                if poll.recheck_at <= (now := time.monotonic()):
                    pause_s = max(_REREAD_PAUSE_S, poll.cost_s / LOOKING_SHARE)
                    poll.recheck_at = max(now, poll.recheck_at + pause_s)
                self._line.hurry(poll, poll.recheck_at - now)

    def _add(self, poll: Poll) -> None:
        self._polls.append(poll)
        self._line.add(poll)

    def _hurry(self, polls: Iterable[Poll]) -> None:
        for poll in polls:
            self._line.hurry(poll)


def _remembered_address(device: Device) -> LongAddress | None:
    hart = device.nameplate.hart
    try:
        return None if hart is None else Identity.parse(hart.reply).address
    except MalformedError:
        return None
