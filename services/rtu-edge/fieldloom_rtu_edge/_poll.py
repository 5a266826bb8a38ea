"""One recurring exchange. Scheduling, retries, back-off and staleness are the line's job."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from fieldloom.clock import now_us
from fieldloom.readings import Status, Value
from fieldloom.samples import Layout
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._feed import Feed
from fieldloom_rtu_edge._schedule import Station, Turn


class Poll(Turn, ABC):
    """One exchange with one device, repeated each period."""

    def __init__(
        self,
        station: Station,
        device: Device,
        feed: Feed | None,
        period_s: float,
        *,
        proves_link: bool = True,
    ) -> None:
        super().__init__(station, period_s, proves_link=proves_link)
        self.device = device
        self.feed = feed
        self.valid_us = 0
        """How long its values hold. The line sets this before each run."""
        self.deadline_us = 0

    @abstractmethod
    async def run(self) -> None:
        """Ask, and publish the answer. Raises `WireError` where there is none."""

    def given_up(self) -> None:
        """Its request goes unanswered, though its device answers others."""

    def use_layout(self, layout: Layout) -> None:
        """For a poll that learns its points, or their units, from the replies."""
        if self.feed is None:
            self.feed = self.device.add_feed(layout)
        else:
            self.device.change_layout(self.feed, layout)

    def publish(self, values: Sequence[Value], statuses: Sequence[Status] | None = None) -> None:
        if self.feed is not None:
            # A process that was paused finds an old reply waiting, which must not pass for new.
            self.feed.publish(values, statuses, min(now_us(), self.deadline_us), self.valid_us)
