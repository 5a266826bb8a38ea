"""A run as db-server keeps it."""

import asyncio

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.clock import now_us
from fieldloom.readings import Value
from fieldloom.v1 import runs_pb2 as pb
from fieldloom_device_server._methods._instrument import settings_from_proto, settings_to_proto
from fieldloom_device_server._methods._performer import LineKind, Memory

MAX_TEXT = 2000

_MAX_LINES = 1000
_MAX_TRANSCRIPT_BYTES = 100_000
_RETRY_S = 0.5


class LostError(Exception):
    """The run has ended or was taken over, so this replica must leave it alone."""


class Record:
    def __init__(self, bus: Bus, run: pb.MethodRun, progress: pb.RunProgress, epoch: int) -> None:
        self.run = run
        self.epoch = epoch
        self.description_id = progress.description_id
        self.identity: dict[str, Value] = settings_from_proto(progress.identity)
        self.memory = Memory(
            settings_from_proto(progress.values),
            settings_from_proto(progress.written),
            progress.changed,
            list(progress.place),
            list(progress.failures),
        )
        self._bus = bus
        self._sequence = 0
        self._bytes = sum(line.ByteSize() for line in run.transcript)

    @property
    def last_number(self) -> int:
        return self.run.transcript[-1].number if self.run.transcript else 0

    def add_line(self, kind: LineKind, text: str) -> None:
        lines, number = self.run.transcript, self.last_number + 1
        line = lines.add(number=number, time_us=now_us(), kind=kind, text=text[:MAX_TEXT])
        self._bytes += line.ByteSize()
        while len(lines) > _MAX_LINES or self._bytes > _MAX_TRANSCRIPT_BYTES:
            self._bytes -= lines[0].ByteSize()
            del lines[0]

    async def save(self, *, hand_over: bool = False) -> str:
        """Why the run is to stop, if it is. Raises `BusError` or `LostError`."""
        self._sequence += 1
        memory = self.memory
        progress = pb.RunProgress(
            description_id=self.description_id,
            identity=settings_to_proto(self.identity),
            values=settings_to_proto(memory.values),
            written=settings_to_proto(memory.written),
            changed=memory.changed,
            place=memory.place,
            failures=memory.failures,
        )
        request = pb.SaveRunRequest(
            run=self.run,
            progress=progress,
            epoch=self.epoch,
            sequence=self._sequence,
            hand_over=hand_over,
        )
        try:
            return (await self._bus.request(methods.SAVE_RUN, request)).stop
        except BusError as error:
            if error.code in (Code.CONFLICT, Code.NOT_FOUND):
                raise LostError from None
            raise

    async def save_end(self) -> None:
        """However long db-server is away."""
        self.memory.values.clear()
        self.memory.written.clear()
        while True:
            try:
                await self.save()
                return
            except BusError:
                await asyncio.sleep(_RETRY_S)
