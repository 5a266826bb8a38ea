"""One HART device on a line: where it is, what it reports, and the polls that keep that current."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from fieldloom.hart import (
    Command,
    DeviceStatus,
    Frame,
    Identity,
    LongAddress,
    ResponseCode,
    findings,
    response_text,
)
from fieldloom.health import Finding, Health
from fieldloom.names import usable_tag
from fieldloom.readings import NO_VALUE, Kind, PointInfo, Quality, Reason, Status, Value
from fieldloom.samples import Layout
from fieldloom.v1.devices_pb2 import HartIdentity
from fieldloom_rtu_edge._cache import Device
from fieldloom_rtu_edge._failures import BusyError, NoReplyError
from fieldloom_rtu_edge._hart._asking import Asker, Exchange, Route, parsed, send
from fieldloom_rtu_edge._hart._measuring import (
    Measurement,
    VariableRead,
    choose_reads,
    is_multidrop,
)
from fieldloom_rtu_edge._hart._settings import POINT_ORDER, SETTINGS_READS, SettingsRead
from fieldloom_rtu_edge._line import Line
from fieldloom_rtu_edge._poll import Poll
from fieldloom_rtu_edge._schedule import Station

_SETTINGS_PERIOD_S = 300.0
_REFUSED = Status(Quality.BAD, Reason.REFUSED)
_NEWS = DeviceStatus.CONFIGURATION_CHANGED | DeviceStatus.COLD_START


class Instrument:
    """It is hailed with command 0 until it answers. An interview then chooses its polls.

    `want_interview` asks the driver to call `interview` soon.
    """

    def __init__(
        self,
        device: Device,
        line: Line,
        exchange: Exchange,
        period_s: float,
        want_interview: Callable[["Instrument"], None],
    ) -> None:
        self.device = device
        self.line = line
        self.period_s = period_s
        self.station = Station()
        self.route: Route | None = None
        self.identity: Identity | None = None
        self.settings: dict[str, Value] = {}
        self.sought = False
        """Whether a survey has looked for it, so that having no route means that it is absent."""
        self.unsure = False
        """Whether a question of the last interview went unanswered, and may do better next time."""
        self._exchange = exchange
        self._want_interview = want_interview
        self._multidrop: bool | None = None
        self._extended_status: int | None = None
        self._reported: tuple[object, ...] = ()
        self._polls: dict[object, Poll] = {}
        device.point_order = POINT_ORDER
        self._follow({Command.IDENTITY: lambda: _Hail(self)})

    @property
    def address(self) -> LongAddress | None:
        address = self.route and self.route.address
        return address if isinstance(address, LongAddress) else None

    @property
    def own_tag(self) -> str:
        """As its settings last gave it. Empty while that is not known."""
        if any(isinstance(p, _SettingsPoll) and p.is_awaited for p in self._polls.values()):
            return ""
        tags = (usable_tag(str(self.settings.get(name, ""))) for name in ("long_tag", "tag"))
        return next(filter(None, tags), "")

    def locate(self, route: Route, gateway_tag: str = "") -> None:
        """Say where it is. Another address means another device, so all is learnt anew."""
        swapped = self.route is not None and self.route.address != route.address
        moved, self.route = route != self.route, route
        self.device.describe(replace(self.device.nameplate, gateway=gateway_tag))
        if swapped:
            self.identity, self.settings = None, {}
            self._multidrop = self._extended_status = None
            self._follow({Command.IDENTITY: lambda: _Hail(self)})
        if moved:
            self.line.try_now(self.station)

    def identified(self, identity: Identity) -> None:
        self.identity = identity
        hart = HartIdentity(
            manufacturer_id=identity.manufacturer_id,
            device_type=identity.device_type,
            device_id=identity.device_id,
            hart_revision=identity.hart_revision,
            device_revision=identity.device_revision,
        )
        self.device.describe(replace(self.device.nameplate, hart=hart))

    def retire(self) -> None:
        for poll in self._polls.values():
            self.line.remove(poll)
        self._polls.clear()
        self.route = None

    async def ask(self, command: int, data: bytes = b"") -> Frame:
        """One exchange, from within a poll."""
        route = self.route
        if route is None:
            if not self.sought:
                raise BusyError("its channel is still being searched")
            raise NoReplyError("no device on its channel has this tag")
        reply = await send(self._exchange, route, command, data)
        if self.route is None or self.route.address != route.address:
            raise BusyError("it has been replaced")
        if self.station.dead and self.identity is not None:
            self._want_interview(self)
        return reply

    def note_status(self, device_status: int, extended_status: int | None = None) -> None:
        """Every reply carries the device's status."""
        if extended_status is not None:
            self._extended_status = extended_status
        state = (device_status, self._extended_status, self._multidrop)
        if state == self._reported or self.identity is None:
            return
        self._reported = state
        before = self.device.status_byte or 0
        self.device.set_status_byte(device_status)
        if device_status & ~before & _NEWS:
            for poll in self._polls.values():
                self.line.hurry(poll)
        if device_status & DeviceStatus.LOOP_CURRENT_FIXED and self._multidrop is None:
            self._want_interview(self)
        self.device.report(
            "status",
            findings(
                device_status,
                self._extended_status,
                hart_revision=self.identity.hart_revision,
                multidrop=bool(self._multidrop),
            ),
        )

    def answered_hail(self, identity: Identity) -> None:
        if self.identity is None or self.identity.address != identity.address:
            self._want_interview(self)
        self.identified(identity)

    async def interview(self, asker: Asker) -> None:
        route, identity = self.route, self.identity
        if route is None or identity is None:
            return
        unanswered = asker.unanswered
        route = replace(route, address=identity.address)
        if (self.device.status_byte or 0) & DeviceStatus.LOOP_CURRENT_FIXED:
            self._multidrop = await is_multidrop(asker, route, identity.hart_revision)
        trials = await choose_reads(asker, route, identity.hart_revision)
        if self.route is None or self.identity is None or self.identity.address != identity.address:
            return
        self.unsure = asker.unanswered > unanswered
        measuring = any(isinstance(poll, _VariablesPoll) for poll in self._polls.values())
        has_status = any(trial.read.command is Command.DEVICE_VARIABLES for trial in trials)
        if self.unsure and measuring and not has_status:
            return  # A lost reply is no reason to give up a read that worked.
        wanted: dict[object, Callable[[], Poll]] = {}
        for trial in trials:
            wanted[trial.read] = partial(_VariablesPoll, self, trial.read)
        if not trials:
            wanted[Command.IDENTITY] = lambda: _Hail(self)
        for read in SETTINGS_READS:
            if identity.hart_revision >= read.since_revision:
                wanted[read] = partial(_SettingsPoll, self, read)
        if not has_status:
            self._extended_status = None
        self.route = replace(self.route, address=identity.address)
        self._follow(wanted)

    def _follow(self, wanted: dict[object, Callable[[], Poll]]) -> None:
        for key in self._polls.keys() - wanted.keys():
            self.drop(key)
        for key, make in wanted.items():
            if key not in self._polls:
                self._polls[key] = make()
                self.line.add(self._polls[key])

    def drop(self, key: object) -> None:
        poll = self._polls.pop(key)
        self.line.remove(poll)
        self.device.report(str(key), ())
        if poll.feed is not None:
            self.device.remove_feed(poll.feed)


