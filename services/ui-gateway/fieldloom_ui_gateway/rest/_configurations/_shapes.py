"""What these routes have in common."""

import json
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Literal, Self

from fastapi import Response
from fastapi.responses import JSONResponse
from pydantic import AfterValidator, BaseModel, Field, JsonValue

from fieldloom.bus import BusError, Code
from fieldloom.csv_export import Row
from fieldloom.names import check_part
from fieldloom.readings import Value
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.transactions_pb2 import Actor, Setting
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_ui_gateway._problems import problem
from fieldloom_ui_gateway._times import bounded_us
from fieldloom_ui_gateway.access import Caller, checked_part
from fieldloom_ui_gateway.rest._shapes import Time, optional_time
from fieldloom_ui_gateway.rest._writing import ParameterResult

USUAL_WITHIN_S = 60.0
MAX_VERSION = 999_999_999
SOURCE_HELP = "A device as `SITE/TAG`, or a configuration as `config/SITE/NAME[/VERSION]`."

Part = Annotated[str, AfterValidator(check_part)]
Names = Annotated[list[Part], Field(max_length=1000, description="Settings, records or blocks.")]
SourceName = Annotated[str, Field(max_length=300, description=SOURCE_HELP)]

Likeness = Literal["equal", "different", "only_left", "only_right", "unknown"]
Action = Literal["change", "keep", "leave_out", "refuse"]

_LIKENESSES: dict[int, Likeness] = {
    pb.LIKENESS_EQUAL: "equal",
    pb.LIKENESS_DIFFERENT: "different",
    pb.LIKENESS_ONLY_LEFT: "only_left",
    pb.LIKENESS_ONLY_RIGHT: "only_right",
}
_ACTIONS: dict[int, Action] = {
    pb.APPLY_ACTION_CHANGE: "change",
    pb.APPLY_ACTION_KEEP: "keep",
    pb.APPLY_ACTION_LEAVE_OUT: "leave_out",
}


class Source(BaseModel):
    name: str = Field(description=SOURCE_HELP)
    at: Time | None

    @classmethod
    def of(cls, source: pb.SettingsSource) -> Self:
        name = f"{source.site}/{source.tag}"
        if source.configuration:
            name = f"config/{source.site}/{source.configuration}/{source.version}"
        return cls(name=name, at=optional_time(source.at_us))


class Holding(BaseModel):
    value: Value = Field(description="With `unknown`, the last that was known, if any.")
    unit: str
    unknown: str | None = Field(description="Why the value cannot be relied on.")
    planned: bool

    @classmethod
    def of(cls, holding: pb.Holding) -> Self:
        return cls(
            value=value_from_proto(holding.value),
            unit=holding.unit,
            unknown=holding.unknown or None,
            planned=holding.planned,
        )


class Compared(BaseModel):
    parameter: str
    result: Likeness
    left: Holding | None = Field(description="Null where that side lacks the setting.")
    right: Holding | None

    @classmethod
    def of(cls, row: pb.ComparedSetting) -> Self:
        return cls(
            parameter=row.parameter,
            result=_LIKENESSES.get(row.likeness, "unknown"),
            left=Holding.of(row.left) if row.HasField("left") else None,
            right=Holding.of(row.right) if row.HasField("right") else None,
        )


class Step(BaseModel):
    parameter: str
    action: Action
    why: str | None
    present: Holding | None = Field(description="Null where the device lacks the parameter.")
    wanted: Holding
    outcome: ParameterResult | None = Field(description="Of a change, once it has been tried.")

    @classmethod
    def of(cls, step: pb.ApplyStep) -> Self:
        return cls(
            parameter=step.parameter,
            action=_ACTIONS.get(step.action, "refuse"),
            why=step.why or None,
            present=Holding.of(step.present) if step.HasField("present") else None,
            wanted=Holding.of(step.wanted),
            outcome=ParameterResult.of(step.result) if step.HasField("result") else None,
        )


def cells(holding: Holding | None) -> Row:
    """A value, its unit and a note, for CSV."""
    if holding is None:
        return None, None, "absent"
    note = f"not known: {holding.unknown}" if holding.unknown else "planned" * holding.planned
    return holding.value, holding.unit, note


def parse_source(name: str, at: datetime | None) -> pb.SettingsSource:
    """No name holds a slash, so the number of parts tells a device from a configuration."""
    match name.split("/"):
        case [site, tag]:
            return pb.SettingsSource(
                site=checked_part(site, "site"),
                tag=checked_part(tag, "tag"),
                at_us=0 if at is None else bounded_us(at),
            )
        case ["config", site, own, *rest] if len(rest) <= 1:
            version = rest[0] if rest else "1"
            if not (version.isascii() and version.isdigit() and 0 < int(version) <= MAX_VERSION):
                raise BusError(Code.INVALID, f"expected a version from 1, not {version[:20]!r}")
            if at is not None:
                raise BusError(Code.INVALID, "a configuration has versions, and takes no time")
            return pb.SettingsSource(
                site=checked_part(site, "site"),
                configuration=checked_part(own, "name"),
                version=int(version) if rest else 0,
            )
    why = f"expected SITE/TAG or config/SITE/NAME[/VERSION], not {name[:80]!r}"
    raise BusError(Code.INVALID, why)


def settings_of(values: Mapping[str, JsonValue], units: Mapping[str, str]) -> list[Setting]:
    if stray := units.keys() - values.keys():
        raise BusError(Code.INVALID, f"units: {min(stray)} has no value")
    settings = []
    for name, value in values.items():
        if value is None or isinstance(value, dict | list):
            raise BusError(
                Code.INVALID, f"{name}: expected one value; name each member of a record"
            )
        try:
            given = value_to_proto(value)
            settings.append(Setting(parameter=name, value=given, unit=units.get(name, "")))
        except UnicodeError:
            raise BusError(Code.INVALID, f"{name}: the text is not valid Unicode") from None
        except ValueError:
            raise BusError(Code.INVALID, f"{name}: the number takes more than 64 bits") from None
    return settings


def actor_of(caller: Caller, computer: str, reason: str | None) -> Actor:
    return Actor(user=caller.user.name, computer=computer, reason=reason or "")


def problem_with(status: int, detail: str, more: BaseModel) -> Response:
    """Problem details that also have the fields of the answer."""
    plain = problem(status, detail)
    body = more.model_dump(mode="json") | json.loads(bytes(plain.body))
    return JSONResponse(body, status, media_type=plain.media_type)
