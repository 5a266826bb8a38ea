"""Polls Modbus devices by their descriptions."""

import math
import time
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from fieldloom.descriptions import Parameter
from fieldloom.health import Finding, Health
from fieldloom.modbus import Field, Read, ReadPlan, decode
from fieldloom.readings import Quality, Reason, Status, Value
from fieldloom.samples import MAX_LAYOUT_POINTS, Layout
from fieldloom.site import ModbusDevice
from fieldloom.v1.rtu_pb2 import ModbusReply, ModbusRequest, TunnelRequest
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._driver import Passage, Setup
from fieldloom_rtu_edge._line import Line
from fieldloom_rtu_edge._modbus._requests import READ_TABLES, carry, check_request, overwrites
from fieldloom_rtu_edge._modbus._wire import ModbusWire, RefusedError, modbus_wire
from fieldloom_rtu_edge._poll import Poll
from fieldloom_rtu_edge._schedule import Station
from fieldloom_rtu_edge._units import as_unit, polled

_DEVICE_FAILURE = 4
_TOO_MUCH = (2, 3)
"""Exceptions that a smaller read may avoid. Some devices answer a hole, or a long read, with 3."""
_RECHECK_PAUSE_S = 1.0


class ModbusDriver:
    def __init__(self, setup: Setup) -> None:
        channel = setup.channel
        wire = modbus_wire(channel.url, channel.timeout)
        self._line = Line(channel.name, wire, channel.timeout, channel.retries)
        self.tasks = [self._line.run]
        self._units: dict[Device, _Unit] = {}
        for entry in channel.devices:
            if isinstance(entry, ModbusDevice):
                device = setup.add(entry)
                self._units[device] = _Unit(entry, device, self._line, wire)

    @property
    def problem(self) -> str | None:
        return self._line.problem

    def passage(self, device: Device, request: TunnelRequest) -> Passage:
        unit = self._units[device]
        changes = check_request(request)
        in_turn = partial(self._line.command, unit.station)
        return Passage(in_turn, changes, partial(unit.carry, request.modbus))

    def forget(self, device: Device, why: str) -> None:
        """It discovers none."""


class _Unit:
    """One device, with a read plan for each of its poll periods."""

    def __init__(self, entry: ModbusDevice, device: Device, line: Line, wire: ModbusWire) -> None:
        self.number = entry.unit
        self.device = device
        self.line = line
        self.wire = wire
        self.station = Station()
        self.refusals: dict[Read, RefusedError] = {}
        self._parameters = entry.description.parameters
        parameters = polled(self._parameters)
        self.unit_sources = {p.name: p.unit_from for p in parameters if p.unit_from}
        self.unit_texts: dict[str, str] = {}
        """By the parameter that gives it, once that has been tried."""
        device.list_points([parameter.name for parameter in parameters])
        self.status_parameters = {p.name: p for p in parameters if p.reports_status}
        self._unread_status = set(self.status_parameters)
        device.settling = bool(self._unread_status)
        by_period: dict[float, list[Field]] = defaultdict(list)
        for parameter in parameters:
            by_period[entry.period_of(parameter)].append(parameter.field)
        for period_s, fields in sorted(by_period.items(), key=lambda item: item[0]):
            for start in range(0, len(fields), MAX_LAYOUT_POINTS):
                plan = ReadPlan(fields[start : start + MAX_LAYOUT_POINTS], entry.description.limits)
                _Plan(self, period_s).follow(plan)

    async def carry(self, request: ModbusRequest) -> ModbusReply:
        try:
            reply = await carry(self.wire, self.number, request)
        finally:
            if request.function not in READ_TABLES:
                written = (each for each in self._parameters if overwrites(request, each.field))
                self._read_again({name for p in written for name in (p.name, *p.refreshes)})
        if reply.payload:
            for poll in self.station.turns:
                if isinstance(poll, _ReadPoll):
                    poll.check_against(request, reply.payload)
        return reply

    def _read_again(self, names: set[str]) -> None:
        for poll in self.station.turns:
            if isinstance(poll, _ReadPoll) and not names.isdisjoint(poll.names):
                self.line.put_first(poll)

    def note_unit(self, source: str, text: str) -> None:
        if self.unit_texts.get(source) != text:
            self.unit_texts[source] = text
            self._read_again({name for name, own in self.unit_sources.items() if own == source})

    def note_status(self, parameter: Parameter, value: Value) -> None:
        unreadable = [Finding(Health.UNKNOWN, f"Its status, {parameter.name}, cannot be read")]
        self.device.report(
            parameter.name, unreadable if value is None else parameter.findings(value)
        )
        self._unread_status.discard(parameter.name)
        if not self._unread_status:
            self.device.settled()

    def note_refusal(self, read: Read, refusal: RefusedError | None) -> None:
        if refusal is None:
            self.refusals.pop(read, None)
        else:
            self.refusals[read] = refusal
        # A register that the description has and the device lacks does not make the device sick.
        useless = len(self.refusals) == len(self.station.turns)
        self.device.report(
            RefusedError,
            (
                Finding(
                    Health.FAILURE if useless or error.code == _DEVICE_FAILURE else Health.OK,
                    f"The read of {_names(refused)} is refused: {error}",
                )
                for refused, error in list(self.refusals.items())[:20]
            ),
        )


