"""Bytes to and from a half-duplex line, which a serial port or a TCP connection carries."""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import Callable

from fieldloom_rtu_edge._failures import NoConnectionError

_CHUNK = 1024


class ByteStream(ABC):
    """Reads a descriptor itself, since a transport cannot say whether the line is silent now."""

    def __init__(self) -> None:
        self.on_data: Callable[[bytes], None] = lambda data: None
        self.on_lost: Callable[[], None] = lambda: None
        self._descriptor: int | None = None

    @property
    def is_open(self) -> bool:
        return self._descriptor is not None

    @abstractmethod
    async def open(self) -> None:
        """Raises `NoConnectionError`."""

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    def lost_error(self) -> NoConnectionError: ...

    async def send(self, data: bytes) -> None:
        try:
            whole = self._descriptor is not None and os.write(self._descriptor, data) == len(data)
        except OSError:
            whole = False
        if not whole:  # Frames are short and go one at a time, so a full buffer is a dead line.
            self.give_up()
            raise self.lost_error()

    def catch_up(self) -> None:
        """Read what has come. A process that was held up must not take its pause for silence."""
        if self._descriptor is None:
            return
        try:
            data = os.read(self._descriptor, _CHUNK)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self.on_data(data)
        else:
            self.give_up()

    def give_up(self) -> None:
        """Stop using it. `open` and `close` both tidy up afterwards."""
        if self._descriptor is not None:
            asyncio.get_running_loop().remove_reader(self._descriptor)
            self._descriptor = None
            self.on_lost()

    def _listen(self, descriptor: int) -> None:
        self._descriptor = descriptor
        asyncio.get_running_loop().add_reader(descriptor, self.catch_up)
