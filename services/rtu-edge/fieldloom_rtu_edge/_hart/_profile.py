"""Which description a HART device has, and which of its points are known so far."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from fieldloom.descriptions import HartDescription
from fieldloom.names import fold, usable_tag
from fieldloom.readings import Value
from fieldloom.site import Channel, HartDevice
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._hart._polls import SETTINGS_PERIOD_S
from fieldloom_rtu_edge._hart._settings import DescribedPoll
from fieldloom_rtu_edge._line import Line
from fieldloom_rtu_edge._poll import Poll

_NAMING = ("long_tag", "tag")
_VARIABLES = ("pv", "sv", "tv", "qv", "loop_current")


def choose_description(
    device: Device, channel: Channel, entry: HartDevice | None
) -> HartDescription | None:
    if entry is not None and entry.description is not None:
        return entry.description
    hart = device.nameplate.hart
    return None if hart is None else channel.library.find(hart)


class Profile:
    """It lasts as long as the description, and the device in this place, stay the same."""

    def __init__(
        self,
        device: Device,
        channel: Channel,
        entry: HartDevice | None,
        line: Line,
        polls: Sequence[Poll],
    ) -> None:
        """`polls` is the instrument's own list, as it changes."""
        description = self.description = choose_description(device, channel, entry)
        self.values: dict[str, Value] = {}
        """As the polls of the description last gave them."""
        self._device = device
        self._line = line
        self._polls = polls
        self._has_current = self._measured = False
        generic = [channel.library.generic(revision) for revision in (5, 6, 7)]
        likely = description or generic[-1]
        self.plan = likely.plan_polls(entry.poll if entry else channel.poll, SETTINGS_PERIOD_S)
        polled = {name for read, _ in self.plan for name in read.names}
        self._names = [*_VARIABLES, *(p.name for p in likely.parameters if p.name in polled)]
        self._is_generic = likely in generic
        if not self._is_generic:
            device.describe(replace(device.nameplate, model=likely.model))
        device.use_description(description, channel.deadbands_of(entry, description))
        device.settling, device.awaited = True, set(map(fold, self._names))
        device.list_points([name for name in self._names if name != "loop_current"])

    @property
    def polls(self) -> list[DescribedPoll]:
        return [poll for poll in self._polls if isinstance(poll, DescribedPoll)]

    def own_tag(self, hart_revision: int) -> str:
        if hart_revision >= 6 and "long_tag" not in self.values:
            return ""  # Its description may leave it out, and the short one must not stand in.
        if any(poll.feed is None and not poll.names.isdisjoint(_NAMING) for poll in self.polls):
            return ""
        tags = (usable_tag(str(self.values.get(name) or "")) for name in _NAMING)
        return next(filter(None, tags), "")

    def awaits(self, names: Set[str]) -> bool:
        return any(poll.awaited and not poll.names.isdisjoint(names) for poll in self.polls)

    def note_values(self, poll: DescribedPoll, values: Mapping[str, Value]) -> None:
        new = {n for n, value in values.items() if poll.awaited or value != self.values.get(n)}
        if not new:
            return
        device = self._device
        self.values |= values
        poll.awaited = False
        device.awaited -= set(map(fold, values))
        for other in self.polls:
            if not new.isdisjoint(other.units):
                self._line.put_first(other)
        if self._is_generic and isinstance(descriptor := values.get("descriptor"), str):
            # It says more of the device than a generic description's name does.
            device.describe(replace(device.nameplate, model=descriptor))
        self._settle()

    def note_measured(self) -> None:
        self._measured = True
        self._settle()

    def note_current(self) -> None:
        """A wireless device has no loop. Its "no value" for the current is read, but not listed."""
        if not self._has_current:
            self._has_current = True
            self._device.list_points(self._names)

    def _settle(self) -> None:
        due = self._device.settling and self._measured
        if due and not any(poll.awaited and poll.holds_status for poll in self.polls):
            self._device.settled()