class _Plan:
    """Keeps one poll on the line for each read of a plan, as the plan learns."""

    def __init__(self, unit: _Unit, period_s: float) -> None:
        self.unit = unit
        self.period_s = period_s
        self.plan: ReadPlan
        self._polls: dict[Read, _ReadPoll] = {}

    def follow(self, plan: ReadPlan) -> None:
        self.plan = plan
        unit = self.unit
        for read in self._polls.keys() - set(plan.reads):
            poll = self._polls.pop(read)
            unit.line.remove(poll)
            unit.device.remove_feed(poll.own_feed)
            unit.note_refusal(read, None)
        for read in plan.reads:
            if read not in self._polls:
                self._polls[read] = _ReadPoll(self, read)
                unit.line.add(self._polls[read])


class _ReadPoll(Poll):
    def __init__(self, owner: _Plan, read: Read) -> None:
        unit = owner.unit
        self.own_feed = unit.device.add_feed(Layout(read.points))
        super().__init__(unit.station, unit.device, self.own_feed, owner.period_s)
        self._owner = owner
        self._read = read
        self.names = {field.name for field in read.fields}
        self._status_columns = [
            (column, unit.status_parameters[field.name])
            for column, field in enumerate(read.fields)
            if field.name in unit.status_parameters
        ]
        sources = set(unit.unit_sources.values())
        self._unit_columns = [(at, f.name) for at, f in enumerate(read.fields) if f.name in sources]
        self._takes_units = not self.names.isdisjoint(unit.unit_sources)
        self._settings = [at for at, each in enumerate(self.own_feed.layout.points) if each.config]
        self._values: Sequence[Value] = ()
        self._recheck_at = -math.inf

    def check_against(self, request: ModbusRequest, payload: bytes) -> None:
        """It is due again if a tunnelled read has found another value in one of its settings."""
        table, fields = READ_TABLES[request.function], self._read.fields
        if table is not self._read.table or not self._values:
            return
        if any(_differs(fields[at], self._values[at], request, payload) for at in self._settings):
            if self._recheck_at <= (now := time.monotonic()):
                self._recheck_at = max(now, self._recheck_at + _RECHECK_PAUSE_S)
            self._owner.unit.line.hurry(self, self._recheck_at - now)

    def given_up(self) -> None:
        for _, source in self._unit_columns:
            self._owner.unit.note_unit(source, "")
        for _, parameter in self._status_columns:
            self._owner.unit.note_status(parameter, None)

    async def run(self) -> None:
        owner, unit, read = self._owner, self._owner.unit, self._read
        try:
            payload = await unit.wire.read(unit.number, read.table, read.offset, read.count)
        except RefusedError as refusal:
            plan = owner.plan.after_refusal(read) if refusal.code in _TOO_MUCH else owner.plan
            if read in plan.reads:
                reason = (
                    Reason.DEVICE_FAILURE if refusal.code == _DEVICE_FAILURE else Reason.REFUSED
                )
                count = len(read.fields)
                self.publish([None] * count, [Status(Quality.BAD, reason)] * count)
                unit.note_refusal(read, refusal)
                self.given_up()
        else:
            values = self._values = read.decode(payload)
            self._publish_in_units(values)
            for column, parameter in self._status_columns:
                unit.note_status(parameter, values[column])
            plan = owner.plan.after_answer(read)
            if unit.refusals:
                unit.note_refusal(read, None)
        if plan is not owner.plan:
            owner.follow(plan)

    def _publish_in_units(self, values: Sequence[Value]) -> None:
        unit = self._owner.unit
        for column, source in self._unit_columns:
            unit.note_unit(source, as_unit(values[column]))
        if self._takes_units:
            sources = [unit.unit_sources.get(field.name) for field in self._read.fields]
            if any(source and source not in unit.unit_texts for source in sources):
                return  # It is read again when they have come.
            points = tuple(
                point._replace(unit=unit.unit_texts[source]) if source else point
                for point, source in zip(self._read.points, sources, strict=True)
            )
            if points != self.own_feed.layout.points:
                self.use_layout(Layout(points))
        self.publish(values)


def _differs(field: Field, value: Value, request: ModbusRequest, payload: bytes) -> bool:
    start = field.offset - request.offset
    if not 0 <= start <= request.count - field.count:
        return False
    if field.table.holds_bits:
        return decode(field, bytes([payload[start // 8] >> start % 8 & 1])) != value
    return decode(field, payload[2 * start : 2 * (start + field.count)]) != value


def _names(read: Read) -> str:
    names = [field.name for field in read.fields]
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more"
