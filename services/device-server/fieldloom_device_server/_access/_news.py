"""What this replica and the others have lately written, or found changed."""

import asyncio
import contextlib
from collections import OrderedDict
from typing import NamedTuple

from google.protobuf.message import DecodeError

from fieldloom.bus import Bus, BusError, subjects
from fieldloom.clock import now_us
from fieldloom.names import PointName
from fieldloom.v1.parameters_pb2 import WriteParametersResponse, Written

_MOST_POINTS = 100_000
_MOST_RESULTS = 50_000
_LOOK_S = 0.05


class Answer(NamedTuple):
    digest: bytes
    response: WriteParametersResponse


class News:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._written_us: OrderedDict[PointName, int] = OrderedDict()
        self._answers: OrderedDict[str, Answer] = OrderedDict()
        self._results = 0

    def is_outdated(self, point: PointName, time_us: int) -> bool:
        """Whether a reading of this time is from before a write, or a change that a read found."""
        return bool(self._written_us) and time_us < self._written_us.get(point.folded(), 0)

    def answer_to(self, id_: str) -> Answer | None:
        return self._answers.get(id_)

    async def wait_for_answer(self, id_: str, deadline_us: int) -> Answer | None:
        while (answer := self.answer_to(id_)) is None:
            if now_us() >= deadline_us:
                break
            await asyncio.sleep(_LOOK_S)
        return answer

    async def tell(self, written: Written) -> None:
        """The broker passes this on before the answer that follows it on the same connection."""
        self._note(written)
        with contextlib.suppress(BusError):
            await self._bus.publish(subjects.written(written.site), written)

    def on_written(self, subject: str, data: bytes) -> None:
        with contextlib.suppress(DecodeError):
            written = Written.FromString(data)
            if subject == subjects.written(written.site):
                self._note(written)

    def _note(self, written: Written) -> None:
        for name in written.parameters:
            point = PointName(written.site, written.tag, name).folded()
            # The news of a read may come after that of a later write.
            self._written_us[point] = max(written.time_us, self._written_us.get(point, 0))
            self._written_us.move_to_end(point)
        while len(self._written_us) > _MOST_POINTS:
            self._written_us.popitem(last=False)
        if written.id and written.id not in self._answers:
            self._answers[written.id] = Answer(written.digest, written.response)
            self._results += len(written.response.results)
            while self._results > _MOST_RESULTS:
                self._results -= len(self._answers.popitem(last=False)[1].response.results)
