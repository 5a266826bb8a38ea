"""The device that a method works on, and no other that takes its tag."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from fieldloom import hart
from fieldloom.bus import BusError, Code
from fieldloom.clock import SECOND_US, now_us
from fieldloom.descriptions import AnyDescription, HartDescription, SettingError
from fieldloom.descriptions.steps import RESPONSE_CODE, Send
from fieldloom.readings import Quality, Reading, Value
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.v1.devices_pb2 import Device
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_device_server._access import Parameters, is_away
from fieldloom_device_server._methods._interpreter import AbortError

_CHANGE_US = 20 * SECOND_US
_TAKEN = (log.WRITE_OUTCOME_ACCEPTED, log.WRITE_OUTCOME_ADJUSTED)
_NOT_TAKEN = (log.WRITE_OUTCOME_REJECTED, log.WRITE_OUTCOME_NOT_SENT)
_PASSING = (pb.REFUSAL_UNAVAILABLE, pb.REFUSAL_EXPIRED, pb.REFUSAL_LOCKED)
_LASTING = (Code.INVALID, Code.FORBIDDEN)


class DeviceError(AbortError):
    def __init__(self, why: str, *, passing: bool, untouched: bool = True) -> None:
        super().__init__(why)
        self.passing = passing
        """The cause is an outage, and not the device's or Fieldloom's refusal."""
        self.untouched = untouched
        """The device has certainly taken nothing."""


class ReplacedError(AbortError):
    pass


@dataclass
class Instrument:
    parameters: Parameters
    site: str
    tag: str
    description: AnyDescription
    """The one that the method came from."""
    block: str
    actor: log.Actor
    identity: dict[str, Value] = field(default_factory=dict)
    action_deadline_us: int = 0
    """Set for an edit action. Its writes start no actions of their own, which could go round."""

    async def identify(self, device: Device) -> None:
        self.identity = _identity(device, self.description)
        if not device.HasField("hart") and device.rtu:
            fixed = (p.name for p in self.description.parameters if p.individual and not p.writable)
            serials = await self.read(
                [name for name in fixed if self.is_setting(name)], patient=True
            )
            self.identity |= {name: value for name, value in serials.items() if value is not None}

    def is_setting(self, name: str) -> bool:
        return (parameter := self.description.parameter(name)) is not None and parameter.info.config

    async def read(
        self, names: Iterable[str], *, patient: bool = False, required: bool = False
    ) -> dict[str, Value]:
        """None for what cannot be read. With `required` that raises; with `patient`, an outage."""
        values: dict[str, Value] = dict.fromkeys(names)
        request = pb.ReadParametersRequest(site=self.site, tag=self.tag, names=values, fresh=True)
        while values:
            try:
                page = await self.parameters.read(request)
            except BusError as error:
                raise _failure(error) from None
            if required and page.unknown_names:
                raise DeviceError(f"the device has no {page.unknown_names[0]}", passing=False)
            for each in page.values:
                reading = Reading.from_proto(each.reading)
                away = is_away(reading.status)
                if reading.status.quality is not Quality.BAD:
                    values[each.parameter] = reading.value
                elif required or (patient and away):
                    raise DeviceError(_unreadable(each.parameter, reading), passing=away)
            if not page.next_cursor:
                break
            request.cursor = page.next_cursor
        return values

    async def write(self, settings: Mapping[str, Value]) -> list[pb.WriteResult]:
        """Raises unless the device took them all."""
        if unknown := next((name for name, value in settings.items() if value is None), None):
            raise DeviceError(f"the value for {unknown} is not known", passing=False)
        request = pb.WriteParametersRequest(
            id=uuid.uuid4().hex,
            actor=self.actor,
            site=self.site,
            tag=self.tag,
            settings=settings_to_proto(settings),
            description_id=(await self._confirm()).id,
            deadline_us=self._deadline_us(),
        )
        try:
            response = await self.parameters.write(
                request, edit_actions=not self.action_deadline_us
            )
        except BusError as error:
            raise _failure(error) from None
        failed = [result for result in response.results if result.outcome not in _TAKEN]
        if failed:
            cause = min(failed, key=lambda result: result.refusal == pb.REFUSAL_WITHHELD)
            words = cause.detail.removeprefix(f"{cause.parameter}: ")
            raise DeviceError(
                f"the write of {cause.parameter} {_fate(cause.outcome)}: {words}",
                passing=cause.outcome not in _NOT_TAKEN or cause.refusal in _PASSING,
                untouched=all(result.outcome in _NOT_TAKEN for result in response.results),
            )
        return list(response.results)

    def changes(self, step: Send) -> tuple[str, ...] | None:
        """The parameters that it refreshes. None where it only reads."""
        command = self._hart().command(step.command)
        return None if command is None or command.reads else command.refreshes

    async def send(
        self, step: Send, arguments: Mapping[str, Value]
    ) -> tuple[dict[str, Value], str]:
        """Its variables, and the device's reason if it refused a command that may fail."""
        try:
            request = self._hart().plan_command(step.command, arguments)
        except SettingError as error:
            raise DeviceError(f"{step.command} was not sent: {error}", passing=False) from None
        await self._confirm()
        try:
            result = await self.parameters.command(
                self.site, self.tag, self.actor, self.block, request, self._deadline_us()
            )
        except BusError as error:
            raise _failure(error) from None
        if result.outcome in _TAKEN:
            return result.variables, ""
        why = f"{step.command} {_fate(result.outcome)}: {result.words}"
        if result.outcome == log.WRITE_OUTCOME_REJECTED and step.may_fail:
            return result.variables, why
        code = result.variables.get(RESPONSE_CODE)
        garbled = isinstance(code, int) and bool(code & hart.CommunicationError.PRESENT)
        passing = garbled or code == hart.ResponseCode.BUSY or result.refusal in _PASSING
        untouched = result.outcome in _NOT_TAKEN
        raise DeviceError(why, passing=passing or not untouched, untouched=untouched)

    async def _confirm(self) -> AnyDescription:
        """Last before a change. Nothing waits after it, so the change meets this very device."""
        serials = {name: value for name, value in self.identity.items() if "/" not in name}
        found = await self.read(serials, required=True)
        try:
            device, description = await self.parameters.describe(self.site, self.tag)
        except BusError as error:
            raise _failure(error) from None
        if device.protocol == "hart" and device.rtu and not device.hart.reply:
            raise DeviceError("the device has not been identified", passing=True)
        if self.identity and found | _identity(device, description) != self.identity:
            raise ReplacedError(f"another device has taken the place of {self.site}/{self.tag}")
        return description

    def _deadline_us(self) -> int:
        return self.action_deadline_us or now_us() + _CHANGE_US

    def _hart(self) -> HartDescription:
        if not isinstance(self.description, HartDescription):
            raise DeviceError("only a HART device takes commands", passing=False)
        return self.description


