"""A pseudo-terminal, which a client opens as it would a serial port."""

import asyncio
import contextlib
import os
import tty
from collections.abc import Callable
from pathlib import Path


class Terminal:
    """`path` links to it while it is plugged in, as a name under /dev/serial does to an adapter."""

    def __init__(self, path: Path, receive: Callable[[bytes], None]) -> None:
        self.path = path.absolute()
        self._receive = receive
        self._ends: tuple[int, int] | None = None

    def plug_in(self) -> None:
        # The client's end stays open here too, or ours would fail whenever no client had it.
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self.path.symlink_to(os.ttyname(theirs))
        asyncio.get_running_loop().add_reader(ours, self.catch_up)

    def unplug(self) -> None:
        if self._ends is not None:
            asyncio.get_running_loop().remove_reader(self._ends[0])
            self.path.unlink(missing_ok=True)
            for end in self._ends:
                os.close(end)
            self._ends = None

    def write(self, data: bytes) -> None:
        """What nobody reads is lost in the end, as on a wire."""
        if self._ends is not None:
            with contextlib.suppress(BlockingIOError):
                os.write(self._ends[0], data)

    def catch_up(self) -> None:
        if self._ends is not None:
            try:
                data = os.read(self._ends[0], 4096)
            except BlockingIOError:
                return
            self._receive(data)
