"""The polls that a device's description asks for: its settings, and its own kinds of value."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from fieldloom.descriptions import HartRead, Held, ReplyError, values_of
from fieldloom.hart import Frame
from fieldloom.health import Finding, Health
from fieldloom.readings import NO_VALUE, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom_rtu_edge._failures import GarbledError
from fieldloom_rtu_edge._poll import Poll
from fieldloom_rtu_edge._units import as_unit

if TYPE_CHECKING:
    from fieldloom_rtu_edge._hart._instrument import Instrument

_REFUSED = Status(Quality.BAD, Reason.REFUSED)
_MISSING = Held(None, "", NO_VALUE)


class DescribedPoll(Poll):
    """One command. Its points appear with the first reply that holds them."""

    def __init__(self, instrument: "Instrument", read: HartRead, period_s: float) -> None:
        super().__init__(instrument.station, instrument.device, None, period_s, proves_link=False)
        self.read = read
        self.names = frozenset(read.names)
        self._instrument = instrument
        self.request = read.request().hart
        self._parameters = [p for p in read.description.parameters if p.name in self.names]
        self._points: dict[str, PointInfo] = {}
        self.holds_settings = any(each.config for each in self._parameters)
        self.holds_status = any(each.reports_status for each in self._parameters)
        self.units = {each.unit_from for each in self._parameters} - {"", *read.command.gives}
        """The parameters of other commands that give its values their units."""
        self.awaited = True
        """Until it has been answered, refused or given up."""
        self.recheck_at = -math.inf
        """When it last was, or next is, due because another read contradicted it."""

    def given_up(self) -> None:
        self._lose_values()

    async def run(self) -> None:
        self.take_reply(await self._instrument.ask(self.request.command, self.request.data))

    def take_reply(self, reply: Frame) -> None:
        try:
            held = self.read.decode_reply(reply.response_code, reply.device_status, reply.data)
        except ReplyError as error:
            if error.reason is Reason.GARBLED:
                raise GarbledError(str(error)) from None
            self.publish([None] * len(self._points), [_REFUSED] * len(self._points))
            self._lose_values()
            if error.unsupported:
                self._instrument.drop(self)
        else:
            self._take(held)

    def _take(self, held: Mapping[str, Held]) -> None:
        profile = self._instrument.profile
        if profile.awaits(self.units):
            return  # It is asked again when they have come.
        values = profile.values | values_of(held)
        points = self._points | {
            each.name: each.info._replace(
                unit=as_unit(values.get(each.unit_from)) if each.unit_from else held[each.name].unit
            )
            for each in self._parameters
            if each.name in held
        }
        if points != self._points:
            self._points = points
            self.use_layout(Layout(points.values()))
        own = [held.get(name, _MISSING) for name in points]
        self.publish([each.value for each in own], [each.status for each in own])
        self._report(held)
        profile.note_values(self, {name: held.get(name, _MISSING).value for name in self.names})

    def _lose_values(self) -> None:
        self._report({})
        if self.awaited:
            self._instrument.profile.note_values(self, dict.fromkeys(self.names))

    def _report(self, held: Mapping[str, Held]) -> None:
        findings: list[Finding] = []
        for each in self._parameters:
            if (value := held.get(each.name, _MISSING).value) is not None:
                findings += each.findings(value)
            elif each.reports_status:
                findings.append(Finding(Health.UNKNOWN, f"Its status, {each.name}, cannot be read"))
        self.device.report(self, findings)
