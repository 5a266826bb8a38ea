"""Every point that some client watches. However many do, the bus sees one."""

from collections.abc import Callable

from prometheus_client import Gauge

from fieldloom.bus import Bus, BusError, Code
from fieldloom.names import PointName
from fieldloom_ui_gateway._spawn import Spawn
from fieldloom_ui_gateway.live._locks import LockBoard
from fieldloom_ui_gateway.live._point import Point
from fieldloom_ui_gateway.live._site import Site

MAX_SITES = 2000

_POINTS = Gauge("fieldloom_live_points", "Points that some client watches")
_SITES = Gauge("fieldloom_live_sites", "Sites whose samples are subscribed to")


class LiveValues:
    def __init__(self, bus: Bus, spawn: Spawn, *, max_points: int) -> None:
        self.locks = LockBoard(bus, spawn)
        self._bus = bus
        self._spawn = spawn
        self._max_points = max_points
        self._sites: dict[str, Site] = {}
        self._points = 0

    def listen(self, name: PointName, listener: Callable[[], None]) -> Point:
        """Call `listener` whenever the point changes. It must be quick, and must not fail."""
        key = name.folded()
        site = self._sites.get(key.site)
        point = site.find(key) if site else None
        if point is None:
            if self._points >= self._max_points:
                raise BusError(Code.BUSY, f"the gateway watches {self._max_points} points already")
            point = Point(name)
            (site or self._open(key.site)).add(point)
            self._points += 1
            _POINTS.inc()
        point.listeners.add(listener)
        return point

    def ignore(self, point: Point, listener: Callable[[], None]) -> None:
        point.listeners.remove(listener)
        if point.listeners:
            return
        site = self._sites[point.key.site]
        site.remove(point)
        self._points -= 1
        _POINTS.dec()
        if site.empty:
            del self._sites[point.key.site]
            _SITES.dec()

    def _open(self, key: str) -> Site:
        if len(self._sites) >= MAX_SITES:
            raise BusError(Code.BUSY, f"the gateway watches {MAX_SITES} sites already")
        site = self._sites[key] = Site(self._bus, key)
        _SITES.inc()
        self._spawn("follow a site", site.follow)
        return site
