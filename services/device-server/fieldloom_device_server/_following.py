"""Keeps the directory in step with one RTU: by its pushed changes, and by scheduled sweeps."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass

import structlog
from prometheus_client import Counter

from fieldloom.bus import Bus, BusError, methods
from fieldloom.clock import now_us
from fieldloom.names import fold
from fieldloom.v1.devices_pb2 import DeviceStatus
from fieldloom.v1.rtu_pb2 import ReadDevicesRequest, ReadStatusRequest, RtuHeartbeat
from fieldloom_device_server._details import DetailReader
from fieldloom_device_server._directory import Directory, Rtu
from fieldloom_device_server._rules import Rules, Sweep

_REDISCOVERY_S = 60.0
"""How long an RTU that has lost its cache has to find its devices again, before they leave."""
_LOOK_S = 0.5

_SWEEPS = Counter("fieldloom_status_sweeps", "Scheduled status requests", ["outcome"])

_log = structlog.get_logger()


@dataclass
class _Turn:
    due: float
    since_us: int


class Follower:
    """All of its requests go one after another, so an older answer never replaces a newer one."""

    def __init__(
        self, bus: Bus, directory: Directory, rtu: Rtu, rules: Callable[[], Rules]
    ) -> None:
        self.details = DetailReader(bus, rtu)
        self._bus = bus
        self._directory = directory
        self._rtu = rtu
        self._rules = rules
        self._behind = asyncio.Event()
        self._run = ""
        self._revision = 0
        self._described_revision = 0
        self._run_seen_at = 0.0
        self._turns: dict[Sweep, _Turn] = {}
        self._planned_for: object = None

    def on_heartbeat(self, beat: RtuHeartbeat) -> None:
        self._rtu.heard_at = time.monotonic()
        self._rtu.described.heard_us = now_us()
        if beat.run == self._run and beat.revision <= self._described_revision:
            self._rtu.confirmed_at = self._rtu.heard_at
        else:
            self._behind.set()

    async def run(self) -> None:
        rtu = self._rtu
        while True:
            due = min((turn.due for turn in self._turns.values()), default=float("inf"))
            wait_s = min(due - time.monotonic(), _LOOK_S) if rtu.is_alive(time.monotonic()) else 1
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await self._behind.wait()
            if self._behind.is_set():
                self._behind.clear()
                try:
                    await self._catch_up()
                except BusError as error:
                    _log.debug("an RTU's devices were not read", rtu=rtu.name, cause=str(error))
            elif self._run and rtu.unconfirmed and rtu.is_alive(time.monotonic()):
                self._drop_unconfirmed()
            if self._run and rtu.is_alive(time.monotonic()):
                await self._sweep_due()

    async def _catch_up(self) -> None:
        rtu = self._rtu
        method = methods.RTU_READ_DEVICES.at(rtu.site, rtu.name)
        while True:
            request = ReadDevicesRequest(
                run=self._run,
                after_revision=self._revision,
                described_after=self._described_revision,
            )
            changes = await self._bus.request(method, request)
            if changes.run != self._run:
                rtu.unconfirmed = set(rtu.devices)
                self._described_revision, self._run_seen_at = 0, time.monotonic()
            self._run, self._revision = changes.run, changes.revision
            if (rtu.described.channels, rtu.described.problem) != (
                changes.rtu.channels,
                changes.rtu.problem,
            ):
                del rtu.described.channels[:]
                rtu.described.channels.extend(changes.rtu.channels)
                rtu.described.problem = changes.rtu.problem
                rtu.unsaved.add("")
            for device in changes.devices:
                self._directory.put(rtu, device)
                self._note(device.tag, device.status, changed=True)
            for entry in changes.statuses:
                self._note(entry.tag, entry.status, changed=True)
            self._directory.remove(rtu, map(fold, changes.removed_tags))
            if not changes.more:
                self._described_revision = changes.revision
                self._drop_unconfirmed()
                rtu.confirmed_at = time.monotonic()
                return

    def _drop_unconfirmed(self) -> None:
        """A listed device is there from the start or not at all. Discovery takes time."""
        rtu = self._rtu
        if self._described_revision == self._revision:
            patient = time.monotonic() - self._run_seen_at < _REDISCOVERY_S
            gone = (tag for tag in rtu.unconfirmed if not (patient and rtu.devices[tag].discovered))
            self._directory.remove(rtu, gone)

    def _note(self, tag: str, status: DeviceStatus, *, changed: bool) -> None:
        key = fold(tag)
        if (device := self._rtu.devices.get(key)) is None:
            return
        read = DeviceStatus()
        read.CopyFrom(status)
        read.read_us = now_us()
        self.details.consider(key, read, swept=not changed)
        device.status.CopyFrom(read)
        if changed:
            self._rtu.unsaved.add(key)

    async def _sweep_due(self) -> None:
        rules, now = self._rules(), time.monotonic()
        if self._planned_for != (plan := (rules, self._directory.revision)):
            self._planned_for, before = plan, self._turns
            since_us = min((turn.since_us for turn in before.values()), default=0)
            self._turns = {
                sweep: before.get(sweep) or _Turn(now, since_us)
                for sweep in rules.sweeps(self._rtu.devices)
            }
        for sweep, turn in self._turns.items():
            if turn.due > time.monotonic() or self._behind.is_set():
                continue
            turn.due = max(turn.due + sweep.period_s, time.monotonic() + sweep.period_s / 2)
            try:
                turn.since_us = await self._sweep(sweep, turn.since_us)
            except BusError:
                _SWEEPS.labels("failed").inc()
            else:
                _SWEEPS.labels("answered").inc()

    async def _sweep(self, sweep: Sweep, since_us: int) -> int:
        method = methods.RTU_READ_STATUS.at(self._rtu.site, self._rtu.name)
        request = ReadStatusRequest(tags=sweep.tags, group=sweep.group, since_us=since_us)
        started_us = 0
        while True:
            page = await self._bus.request(method, request)
            started_us = started_us or page.time_us
            if page.run != self._run or page.revision > self._revision:
                self._behind.set()
            for entry in page.statuses:
                self._note(entry.tag, entry.status, changed=False)
            if not page.next_cursor:
                return started_us
            request.cursor = page.next_cursor
