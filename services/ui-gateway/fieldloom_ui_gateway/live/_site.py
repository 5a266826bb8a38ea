"""The watched points of one site: fed by its samples, and read where samples cannot tell."""

import asyncio
import contextlib
import itertools
import time

import structlog
from google.protobuf.message import DecodeError
from prometheus_client import Counter

from fieldloom.bus import Bus, BusError, Code, methods, subjects
from fieldloom.clock import now_us
from fieldloom.names import PointName, fold
from fieldloom.readings import Reading
from fieldloom.samples import MalformedBatchError, decode_batch
from fieldloom.v1.devices_pb2 import ReadPointsRequest
from fieldloom.v1.parameters_pb2 import Written
from fieldloom.v1.rtu_pb2 import RtuHeartbeat
from fieldloom_ui_gateway.live._latest import Now
from fieldloom_ui_gateway.live._point import Point
from fieldloom_ui_gateway.live._roll_call import News, RollCall

_REVIEW_S = 0.5
_SOONEST_REVIEW_S = 0.1
# The answer for this many of the longest names still fits one message.
_NAMES_IN_READ = 200
_READS_AT_ONCE = 16
# A silent RTU keeps its reads waiting. The rest are kept free for points newly watched.
_REREADS_AT_ONCE = 8

_MALFORMED = Counter("fieldloom_live_malformed_batches", "Sample batches that were skipped")

_log = structlog.get_logger()


class Site:
    def __init__(self, bus: Bus, key: str) -> None:
        self._bus = bus
        self._key = key
        self._devices: dict[str, dict[str, Point]] = {}
        self._publishers: dict[str, str] = {}
        """By tag. Only a batch tells, so that of a slowly polled device may be unknown."""
        self._roll_call = RollCall(time.monotonic())
        self._new: dict[Point, None] = {}
        self._due: dict[Point, None] = {}
        self._being_read: set[Point] = set()
        self._reads = 0
        self._wake = asyncio.Event()
        self._complained = False

    @property
    def empty(self) -> bool:
        return not self._devices

    def find(self, key: PointName) -> Point | None:
        return self._devices.get(key.tag, {}).get(key.parameter)

    def add(self, point: Point) -> None:
        self._devices.setdefault(point.key.tag, {})[point.key.parameter] = point
        self._new[point] = None
        self._wake.set()

    def remove(self, point: Point) -> None:
        point.disarm()
        self._new.pop(point, None)
        self._due.pop(point, None)
        device = self._devices[point.key.tag]
        del device[point.key.parameter]
        if not device:
            del self._devices[point.key.tag]
            self._publishers.pop(point.key.tag, None)
        if self.empty:
            self._wake.set()

    async def follow(self) -> None:
        """Run until the last point has been removed."""
        # Subscribing before reading leaves no gap between the answer and the first sample.
        async with contextlib.AsyncExitStack() as subscriptions:
            for subject, receive in (
                (subjects.samples(self._key), self._receive),
                (subjects.heartbeat(self._key), self._hear),
                (subjects.written(self._key), self._note_write),
            ):
                subscription = await self._bus.subscribe(subject, receive)
                subscriptions.push_async_callback(subscription.close)
            async with asyncio.TaskGroup() as reads:
                await self._keep_reading(reads)

    def _hear(self, subject: str, data: bytes) -> None:
        with contextlib.suppress(DecodeError):  # device-server logs what is wrong with one.
            beat = RtuHeartbeat.FromString(data)
            if subject == subjects.heartbeat(beat.site, beat.rtu):
                self._roll_call.heard(fold(beat.rtu), beat.run, time.monotonic())

    def _note_write(self, subject: str, data: bytes) -> None:
        """No sample tells of a change to a point that is not polled."""
        with contextlib.suppress(DecodeError):
            written = Written.FromString(data)
            device = self._devices.get(fold(written.tag), {})
            for point in filter(None, (device.get(fold(name)) for name in written.parameters)):
                point.latest.read_again()

    def _receive(self, subject: str, data: bytes) -> None:
        try:
            batch = decode_batch(data)
            if fold(batch.site) != self._key:
                raise MalformedBatchError("the batch speaks for another site")
        except MalformedBatchError as error:
            _MALFORMED.inc()
            if not self._complained:
                self._complained = True
                _log.warning("skipping malformed batches", subject=subject, cause=str(error))
            return
        now = Now(time.monotonic(), now_us())
        publisher = fold(batch.publisher)
        for group in batch.groups:
            device = self._devices.get(tag := fold(group.tag))
            if device is None:
                continue
            self._publishers[tag] = publisher
            columns = group.layout.columns
            for parameter in device if len(device) < len(columns) else columns:
                point, column = device.get(parameter), columns.get(parameter)
                if point is None or column is None:
                    continue
                if point.latest.sampled(group.reading(batch.site, column), now):
                    point.announce()

    async def _keep_reading(self, reads: asyncio.TaskGroup) -> None:
        review_at = time.monotonic() + _REVIEW_S
        missed = False
        while not self.empty:
            self._wake.clear()
            if (steady_s := time.monotonic()) >= review_at:
                self._heed(self._roll_call.news(steady_s))
                self._review(everything=missed and self._bus.connected)
                missed = not self._bus.connected
                silence_at = max(self._roll_call.next_silence(), steady_s + _SOONEST_REVIEW_S)
                review_at = min(steady_s + _REVIEW_S, silence_at)
            for queue, most in ((self._new, _READS_AT_ONCE), (self._due, _REREADS_AT_ONCE)):
                while queue and self._reads < most:
                    points = list(itertools.islice(queue, _NAMES_IN_READ))
                    for point in points:
                        del queue[point]
                    self._being_read.update(points)
                    self._reads += 1
                    reads.create_task(self._read(points))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(max(review_at - time.monotonic(), 0.001)):
                    await self._wake.wait()

    def _heed(self, news: News) -> None:
        """A slow point's poll stays valid for hours, so only its RTU's silence can end it."""
        if not any(news):
            return
        for tag, device in self._devices.items():
            publisher = self._publishers.get(tag)
            unaccounted = not self._roll_call.answers(publisher)
            for point in device.values():
                latest = point.latest
                if publisher in news.lost:
                    if latest.withdraw():
                        point.announce()
                elif unaccounted and news.lost:
                    latest.suspect()
                # An RTU that stopped just after the first read has never been heard here.
                elif (unaccounted and news.complete) or (news.come and not latest.sound):
                    latest.read_again()

    def _review(self, *, everything: bool) -> None:
        steady_s = time.monotonic()
        for device in self._devices.values():
            for point in device.values():
                waiting = point in self._being_read or point in self._new
                if not waiting and (everything or point.latest.due(steady_s)):
                    self._due[point] = None

    async def _read(self, points: list[Point]) -> None:
        news = [point.latest.news for point in points]
        try:
            answers = await self._ask([point.name for point in points])
        finally:
            self._being_read.difference_update(points)
            self._reads -= 1
            self._wake.set()
        now = Now(time.monotonic(), now_us())
        for point, answer, before in zip(points, answers, news, strict=True):
            if point.listeners and point.latest.answered(answer, before, now):
                point.announce()

    async def _ask(self, names: list[str]) -> list[Reading | BusError]:
        try:
            response = await self._bus.request(methods.READ_POINTS, ReadPointsRequest(names=names))
        except BusError as error:
            return [BusError(Code.UNAVAILABLE, str(error))] * len(names)
        unknown = BusError(Code.NOT_FOUND, "there is no such point")
        return [
            Reading.from_proto(result.reading) if result.HasField("reading") else unknown
            for result in response.results
        ]
