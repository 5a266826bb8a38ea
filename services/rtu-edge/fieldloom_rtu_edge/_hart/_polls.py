"""The recurring requests for one HART device."""

from collections.abc import Set
from typing import TYPE_CHECKING

from fieldloom.hart import Command, Identity, response_text
from fieldloom.health import Finding, Health
from fieldloom.readings import NO_VALUE, Kind, PointInfo, Quality, Reason, Status
from fieldloom.samples import Layout
from fieldloom_rtu_edge._failures import NoReplyError
from fieldloom_rtu_edge._hart._asking import parsed
from fieldloom_rtu_edge._hart._measuring import Measurement, VariableRead
from fieldloom_rtu_edge._poll import Poll

if TYPE_CHECKING:
    from fieldloom_rtu_edge._hart._instrument import Instrument

SETTINGS_PERIOD_S = 300.0
_REFUSED = Status(Quality.BAD, Reason.REFUSED)
_MISSING = Measurement(None, None, NO_VALUE)


class Hail(Poll):
    """Command 0. It is all that is asked of a device which has not answered, or has no variables.

    Once a device is `known`, it only keeps the change counter current.
    """

    def __init__(self, instrument: "Instrument", *, known: bool = False) -> None:
        period_s = SETTINGS_PERIOD_S if known else instrument.period_s
        super().__init__(
            instrument.station, instrument.device, None, period_s, proves_link=not known
        )
        self._instrument = instrument

    async def run(self) -> None:
        reply = await self._instrument.ask(Command.IDENTITY)
        if not reply.succeeded:
            raise NoReplyError(f"command 0 was refused: {response_text(reply.response_code)}")
        self._instrument.identified(parsed(Identity.parse, reply), reply)


class VariablesPoll(Poll):
    """Publishes those of a read's variables that are in `names`. `sample` is an earlier reply."""

    def __init__(
        self,
        instrument: "Instrument",
        read: VariableRead,
        names: Set[str],
        sample: dict[str, Measurement],
    ) -> None:
        super().__init__(instrument.station, instrument.device, None, instrument.period_s)
        self.read = read
        self.names = names
        self.latest: dict[str, Measurement] = {}
        """As its own request last gave them."""
        self._instrument = instrument
        self._units: dict[str, str] = {}
        self.learn_points({name: m for name, m in sample.items() if name in names})

    async def run(self) -> None:
        reply = await self._instrument.ask(self.read.command, self.read.data)
        if not reply.succeeded:
            self.device.report(self, [unreadable(response_text(reply.response_code))])
            self.publish([None] * len(self._units), [_REFUSED] * len(self._units))
        else:
            variables, extended_status = self.read.decode(reply)
            if extended_status is not None:
                self._instrument.status.note_extended(extended_status)
            self.latest = {name: m for name, m in variables.items() if name in self.names}
            self.device.report(self, ())
            self.take(self.latest)
        if "pv" in self.names:
            self._instrument.profile.note_measured()

    def given_up(self) -> None:
        self.device.report(self, [unreadable("no reply")])
        self._instrument.profile.note_measured()

    def learn_points(self, variables: dict[str, Measurement]) -> None:
        # A variable that fails may lose its unit too. It stays a point, with the unit that it had.
        units = self._units | {n: m.unit for n, m in variables.items() if m.unit is not None}
        if "pv" in variables:
            units.setdefault("pv", "")
        if units != self._units:
            self._units = units
            self.use_layout(Layout(PointInfo(n, unit, Kind.FLOAT32) for n, unit in units.items()))
        if variables.get("loop_current", _MISSING).value is not None:
            self._instrument.profile.note_current()

    def take(self, variables: dict[str, Measurement]) -> None:
        self.learn_points(variables)
        measurements = [variables.get(name, _MISSING) for name in self._units]
        self.publish([m.value for m in measurements], [m.status for m in measurements])


def unreadable(cause: str) -> Finding:
    return Finding(Health.UNKNOWN, f"Its variables cannot be read: {cause}")
