"""A plant of its own for the browser tests: pymodbus's server, under awkward names."""

import contextlib
import itertools
import os
import signal
from datetime import UTC, datetime
from urllib.parse import quote

import yaml

from support.waiting import wait_for

MARKUP_TAG = '<img src=x onerror="alert(1)">'
MARKUP_UNIT = "<b>m3</b>/h"
AWKWARD_TAG = "Débit 2.5 #1 100%25 a+b&c?"
SPARES = [f"ZT-{number:02}" for number in range(60)]

_METER = {
    "flow": {"offset": 0, "type": "float32", "unit": MARKUP_UNIT},
    "level": {"offset": 2, "type": "float32", "unit": "m"},
    "running": {"offset": 4, "type": "bool", "bit": 0},
    "total": {"offset": 6, "type": "uint64", "unit": "L"},
    "batch": {"offset": 10, "type": "string", "length": 8},
    "damping": {"offset": 20, "type": "uint16", "scale": 0.1, "unit": "s", "class": "config"},
}
_SPARE = {"position": {"offset": 30, "type": "uint16", "unit": "%"}}
_LAYOUTS = {"flow": ">f", "level": ">f", "running": ">H", "total": ">Q", "batch": "16s"}


class Bench:
    UNITS = range(1, 4 + len(SPARES))

    def __init__(self, platform, peer):
        self.platform = platform
        self.peer = peer
        self._peaks = itertools.count(100)

    @staticmethod
    def prepare(folder, peer):
        peer.set(0, ">ff", 12.5, 1)
        peer.set(20, ">H", 25)
        meters = {"description": "meter.yaml", "poll": "500ms"}
        spares = {"description": "spare.yaml", "poll": "10s"}
        entries = dict.fromkeys(["FT-1", MARKUP_TAG, AWKWARD_TAG], meters)
        entries |= dict.fromkeys(SPARES, spares)
        devices = {tag: {"unit": n, **entry} for n, (tag, entry) in enumerate(entries.items(), 1)}
        channel = {"url": peer.url, "timeout": "5s", "devices": devices}
        files = {
            "meter.yaml": _description("Bench meter", _METER),
            "spare.yaml": _description("Bench positioner", _SPARE),
            "site.yaml": {"site": "bench", "rtus": {"rtu-1": {"channels": {"line": channel}}}},
        }
        for name, content in files.items():
            (folder / name).write_text(yaml.safe_dump(content, sort_keys=False))
        return folder / "site.yaml"

    def set(self, parameter, value):
        """The three meters share their registers."""
        self.peer.set(_METER[parameter]["offset"], _LAYOUTS[parameter], value)

    def raise_level(self):
        """Set the level higher than any test has before, and return it."""
        self.set("level", peak := next(self._peaks))
        return peak

    def store(self, parameter, value, stored_as):
        """Set a value, wait until it is in FT-1's history, and return its time there."""
        since = datetime.now(UTC).isoformat()
        self.set(parameter, value)

        def stored():
            page = self.platform.get(f"history/bench/FT-1/{parameter}", **{"from": since})
            return [item for item in page["items"] if item["value"] == stored_as]

        return datetime.fromisoformat(wait_for(stored)[0]["time"])


@contextlib.contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def trend_address(parameter, start=None, end=None):
    times = f"&from={quote(start.isoformat())}&to={quote(end.isoformat())}" if start else ""
    return f"/trend?point=bench/FT-1/{parameter}{times}"


def _description(model, parameters):
    entries = {name: {"table": "holding", **entry} for name, entry in parameters.items()}
    return {"model": model, "protocol": "modbus", "parameters": entries}
