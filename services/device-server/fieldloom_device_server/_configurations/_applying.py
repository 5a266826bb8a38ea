"""From a source's settings to a preview, and from that to one write."""

from collections.abc import Sequence
from dataclasses import replace

from fieldloom.bus import MAX_REPLY_BYTES, BusError, Code
from fieldloom.clock import from_us
from fieldloom.names import fold
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.parameters_pb2 import (
    REFUSAL_WITHHELD,
    ReadParametersRequest,
    WriteParametersRequest,
    WriteResult,
)
from fieldloom.v1.transactions_pb2 import WRITE_OUTCOME_NOT_SENT, Setting
from fieldloom_device_server._access import Parameters
from fieldloom_device_server._configurations._preview import Standing, Wish, fingerprint, preview
from fieldloom_device_server._configurations._settings import check_names, is_own
from fieldloom_device_server._configurations._sources import (
    Sources,
    is_past,
    is_usable,
    with_identity_marked,
)

MAX_SETTINGS = 1000


class Applier:
    def __init__(self, sources: Sources, parameters: Parameters) -> None:
        self._sources = sources
        self._parameters = parameters

    async def answer(self, request: pb.ApplySettingsRequest) -> pb.ApplySettingsResponse:
        if request.source.at_us and not is_past(request.source):
            why = "the time is in the future: planned changes are applied one by one, as plans"
            raise BusError(Code.INVALID, why)
        source, origin, settings = await self._sources.read(
            request.source, request.names, fresh=True
        )
        check_names(request.names, settings)
        if not any(is_usable(each, source) for each in settings.values()):
            raise BusError(Code.CONFLICT, f"no setting is known of {in_words(source)}")
        settings = await with_identity_marked(self._parameters, origin, settings)
        wish = Wish(
            {k: e if is_usable(e, source) else replace(e, value=None) for k, e in settings.items()},
            request.with_identity or is_own(origin, request.site, request.tag),
            # A source that stopped answering halfway must not be copied in part, unnoticed.
            {*map(fold, request.names)}
            | {key for key, each in settings.items() if each.away and not source.at_us},
        )
        standing, steps = await self.look(request.site, request.tag, wish)
        response = pb.ApplySettingsResponse(
            source=source, steps=steps, fingerprint=fingerprint(standing, steps)
        )
        if response.ByteSize() > MAX_REPLY_BYTES // 2:
            raise BusError(Code.INVALID, "the settings are too large: name some of them")
        if request.HasField("order"):
            if request.order.fingerprint not in ("", response.fingerprint):
                why = "nothing was written, since things have changed after the preview: look again"
                raise BusError(Code.CONFLICT, why)
            await self.write(standing, response.steps, request.order, f"from {in_words(source)}")
        return response

    async def look(self, site: str, tag: str, wish: Wish) -> tuple[Standing, list[pb.ApplyStep]]:
        if len(wish.settings) > MAX_SETTINGS:
            why = f"at most {MAX_SETTINGS:,} settings are applied at once: name some of them"
            raise BusError(Code.INVALID, why)
        device, description = await self._parameters.describe(site, tag)
        names = [each.name for key in wish.settings if (each := description.parameter(key))]
        request = ReadParametersRequest(
            site=site, tag=tag, names=[*names, *description.needs(names)], fresh=True
        )
        values = await self._sources.values(request, description) if names else []
        held = {entry.name: entry.value for entry, _ in values}
        barred = {
            fold(entry.name): value.why_not
            for entry, value in values
            # What a mode forbids is left to the order of the changes.
            if entry.parameter and value.why_not != entry.parameter.access(held).why_not
        }
        present = {fold(entry.name): entry for entry, _ in values}
        standing = Standing(device, description, present, barred)
        return standing, preview(standing, wish)

    async def write(
        self, standing: Standing, steps: Sequence[pb.ApplyStep], order: pb.ApplyOrder, cause: str
    ) -> None:
        """Gives each change its result. If it raises `BusError`, nothing was sent."""
        changes = [step for step in steps if step.action == pb.APPLY_ACTION_CHANGE]
        refused = next((step for step in steps if step.action == pb.APPLY_ACTION_REFUSE), None)
        if refused is not None and not order.keep_going:
            for step in changes:
                step.result.CopyFrom(_withheld(step.parameter, refused.parameter))
            return
        if not changes:
            return
        request = WriteParametersRequest(
            id=order.id,
            actor=order.actor,
            deadline_us=order.deadline_us,
            site=standing.device.site,
            tag=standing.device.tag,
            settings=[
                Setting(parameter=step.parameter, value=step.wanted.value, unit=step.wanted.unit)
                for step in changes
            ],
            keep_going=order.keep_going,
            description_id=standing.description.id,
        )
        request.actor.reason = f"{order.actor.reason} ({cause})" if order.actor.reason else cause
        response = await self._parameters.write(request)
        for step, result in zip(changes, response.results, strict=True):
            step.result.CopyFrom(result)


def in_words(source: pb.SettingsSource) -> str:
    if source.configuration:
        return f"configuration {source.site}/{source.configuration}, version {source.version}"
    then = f" as of {from_us(source.at_us).isoformat()}" if source.at_us else ""
    return f"{source.site}/{source.tag}{then}"


def _withheld(name: str, refused: str) -> WriteResult:
    return WriteResult(
        parameter=name,
        outcome=WRITE_OUTCOME_NOT_SENT,
        refusal=REFUSAL_WITHHELD,
        detail=f"it was withheld because of {refused}",
    )
