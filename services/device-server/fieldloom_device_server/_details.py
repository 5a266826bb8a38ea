"""Asks HART devices for command 48 when they have more status, and no more often than is useful.

The RTU reads the reply as it passes, so the details arrive here as a change of status.
"""

import asyncio
import contextlib
import math
import time
import uuid
from dataclasses import dataclass

from prometheus_client import Counter

from fieldloom.bus import Bus, BusError, methods
from fieldloom.clock import SECOND_US, now_us
from fieldloom.hart import Command, DeviceStatus, Outcome, response_outcome
from fieldloom.v1 import devices_pb2 as pb
from fieldloom.v1.rtu_pb2 import TUNNEL_OUTCOME_ANSWERED, HartRequest, TunnelRequest
from fieldloom_device_server._directory import Rtu

REFRESH_S = 60.0
"""The details may change under a bit that stays set."""
_SOONEST_S = 2.0
"""The pause for a bit that flickers. It doubles with each failure in a row, up to `REFRESH_S`."""
_DEADLINE_S = 30.0
_USER = "device-server"

_READS = Counter("fieldloom_status_details", "Reads of HART command 48", ["outcome"])


@dataclass
class _Case:
    """A device that has, or lately had, more status."""

    asked_at: float = -math.inf
    failures: int = 0
    missed: bool = False
    """The bit came and went between two sweeps, too quickly to be pushed."""

    def is_due(self, status: pb.DeviceStatus, now: float) -> bool:
        if status.link != pb.LINK_ANSWERING:
            return False
        if status.details_wanted or self.missed:
            return now - self.asked_at >= min(_SOONEST_S * 2.0 ** min(self.failures, 9), REFRESH_S)
        return _has_more(status.status_byte) and now - self.asked_at >= REFRESH_S


class DetailReader:
    """Asks one device at a time on each channel, so that it never crowds out the polls."""

    def __init__(self, bus: Bus, rtu: Rtu) -> None:
        self._bus = bus
        self._rtu = rtu
        self._cases: dict[str, _Case] = {}
        self._busy_channels: set[str] = set()
        self._work = asyncio.Event()

    def consider(self, tag: str, status: pb.DeviceStatus, *, swept: bool) -> None:
        case = self._cases.get(tag)
        if case is None and _has_more(status.seen_bits):
            self._cases[tag] = _Case(missed=not _has_more(status.status_byte))
        elif case and swept and not case.missed and not _has_more(status.status_byte):
            del self._cases[tag]
        if tag in self._cases:
            self._work.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as asking:
            while True:
                self._work.clear()
                now = time.monotonic()
                for tag, case in list(self._cases.items()) if self._rtu.is_alive(now) else ():
                    if (device := self._rtu.devices.get(tag)) is None:
                        del self._cases[tag]
                    elif device.channel not in self._busy_channels and case.is_due(
                        device.status, now
                    ):
                        self._busy_channels.add(device.channel)
                        asking.create_task(self._ask(device, case))
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(0.5 if self._cases else None):
                        await self._work.wait()

    async def _ask(self, device: pb.Device, case: _Case) -> None:
        issued_us = now_us()
        request = TunnelRequest(
            id=uuid.uuid4().hex,
            user=_USER,
            issued_us=issued_us,
            deadline_us=issued_us + int(_DEADLINE_S * SECOND_US),
            tag=device.tag,
            hart=HartRequest(command=Command.ADDITIONAL_STATUS),
        )
        method = methods.RTU_TUNNEL.at(self._rtu.site, self._rtu.name)
        answered = False
        try:
            with contextlib.suppress(BusError):
                response = await self._bus.request(method, request, timeout=_DEADLINE_S + 5)
                answered = response.outcome == TUNNEL_OUTCOME_ANSWERED
                answered &= response_outcome(response.hart.response_code) is not Outcome.ERROR
        finally:
            self._busy_channels.discard(device.channel)
        _READS.labels("answered" if answered else "failed").inc()
        case.asked_at, case.missed = time.monotonic(), False
        case.failures = 0 if answered else case.failures + 1
        self._work.set()


def _has_more(status_bits: int) -> bool:
    return bool(status_bits & DeviceStatus.MORE_STATUS)