class _Hail(Poll):
    def __init__(self, instrument: Instrument) -> None:
        super().__init__(instrument.station, instrument.device, None, instrument.period_s)
        self._instrument = instrument

    async def run(self) -> None:
        reply = await self._instrument.ask(Command.IDENTITY)
        if not reply.succeeded:
            raise NoReplyError(f"command 0 was refused: {response_text(reply.response_code)}")
        self._instrument.answered_hail(parsed(Identity.parse, reply))
        self._instrument.note_status(reply.device_status)


class _VariablesPoll(Poll):
    def __init__(self, instrument: Instrument, read: VariableRead) -> None:
        super().__init__(instrument.station, instrument.device, None, instrument.period_s)
        self._instrument = instrument
        self._read = read
        self._units: dict[str, str] = {}

    async def run(self) -> None:
        read = self._read
        reply = await self._instrument.ask(read.command, read.data)
        if not reply.succeeded:
            self._instrument.note_status(reply.device_status)
            why = f"The read of its variables is refused: {response_text(reply.response_code)}"
            self.device.report(str(read), [Finding(Health.UNKNOWN, why)])
            self.publish([None] * len(self._units), [_REFUSED] * len(self._units))
            return
        variables, extended_status = read.decode(reply)
        self._instrument.note_status(reply.device_status, extended_status)
        self.device.report(str(read), ())
        # A variable that fails may lose its unit too. It stays a point, with the unit that it had.
        units = self._units | {n: m.unit for n, m in variables.items() if m.unit is not None}
        if "pv" in variables:
            units.setdefault("pv", "")
        if units != self._units:
            self._units = units
            self.use_layout(Layout(PointInfo(n, unit, Kind.FLOAT32) for n, unit in units.items()))
        measurements = [variables.get(name, Measurement(None, None, NO_VALUE)) for name in units]
        self.publish([m.value for m in measurements], [m.status for m in measurements])


class _SettingsPoll(Poll):
    def __init__(self, instrument: Instrument, read: SettingsRead) -> None:
        station, device = instrument.station, instrument.device
        super().__init__(station, device, None, _SETTINGS_PERIOD_S, proves_link=False)
        self._instrument = instrument
        self._read = read

    @property
    def is_awaited(self) -> bool:
        """Whether it reads a tag, and has not yet."""
        naming = self._read.command in (Command.LONG_TAG, Command.TAG_DESCRIPTOR_DATE)
        return naming and self.feed is None

    async def run(self) -> None:
        instrument = self._instrument
        reply = await instrument.ask(self._read.command)
        instrument.note_status(reply.device_status)
        if reply.response_code == ResponseCode.NOT_IMPLEMENTED:
            instrument.drop(self._read)
        elif reply.succeeded:
            settings = parsed(self._read.decode, reply)
            if self.feed is None or self.feed.layout.points != tuple(settings):
                self.use_layout(Layout(settings))
            self.publish(list(settings.values()))
            instrument.settings |= {point.parameter: value for point, value in settings.items()}
            if "descriptor" in instrument.settings:
                model = str(instrument.settings["descriptor"])
                self.device.describe(replace(self.device.nameplate, model=model))
        elif self.feed is not None:
            count = len(self.feed.layout)
            self.publish([None] * count, [_REFUSED] * count)
