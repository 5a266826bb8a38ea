"""The hierarchy of objects, as far as a caller may see it. A handle grants nothing."""

from collections.abc import Sequence

from fieldloom.bus import Bus, BusError, Code, methods
from fieldloom.monikers import Handle, Moniker, parse_reference
from fieldloom.names import PointName
from fieldloom.readings import Reading
from fieldloom.v1.objects_pb2 import BrowseRequest, BrowseResponse, HierarchyObject
from fieldloom.v1.parameters_pb2 import ParameterValue
from fieldloom_ui_gateway._parameters import Parameters, View
from fieldloom_ui_gateway.access import Caller, Role

_TIMEOUT_S = 20.0


class Objects:
    def __init__(self, bus: Bus, parameters: Parameters) -> None:
        self._bus = bus
        self._parameters = parameters

    async def browse(
        self, caller: Caller, reference: str, view: View, cursor: str = "", limit: int = 0
    ) -> BrowseResponse:
        parsed = _parse(reference)
        if isinstance(parsed, Moniker) and parsed.site is not None:
            caller.require(Role.VIEWER, parsed.site)
        sites, all_sites = caller.sites(Role.VIEWER, None)
        request = BrowseRequest(
            reference=reference,
            sites=sites,
            all_sites=all_sites,
            at_us=view.at_us,
            cursor=cursor,
            limit=limit,
        )
        return await self._bus.request(methods.BROWSE, request, timeout=_TIMEOUT_S)

    async def values(
        self, caller: Caller, objects: Sequence[HierarchyObject], view: View
    ) -> dict[str, ParameterValue]:
        """Of the variables among an object's children, which are all of one device. By name."""
        variables = [each for each in objects if each.kind == "variable"]
        names = list(dict.fromkeys(each.parameter for each in variables))
        values: dict[str, ParameterValue] = {}
        cursor = ""
        while variables:
            site, tag = variables[0].site, variables[0].tag
            page = await self._parameters.read(caller, site, tag, names, view, cursor)
            values |= {each.parameter: each for each in page.values}
            if not (cursor := page.next_cursor):
                break
        return values

    async def read(self, caller: Caller, reference: str, view: View) -> Reading:
        try:
            found = (await self.browse(caller, reference, view)).object
        except BusError as error:
            # A device that has gone, or has not answered yet, still has points.
            point = _spelt_out(reference)
            if point is None or error.code not in (Code.NOT_FOUND, Code.UNAVAILABLE):
                raise
            try:
                return await self._parameters.read_point(caller, str(point), view)
            except BusError as again:
                raise (error if again.code is Code.NOT_FOUND else again) from None
        if found.HasField("reading"):
            return Reading.from_proto(found.reading)
        return await self._parameters.read_point(caller, str(_point(found)), view)

    async def point_to_write(self, caller: Caller, reference: str) -> PointName:
        point = _spelt_out(reference)
        if point is not None and caller.role_at(point.site) < Role.OPERATOR:
            return point  # The write refuses it, and records that.
        try:
            return _point((await self.browse(caller, reference, View())).object)
        except BusError as error:
            # As a timeout, it would say that the write's outcome is unknown.
            if error.code in (Code.UNAVAILABLE, Code.TIMEOUT, Code.INTERNAL):
                raise BusError(Code.UNAVAILABLE, f"nothing was sent: {error}") from error
            raise


def _parse(reference: str) -> Moniker | Handle:
    try:
        return parse_reference(reference)
    except ValueError as error:
        raise BusError(Code.INVALID, str(error)) from None


def _spelt_out(reference: str) -> PointName | None:
    parsed = _parse(reference)
    return parsed.point if isinstance(parsed, Moniker) else None


def _point(found: HierarchyObject) -> PointName:
    if not (found.tag and found.parameter):
        raise BusError(Code.INVALID, f"{found.moniker} is no point: its kind is {found.kind}")
    return PointName(found.site, found.tag, found.parameter)
