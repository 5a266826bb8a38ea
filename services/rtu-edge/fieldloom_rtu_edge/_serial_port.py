"""A serial port of this computer, with RTS keying."""

import asyncio
import contextlib
import errno
import os
import termios
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Literal, NamedTuple

import serialx

from fieldloom_rtu_edge._byte_stream import ByteStream
from fieldloom_rtu_edge._failures import NoConnectionError

_FAILURES = (OSError, termios.error, serialx.SerialException)
_CAUSES = {
    errno.ENOENT: "there is no such port",
    errno.EBUSY: "another program or channel is using it",
    errno.EACCES: "permission denied; on most systems the user must be in the group dialout",
    errno.ENOTTY: "it is not a serial port",
    errno.EISDIR: "it is not a serial port",
    errno.EINVAL: "it does not take these settings",
}


class PortSettings(NamedTuple):
    path: str
    baud: int
    parity: Literal["E", "O", "N"]
    stop_bits: int
    rts: Literal["off", "high", "low"]

    @property
    def character_s(self) -> float:
        return (9 + (self.parity != "N") + self.stop_bits) / self.baud


class SerialPort(ByteStream):
    """What can block runs on a thread of the port's own, in the order in which it was asked for.

    So a busy event loop never leaves the carrier on, and a cancelled call still runs to its end.
    """

    def __init__(self, settings: PortSettings) -> None:
        super().__init__()
        self._settings = settings
        self._thread: ThreadPoolExecutor | None = None
        self._port: serialx.Serial | None = None
        """Only the thread touches it."""

    async def open(self) -> None:
        await self.close()
        self._thread = ThreadPoolExecutor(1, "serial-port")
        try:
            self._listen(await asyncio.wrap_future(self._thread.submit(self._open)))
        except _FAILURES as error:
            await self.close()
            raise NoConnectionError(f"cannot open {self._settings.path}: {_cause(error)}") from None

    async def close(self) -> None:
        self.give_up()
        if self._thread is not None:
            await asyncio.shield(asyncio.wrap_future(self._thread.submit(self._close)))
            if self._thread is not None:
                self._thread.shutdown(wait=False)
                self._thread = None

    def give_up(self) -> None:
        super().give_up()
        if self._thread is not None:
            # While an unplugged adapter is held open, it would come back under another name.
            self._thread.submit(self._close)

    def lost_error(self) -> NoConnectionError:
        return NoConnectionError(f"{self._settings.path} was unplugged, or has stopped working")

    async def send(self, data: bytes) -> None:
        if self._settings.rts == "off" or self._thread is None or not self.is_open:
            await super().send(data)
            return
        try:
            await asyncio.wrap_future(self._thread.submit(self._send_keyed, data))
        except _FAILURES:
            self.give_up()
            raise self.lost_error() from None

    def _open(self) -> int:
        try:
            port = self._opened(self._settings.parity)
        except OSError as error:
            # A pseudo-terminal, as in front of a remote port, has no parity and may say so.
            pseudo = os.path.realpath(self._settings.path).startswith("/dev/pts/")
            if error.errno != errno.EINVAL or not pseudo:
                raise
            port = self._opened("N")
        self._port = port
        # serialx sends parity but does not check it. A character that fails is to be dropped.
        attributes = termios.tcgetattr(port.fileno())
        attributes[0] |= termios.INPCK | termios.IGNPAR | termios.IGNBRK
        termios.tcsetattr(port.fileno(), termios.TCSANOW, attributes)
        return port.fileno()

    def _opened(self, parity: str) -> serialx.Serial:
        settings = self._settings
        # DTR stays high, and so does an RTS that keys nothing: some modems are fed from them.
        resting = serialx.PinState.LOW if settings.rts == "high" else serialx.PinState.HIGH
        # Dropping RTS at the close would key a modem that sends while it is low.
        closed = serialx.PinState.UNDEFINED if settings.rts == "low" else serialx.PinState.LOW
        port = serialx.Serial(  # type: ignore[abstract]
            settings.path,
            settings.baud,
            parity=parity,
            stopbits=settings.stop_bits,
            rts_on_open=resting,
            rts_on_close=closed,
            dtr_on_close=closed,
            write_timeout=1,
            exclusive=True,
        )
        port.open()
        return port

    def _send_keyed(self, data: bytes) -> None:
        port, keyed = self._port, self._settings.rts == "high"
        if port is None:
            raise OSError(errno.EBADF, "the port is closed")
        port.set_modem_pins(rts=keyed)
        try:
            port.write(data)
            out_at = time.monotonic() + len(data) * self._settings.character_s
            port.flush()
            # A USB adapter reports that all is sent while its own buffer still holds bytes.
            time.sleep(max(out_at - time.monotonic(), 0))
        finally:
            port.set_modem_pins(rts=not keyed)

    def _close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(*_FAILURES):
                port.reset_write_buffer()  # Closing would wait for it to drain.
            with contextlib.suppress(*_FAILURES):
                port.close()


def _cause(error: Exception) -> str:
    number = error.args[0] if error.args else None
    if not isinstance(number, int):
        return str(error)
    return _CAUSES.get(number) or os.strerror(number).lower()
