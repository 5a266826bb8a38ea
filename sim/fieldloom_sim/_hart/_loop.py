"""A wired HART loop behind a modem, on a pseudo-terminal."""

import asyncio
import contextlib
import itertools
import random
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

from fieldloom import hart
from fieldloom.hart import Frame, LineFrame
from fieldloom.tasks import stop_tasks
from fieldloom_sim._faults import Fault
from fieldloom_sim._hart._device import HartDevice
from fieldloom_sim._hart._gateway import TURNAROUND_S
from fieldloom_sim._signals import Clock, run_time
from fieldloom_sim._terminal import Terminal
from fieldloom_sim._wire import LOG_LENGTH, Link

_PREAMBLES = b"\xff" * hart.MIN_PREAMBLES
_MOST_WAITING = 16


class LoopRequest(NamedTuple):
    time: float
    frame: Frame
    preambles: int


class HartLoop:
    """Plugged in within `async with`. Any attribute may change at any time.

    The first device with a `burst_command` bursts. Without `real_timing` a frame takes no time,
    but the pauses between frames are the real ones.
    """

    def __init__(
        self,
        devices: Iterable[HartDevice],
        path: Path,
        *,
        real_timing: bool = False,
        echo: bool = False,
        other_master: Frame | None = None,
        clock: Clock = run_time,
    ) -> None:
        self.devices = list(devices)
        self.real_timing = real_timing
        self.echo = echo
        """Whether the modem hears what it sends."""
        self.other_master = other_master
        """A request that another master sends as often as its turn comes."""
        self.faults: set[Fault] = set()
        """Of the whole loop: silent, or garbage."""
        self.before_reply: deque[bytes] = deque()
        """Each of the coming replies has one of these sent ahead of it."""
        self.requests: deque[LoopRequest] = deque(maxlen=LOG_LENGTH)
        """The client's."""
        self.collisions = 0
        """How often the client sent while it was somebody else's turn. That request is lost."""
        self._clock = clock
        self._random = random.Random(0)
        self._terminal = Terminal(path, self._receive)
        self._decoder = hart.LineDecoder()
        self._heard: asyncio.Queue[LineFrame] = asyncio.Queue(_MOST_WAITING)
        self._taken = False
        self._burst_masters = itertools.cycle([True, False])

    @property
    def url(self) -> str:
        return f"hart-serial://{self._terminal.path}"

    def inject(self, data: bytes) -> None:
        """Put bytes on the loop now, whatever else is going on."""
        self._terminal.write(data)

    async def __aenter__(self) -> Self:
        self._terminal.plug_in()
        self._late = Link(self.inject, hang_up=self._terminal.unplug)
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *_: object) -> None:
        await stop_tasks([self._task])
        self._late.close()
        if not self._task.cancelled():
            self._task.result()

    def _receive(self, data: bytes) -> None:
        if self.echo:
            self.inject(data)
        for item in [*self._decoder.feed(data), *self._decoder.pause()]:
            if isinstance(item, LineFrame):
                self.requests.append(LoopRequest(self._clock(), *item))
                if self._taken:
                    self.collisions += 1
                elif not self._heard.full():
                    self._heard.put_nowait(item)

    async def _run(self) -> None:
        others_turn = False
        while True:
            heard = None if others_turn else await self._listen(hart.LINK_GRANT_S)
            burster = next((each for each in self.devices if _bursts(each)), None)
            other = self.other_master
            if heard is not None:
                answered = await self._serve(heard)
                # The others may use the loop once it has been quiet for long enough.
                while not answered and (burster or other):
                    if not (heard := await self._listen(hart.link_quiet_s(primary=False))):
                        break
                    answered = await self._serve(heard)
                others_turn = other is not None
            elif other is not None and (others_turn or burster is None):
                request, self._taken = LineFrame(other, hart.MAX_PREAMBLES), True
                await self._transmit(request.encode())
                await self._reply_to(request)
                others_turn = False
            else:
                others_turn = False
            if burster is not None and burster.burst_command is not None:
                primary, self._taken = next(self._burst_masters), True
                frame = burster.burst_frame(burster.burst_command, self._clock(), primary=primary)
                await self._transmit(LineFrame(frame).encode())
                others_turn = other is not None and other.primary != primary

    async def _listen(self, wait_s: float) -> LineFrame | None:
        self._taken = False
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                return await self._heard.get()
        self._terminal.catch_up()
        return None if self._heard.empty() else self._heard.get_nowait()

    async def _serve(self, request: LineFrame) -> bool:
        if self.real_timing:
            await asyncio.sleep(len(request.encode()) * hart.CHARACTER_S)
        return await self._reply_to(request)

    async def _reply_to(self, request: LineFrame) -> bool:
        if Fault.SILENT in self.faults:
            return False
        listening = (each for each in self.devices if request.preambles >= each.preambles)
        answers = [at for each in listening if (at := each.answer(request.frame, self._clock()))]
        if not answers:
            return False
        data = _PREAMBLES + answers[0].encode()
        if len(answers) > 1:  # They share an address, and talk at once.
            data = data[:-1] + bytes([data[-1] ^ 0x55])
        if self.before_reply:
            data = self.before_reply.popleft() + data
        if answers[0].delay:
            self._late.send(data, answers[0].delay)
            return False
        self._taken = True
        if self.real_timing:
            await asyncio.sleep(TURNAROUND_S)
        await self._transmit(data)
        return True

    async def _transmit(self, data: bytes) -> None:
        if Fault.SILENT in self.faults:
            return
        if Fault.GARBAGE in self.faults:
            data = self._random.randbytes(len(data))
        if not self.real_timing:
            self.inject(data)
            return
        loop = asyncio.get_running_loop()
        started = loop.time()
        for sent, byte in enumerate(data):
            if sent:  # The first goes at once, since a pseudo-terminal has no carrier to show.
                await asyncio.sleep(started + (sent + 1) * hart.CHARACTER_S - loop.time())
            self.inject(bytes([byte]))


def _bursts(device: HartDevice) -> bool:
    return device.burst_command is not None and Fault.SILENT not in device.faults
