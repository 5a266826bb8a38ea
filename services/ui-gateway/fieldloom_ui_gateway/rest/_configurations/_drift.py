from typing import Annotated, Literal, Self

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from fieldloom.csv_export import Row
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom_ui_gateway._configurations import Configurations
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._configurations._shapes import (
    MAX_VERSION,
    Compared,
    Holding,
    Part,
    actor_of,
    cells,
)
from fieldloom_ui_gateway.rest._csv import OR_CSV, Exporting
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    Limit,
    OnlySite,
    Page,
    Time,
)
from fieldloom_ui_gateway.rest._writing import Reason

_Scope = Literal["device", "group"]
_State = Literal["matching", "drifted", "unknown"]

_STATES: dict[int, _State] = {
    pb.DRIFT_STATE_MATCHING: "matching",
    pb.DRIFT_STATE_DRIFTED: "drifted",
}
_COLUMNS = (
    *("site", "tag", "state", "configuration", "version", "doubt", "parameter", "result"),
    *("golden", "golden_unit", "present", "present_unit", "present_note"),
)


class Golden(BaseModel):
    site: str
    scope: _Scope
    name: str
    configuration: str
    version: int | None = Field(description="Null where it follows the latest.")
    current_version: int
    assigned: Time
    user: str
    reason: str | None

    @classmethod
    def of(cls, golden: pb.Golden) -> Self:
        return cls(
            site=golden.site,
            scope="device" if golden.tag else "group",
            name=golden.tag or golden.group,
            configuration=golden.configuration,
            version=golden.version or None,
            current_version=golden.current_version,
            assigned=format_time(golden.assigned_us),
            user=golden.actor.user,
            reason=golden.actor.reason or None,
        )


class GoldenPage(Page[Golden]):
    pass


class NewGolden(Body):
    configuration: Part
    version: int | None = Field(None, ge=1, le=MAX_VERSION, description="Else, always the latest.")
    reason: Reason = None


class DriftedSetting(BaseModel):
    parameter: str
    result: Literal["different", "absent", "unknown"]
    golden: Holding
    present: Holding | None

    @classmethod
    def of(cls, row: pb.ComparedSetting) -> Self:
        present = Compared.of(row).right
        return cls(
            parameter=row.parameter,
            result="absent" if present is None else "unknown" if present.unknown else "different",
            golden=Holding.of(row.left),
            present=present,
        )


class Drift(BaseModel):
    site: str
    tag: str
    state: _State
    configuration: str | None
    version: int | None
    doubt: str | None = Field(description="Why the log may not tell the device's present state.")
    settings: list[DriftedSetting]

    @classmethod
    def of(cls, drift: pb.DeviceDrift) -> Self:
        return cls(
            site=drift.site,
            tag=drift.tag,
            state=_STATES.get(drift.state, "unknown"),
            configuration=drift.configuration or None,
            version=drift.version or None,
            doubt=drift.doubt or None,
            settings=list(map(DriftedSetting.of, drift.settings)),
        )

    def rows(self) -> list[Row]:
        own = self.site, self.tag, self.state, self.configuration, self.version, self.doubt
        return [
            (*own, s.parameter, s.result, s.golden.value, s.golden.unit, *cells(s.present))
            for s in self.settings
        ] or [own + (None,) * (len(_COLUMNS) - len(own))]


class DriftPage(Page[Drift]):
    pass


def drift_routes(configurations: Configurations) -> APIRouter:
    router = APIRouter()

    @router.get("/golden")
    async def list_golden(
        caller: Calling, site: OnlySite = None, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> GoldenPage:
        request = pb.ListGoldenRequest(cursor=cursor, limit=limit)
        page = await configurations.golden(caller, site, request)
        items = list(map(Golden.of, page.assignments))
        return GoldenPage(items=items, next=page.next_cursor or None)

    @router.put("/golden/{site}/{scope}/{name}")
    async def set_golden(
        caller: Calling, computer: Computer, site: Part, scope: _Scope, name: Part, body: NewGolden
    ) -> Golden:
        """Says what a device or a group should hold, and writes nothing. Needs an engineer."""
        golden = _assignment(site, scope, name)
        golden.configuration, golden.version = body.configuration, body.version or 0
        golden.actor.CopyFrom(actor_of(caller, computer, body.reason))
        return Golden.of(await configurations.set_golden(caller, golden))

    @router.delete("/golden/{site}/{scope}/{name}", status_code=204)
    async def remove_golden(
        caller: Calling,
        computer: Computer,
        site: Part,
        scope: _Scope,
        name: Part,
        reason: Reason = None,
    ) -> None:
        golden = _assignment(site, scope, name)
        golden.actor.CopyFrom(actor_of(caller, computer, reason))
        await configurations.set_golden(caller, golden)

    @router.get("/drift", response_model=DriftPage, responses=OR_CSV)
    async def report_drift(
        caller: Calling,
        export: Exporting,
        site: OnlySite = None,
        tag: Part | None = None,
        group: Part | None = None,
        matching: Annotated[bool, Query(description="Also those that have not drifted.")] = False,
        cursor: Cursor = "",
        limit: Limit = MAX_PAGE,
    ) -> DriftPage | Response:
        """Devices that differ from their golden configuration, or may. An empty page may go on."""

        async def read(cursor: str) -> DriftPage:
            request = pb.ReportDriftRequest(
                tag=tag or "", group=group or "", with_matching=matching, cursor=cursor, limit=limit
            )
            page = await configurations.drift(caller, site, request)
            return DriftPage(items=list(map(Drift.of, page.devices)), next=page.next_cursor or None)

        if not export.as_csv:
            return await read(cursor)
        return await export.download("drift", _COLUMNS, read, Drift.rows, cursor)

    return router


def _assignment(site: str, scope: _Scope, name: str) -> pb.Golden:
    return pb.Golden(site=site, tag=name) if scope == "device" else pb.Golden(site=site, group=name)
