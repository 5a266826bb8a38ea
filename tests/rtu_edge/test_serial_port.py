"""A pseudo-terminal has no RTS and no parity, so these tests watch the calls that set them."""

import asyncio
import fcntl
import os
import select
import termios
import time
import tty
from typing import NamedTuple

import pytest
from serialx.platforms import serial_posix

from fieldloom.site import parse_channel_url
from fieldloom_rtu_edge._failures import NoConnectionError
from fieldloom_rtu_edge._hart._wires import hart_wire
from fieldloom_rtu_edge._modbus._wire import modbus_wire
from fieldloom_rtu_edge._serial_port import PortSettings, SerialPort
from support.waiting import eventually
from support.wires import opened


class Terminal(NamedTuple):
    far_end: int
    path: str


class RtsChange(NamedTuple):
    high: bool
    time: float
    written: bool


@pytest.fixture
def terminal():
    far_end, near_end = os.openpty()
    tty.setraw(near_end)
    yield Terminal(far_end, os.ttyname(near_end))
    os.close(far_end)
    os.close(near_end)


@pytest.fixture
def rts(terminal, monkeypatch):
    changes, ioctl = [], fcntl.ioctl

    def watched(descriptor, request, bits, *rest):
        if request in (termios.TIOCMBIS, termios.TIOCMBIC):
            if bits[0] & termios.TIOCM_RTS:
                written = bool(select.select([terminal.far_end], [], [], 0)[0])
                changes.append(RtsChange(request == termios.TIOCMBIS, time.monotonic(), written))
            return 0
        return ioctl(descriptor, request, bits, *rest)

    monkeypatch.setattr(fcntl, "ioctl", watched)
    return changes


def port(path, keying="off"):
    return SerialPort(PortSettings(str(path), 1200, "O", 1, keying))


@pytest.mark.parametrize(
    ("url", "speed", "flags"),
    [
        ("hart-serial://{}", termios.B1200, termios.PARENB | termios.PARODD),
        ("modbus-rtu://{}", termios.B19200, termios.PARENB),
        ("modbus-rtu://{}?baud=9600&parity=N&stopbits=2", termios.B9600, termios.CSTOPB),
    ],
)
async def test_the_port_is_set_up_as_the_address_says(terminal, monkeypatch, url, speed, flags):
    asked, tcsetattr = [], serial_posix.tcsetattr
    monkeypatch.setattr(
        serial_posix, "tcsetattr", lambda *call: (asked.append(call[2]), tcsetattr(*call))
    )
    url = parse_channel_url(url.format(terminal.path))
    async with opened(hart_wire(url, 1, 0) if url.protocol == "hart" else modbus_wire(url, 1)):
        kept = termios.tcgetattr(terminal.far_end)
    framing = termios.CSIZE | termios.PARENB | termios.PARODD | termios.CSTOPB
    assert asked[0][2] & framing == termios.CS8 | flags
    assert kept[5] == speed
    assert kept[0] & termios.INPCK


@pytest.mark.parametrize("keying", ["high", "low"])
async def test_rts_is_keyed_before_the_first_byte_and_until_the_last_is_out(terminal, rts, keying):
    active = keying == "high"
    async with opened(port(terminal.path, keying)) as line:
        await line.send(bytes(12))
    rest, keyed, released = rts
    assert [change.high for change in rts] == [not active, active, not active]
    assert (rest.written, keyed.written, released.written) == (False, False, True)
    assert released.time - keyed.time >= 12 * 11 / 1200
    assert os.read(terminal.far_end, 100) == bytes(12)


async def test_rts_is_released_after_a_send_that_is_cancelled(terminal, rts):
    async with opened(port(terminal.path, "high")) as line:
        sending = asyncio.create_task(line.send(bytes(40)))
        await eventually(lambda: len(rts) > 1)
        sending.cancel()
    assert [change.high for change in rts] == [False, True, False]


async def test_rts_that_keys_nothing_stays_high_to_feed_the_modem(terminal, rts):
    async with opened(port(terminal.path)) as line:
        await line.send(b"abc")
    assert [change.high for change in rts] == [True]


async def test_a_port_is_for_one_user_at_a_time(terminal):
    second = port(terminal.path)
    async with opened(port(terminal.path)):
        with pytest.raises(NoConnectionError, match="another program or channel is using it"):
            await second.open()
    async with opened(second):
        assert second.is_open


async def test_what_is_no_port_is_named_and_left_alone(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for name, cause in [("absent", "there is no such port"), ("notes", "it is not a serial port")]:
        with pytest.raises(NoConnectionError) as caught:
            await port(tmp_path / name).open()
        assert str(caught.value) == f"cannot open {tmp_path / name}: {cause}"
    assert (tmp_path / "notes").read_text() == "mine"
