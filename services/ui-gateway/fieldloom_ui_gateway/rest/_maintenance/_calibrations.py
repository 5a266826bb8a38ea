from fastapi import APIRouter, Response

from fieldloom_ui_gateway._maintenance import Records
from fieldloom_ui_gateway.rest._csv import OR_CSV, Exporting
from fieldloom_ui_gateway.rest._maintenance._calibration_shapes import (
    COLUMNS,
    Calibration,
    CalibrationCorrection,
    NewCalibration,
)
from fieldloom_ui_gateway.rest._maintenance._records import ClosedToo, Named, OnlyTag
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Calling,
    Computer,
    Cursor,
    Limit,
    Page,
    Searching,
)


class CalibrationPage(Page[Calibration]):
    pass


def calibration_routes(calibrations: Records) -> APIRouter:
    router = APIRouter(prefix="/calibrations")

    @router.get("", response_model=CalibrationPage, responses=OR_CSV)
    async def list_calibrations(
        caller: Calling,
        search: Searching,
        export: Exporting,
        tag: OnlyTag = None,
        closed_too: ClosedToo = False,
    ) -> CalibrationPage | Response:
        """By the time of the work. CSV has a row for each point."""

        async def read(cursor: str) -> CalibrationPage:
            asked = search._replace(cursor=cursor)
            page = await calibrations.page(caller, asked, tag, closed_too=closed_too)
            items = list(map(Calibration.of, page.records))
            return CalibrationPage(items=items, next=page.next_cursor or None)

        if not export.as_csv:
            return await read(search.cursor)
        return await export.download(
            "calibrations", COLUMNS, read, lambda one: one.rows(export), search.cursor
        )

    @router.post("/{site}/{tag}", status_code=201)
    async def add_calibration(
        caller: Calling, computer: Computer, site: str, tag: str, new: NewCalibration
    ) -> Calibration:
        """Needs the role operator. One that fails is stored too, but satisfies no due date."""
        return Calibration.of(await calibrations.add(caller, computer, site, tag, new.fill))

    @router.get("/{site}/{tag}/{number}")
    async def get_calibration(caller: Calling, name: Named) -> Calibration:
        return Calibration.of(await calibrations.one(caller, name))

    @router.patch("/{site}/{tag}/{number}")
    async def correct_calibration(
        caller: Calling, computer: Computer, name: Named, correction: CalibrationCorrection
    ) -> Calibration:
        """Stores a further version. Needs the role engineer, or operator for one's own record."""
        return Calibration.of(await calibrations.correct(caller, computer, name, correction.change))

    @router.get("/{site}/{tag}/{number}/versions")
    async def list_calibration_versions(
        caller: Calling, name: Named, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> CalibrationPage:
        page = await calibrations.versions(caller, name, cursor, limit)
        items = list(map(Calibration.of, page.records))
        return CalibrationPage(items=items, next=page.next_cursor or None)

    return router
