"""Keeps a subscription to one server, and starts it again whenever it ends."""

import asyncio
import importlib
import time
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import structlog
from prometheus_client import Counter

from fieldloom.clock import now_us
from fieldloom.health import Finding, Health
from fieldloom.readings import Reason
from fieldloom.site import OpcUaDevice
from fieldloom.v1.rtu_pb2 import TunnelRequest
from fieldloom_rtu_edge._device import Device
from fieldloom_rtu_edge._driver import Passage, Setup
from fieldloom_rtu_edge._failures import GarbledError, NoConnectionError, WireError
from fieldloom_rtu_edge._opcua._errand import NodeErrand
from fieldloom_rtu_edge._opcua._instrument import Instrument
from fieldloom_rtu_edge._opcua._points import Point, Sheaf
from fieldloom_rtu_edge._opcua._samples import Beat, OutdatedError, Sample

if TYPE_CHECKING:
    from fieldloom_rtu_edge._opcua._requests import Requests
    from fieldloom_rtu_edge._opcua._subscription import Subscriber

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 5.0
_STEADY_S = 10.0
"""A subscription that has lasted this long ends the trouble before it."""
_MOST_FRESH_STARTS = 3
_MOST_CAUSES = 20

_ENDINGS = Counter(
    "fieldloom_opcua_endings", "Subscriptions that ended or could not start", ["channel", "cause"]
)


class OpcUaDriver:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        channel = setup.channel
        self._log = structlog.get_logger().bind(channel=channel.name)
        entries = (entry for entry in channel.devices if isinstance(entry, OpcUaDevice))
        self._instruments = [Instrument(entry, setup.add(entry)) for entry in entries]
        self._by_device = {each.device: each for each in self._instruments}
        self._subscriber: Subscriber | None = None
        self._sheaves = [sheaf for each in self._instruments for sheaf in each.sheaves]
        self._sheaves.sort(key=lambda sheaf: not any(point.followers for point in sheaf.points))
        self._logged: set[str] = set()
        self._outage_logged = False
        self._delivering_since: float | None = None
        self.tasks = [self._run]
        self.problem: str | None = None

    def passage(self, device: Device, request: TunnelRequest) -> Passage:
        site = self._setup.cache.site
        errand = NodeErrand(request, self._by_device[device], site, self._requests)
        return Passage(errand.in_turn, errand.changes, errand.exchange)

    def forget(self, device: Device, why: str) -> None:
        """It discovers none."""

    def _requests(self) -> "Requests":
        if self._subscriber is None or self._subscriber.requests is None:
            raise NoConnectionError(self.problem or "the channel is still connecting")
        return self._subscriber.requests

    async def _run(self) -> None:
        # In a thread, so that the other channels go on meanwhile.
        await asyncio.to_thread(importlib.import_module, f"{__package__}._subscription")
        from fieldloom_rtu_edge._opcua._access import Access
        from fieldloom_rtu_edge._opcua._subscription import Subscriber

        channel, cache, data_dir = self._setup
        access = Access(channel.security, channel.login, cache.site, cache.rtu, data_dir)
        points = [point for each in self._instruments for point in each.points]
        subscriber = self._subscriber = Subscriber(channel, access, points, self._deliver)
        pause_s, fresh_starts = _FIRST_PAUSE_S, 0
        while True:
            for sheaf in self._sheaves:
                sheaf.start_over()
            self._delivering_since = None
            try:
                await subscriber.follow()
            except Exception as error:
                since = self._delivering_since
                if since is not None and time.monotonic() - since >= _STEADY_S:
                    pause_s, fresh_starts = _FIRST_PAUSE_S, 0
                    self._logged.clear()
                if isinstance(error, OutdatedError) and fresh_starts < _MOST_FRESH_STARTS:
                    # The values hold, or expire by themselves, until the next one delivers.
                    fresh_starts += 1
                    _ENDINGS.labels(channel.name, "outdated").inc()
                    if self._is_news(str(error)):
                        self._log.info("subscribing again", cause=str(error))
                    continue
                self._failed(error)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _deliver(self, changes: Sequence[tuple[Point, Sample]], beat: Beat) -> None:
        by_sheaf: dict[Sheaf, list[tuple[Point, Sample]]] = defaultdict(list)
        for change in changes:
            by_sheaf[change[0].sheaf].append(change)
        # Units first, so that no value that came with its new unit is published in the old one.
        for sheaf in self._sheaves:
            sheaf.take(by_sheaf.get(sheaf, ()), beat)
        if beat.complete_us == beat.sent_us:
            for instrument in self._instruments:
                instrument.review(beat.sent_us)
        if self._delivering_since is None:
            self._delivering_since = time.monotonic()
            self._set_problem(None)
            for instrument in self._instruments:
                instrument.device.report(self, ())
            if self._outage_logged:
                self._outage_logged = False
                self._log.info("the channel is open again")

    def _failed(self, error: Exception) -> None:
        if isinstance(error, OutdatedError):
            error = GarbledError(f"{error}, again and again")
        if isinstance(error, WireError):
            reason, problem = error.reason, str(error)
            if self._is_news(problem):
                self._outage_logged = True
                self._log.warning("the channel cannot be opened", cause=problem)
            for instrument in self._instruments:
                instrument.device.fell_silent(error.sentence)
        else:
            reason = Reason.DRIVER_FAULT
            problem = f"the driver failed with {type(error).__name__}; see rtu-edge's log"
            if self._is_news(problem):
                self._log.error("the driver failed", exc_info=error)
            for instrument in self._instruments:
                instrument.device.report(self, [Finding(Health.UNKNOWN, f"T{problem[1:]}")])
        _ENDINGS.labels(self._setup.channel.name, reason.word).inc()
        self._set_problem(problem)
        for instrument in self._instruments:
            instrument.fail(reason, now_us())

    def _is_news(self, cause: str) -> bool:
        if cause in self._logged or len(self._logged) >= _MOST_CAUSES:
            return False
        self._logged.add(cause)
        return True

    def _set_problem(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self._setup.cache.note_rtu_change()
