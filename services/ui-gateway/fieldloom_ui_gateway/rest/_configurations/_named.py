from typing import Annotated, Self

from fastapi import APIRouter, Query
from pydantic import BaseModel, Field, JsonValue, model_validator

from fieldloom.bus import BusError, Code
from fieldloom.readings import Value
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.values import value_from_proto
from fieldloom_ui_gateway._configurations import Configurations
from fieldloom_ui_gateway._times import format_time
from fieldloom_ui_gateway.rest._configurations._shapes import (
    MAX_VERSION,
    Names,
    Part,
    Source,
    actor_of,
    parse_source,
    settings_of,
)
from fieldloom_ui_gateway.rest._shapes import (
    MAX_PAGE,
    Body,
    Calling,
    Computer,
    Cursor,
    GivenTime,
    Limit,
    OnlySite,
    Page,
    Time,
)
from fieldloom_ui_gateway.rest._writing import Reason


class ConfigurationVersion(BaseModel):
    site: str
    name: str
    version: int
    setting_count: int
    origin: Source | None = Field(description="The device that it was saved from, if any.")
    saved: Time
    user: str
    reason: str | None

    @classmethod
    def of(cls, saved: pb.Configuration, **more: object) -> Self:
        fields = {
            "site": saved.site,
            "name": saved.name,
            "version": saved.version,
            "setting_count": saved.setting_count,
            "origin": Source.of(saved.origin) if saved.origin.tag else None,
            "saved": format_time(saved.saved_us),
            "user": saved.actor.user,
            "reason": saved.actor.reason or None,
        }
        return cls.model_validate(fields | more)


class ConfiguredSetting(BaseModel):
    parameter: str
    value: Value
    unit: str


class Configuration(ConfigurationVersion):
    settings: list[ConfiguredSetting]


class SavedConfiguration(Configuration):
    left_out: list[str] = Field(description="Settings of the device whose value is not known.")


class ConfigurationPage(Page[ConfigurationVersion]):
    pass


class NewConfiguration(Body):
    device: str | None = Field(None, max_length=300, description="`SITE/TAG`, to save from.")
    at: GivenTime | None = None
    names: Names = Field(default_factory=list)
    values: dict[Part, JsonValue] | None = Field(None, max_length=1000, description="Or these.")
    units: dict[Part, Annotated[str, Field(max_length=64)]] = Field(
        {}, description="For `values`. One with none is meant in whichever the device has."
    )
    after_version: int | None = Field(
        None,
        ge=0,
        le=MAX_VERSION,
        description="Refuse unless this is the latest; 0 for a new name.",
    )
    reason: Reason = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.device is None) == (self.values is None):
            raise ValueError("give either 'device' or 'values'")
        if self.units if self.values is None else self.at or self.names:
            raise ValueError("'at' and 'names' go with 'device', and 'units' with 'values'")
        return self


def named_routes(configurations: Configurations) -> APIRouter:
    router = APIRouter(prefix="/configurations")

    @router.get("")
    async def list_configurations(
        caller: Calling, site: OnlySite = None, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> ConfigurationPage:
        """The latest version of each, without its settings."""
        request = pb.ListConfigurationsRequest(cursor=cursor, limit=limit)
        return _page(await configurations.page(caller, site, request))

    @router.post("/{site}/{name}", status_code=201)
    async def save_configuration(
        caller: Calling, computer: Computer, site: Part, name: Part, body: NewConfiguration
    ) -> SavedConfiguration:
        """Stores the next version. Needs the role engineer."""
        new = pb.Configuration(
            site=site,
            name=name,
            settings=settings_of(body.values or {}, body.units),
            actor=actor_of(caller, computer, body.reason),
        )
        capture = None
        if body.device is not None:
            if body.device.count("/") != 1:
                raise BusError(Code.INVALID, "device: expected SITE/TAG")
            source = parse_source(body.device, body.at)
            capture = pb.CaptureSettingsRequest(source=source, names=body.names)
        request = pb.SaveConfigurationRequest(configuration=new, after_version=body.after_version)
        saved, left_out = await configurations.save(caller, request, capture)
        return SavedConfiguration.of(saved, settings=_settings(saved), left_out=left_out)

    @router.get("/{site}/{name}")
    async def get_configuration(
        caller: Calling,
        site: Part,
        name: Part,
        version: Annotated[int | None, Query(ge=1, le=MAX_VERSION)] = None,
    ) -> Configuration:
        request = pb.ReadConfigurationRequest(site=site, name=name, version=version or 0)
        saved = await configurations.read(caller, request)
        return Configuration.of(saved, settings=_settings(saved))

    @router.get("/{site}/{name}/versions")
    async def list_configuration_versions(
        caller: Calling, site: Part, name: Part, cursor: Cursor = "", limit: Limit = MAX_PAGE
    ) -> ConfigurationPage:
        request = pb.ListConfigurationsRequest(name=name, cursor=cursor, limit=limit)
        return _page(await configurations.page(caller, site, request))

    @router.delete("/{site}/{name}", status_code=204)
    async def retire_configuration(
        caller: Calling, computer: Computer, site: Part, name: Part, reason: Reason = None
    ) -> None:
        """Takes it off the list, and keeps its versions. Needs the role engineer."""
        actor = actor_of(caller, computer, reason)
        request = pb.RetireConfigurationRequest(site=site, name=name, actor=actor)
        await configurations.retire(caller, request)

    return router


def _settings(saved: pb.Configuration) -> list[ConfiguredSetting]:
    return [
        ConfiguredSetting(parameter=s.parameter, value=value_from_proto(s.value), unit=s.unit)
        for s in saved.settings
    ]


def _page(page: pb.ListConfigurationsResponse) -> ConfigurationPage:
    items = list(map(ConfigurationVersion.of, page.configurations))
    return ConfigurationPage(items=items, next=page.next_cursor or None)