def settings_to_proto(values: Mapping[str, Value]) -> list[log.Setting]:
    return [log.Setting(parameter=n, value=value_to_proto(_fit(v))) for n, v in values.items()]


def settings_from_proto(settings: Iterable[log.Setting]) -> dict[str, Value]:
    return {each.parameter: value_from_proto(each.value) for each in settings}


def _fit(value: Value) -> Value:
    """An expression can give a whole number that no message holds."""
    too_large = isinstance(value, int) and not -(2**63) <= value < 2**64
    return float(value or 0) if too_large else value


def _identity(device: Device, description: AnyDescription) -> dict[str, Value]:
    """Its keys have a slash, which no parameter's name has."""
    if device.HasField("hart"):
        own = device.hart
        return {"/hart": f"{own.manufacturer_id} {own.device_type} {own.device_id}"}
    return {"/model": description.model, "/offline": not device.rtu}


def _failure(error: BusError) -> DeviceError:
    return DeviceError(str(error), passing=error.code not in _LASTING)


def _unreadable(name: str, reading: Reading) -> str:
    return f"{name} cannot be read ({reading.status.reason.word.replace('_', ' ')})"


def _fate(outcome: "log.WriteOutcome.ValueType") -> str:
    if outcome == log.WRITE_OUTCOME_REJECTED:
        return "was refused by the device"
    return "was not sent" if outcome in _NOT_TAKEN else "may or may not have been carried out"
