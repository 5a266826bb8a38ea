"""The settings of one write, and what has come of each so far. No bus and no clock."""

import contextlib
import json
from collections.abc import Iterable, Mapping, Sequence

from fieldloom import modbus
from fieldloom.bus import BusError, Code
from fieldloom.descriptions import (
    AnyParameter,
    HartParameter,
    Held,
    Parameter,
    SettingError,
    ValueType,
)
from fieldloom.files import nearest
from fieldloom.names import fold
from fieldloom.readings import Kind, Value, shortest_float32
from fieldloom.v1 import parameters_pb2 as pb
from fieldloom.v1 import transactions_pb2 as log
from fieldloom.values import value_from_proto, value_to_proto
from fieldloom_device_server._access._targets import Target

TAKEN = (log.WRITE_OUTCOME_ACCEPTED, log.WRITE_OUTCOME_ADJUSTED)

_SHOWN_LENGTH = 200


class Order:
    """A setting is `waiting` until it has a result. All names are the description's own."""

    def __init__(self, target: Target, request: pb.WriteParametersRequest) -> None:
        self.target = target
        self.waiting: dict[str, Value] = {}
        """As last checked."""
        self.results: dict[str, pb.WriteResult] = {}
        self._keep_going = request.keep_going
        self._given: dict[str, Value] = {}
        self._checked: dict[str, Value] = {}
        self._units: dict[str, str] = {}
        for setting in request.settings:
            parameter = target.description.parameter(setting.parameter)
            name = setting.parameter if parameter is None else parameter.name
            if name in self._given:
                raise BusError(Code.INVALID, f"the write names {name} twice")
            self.waiting[name] = self._given[name] = value_from_proto(setting.value)
            self._units[name] = setting.unit

    def check_alone(self) -> None:
        """All that can be told without the device."""
        for name in list(self.waiting):
            if (parameter := self.target.description.parameter(name)) is None:
                self.refuse([name], pb.REFUSAL_NO_SUCH_PARAMETER, self._no_such(name))
            elif why_not := self.target.why_not(parameter):
                self.refuse([name], pb.REFUSAL_READ_ONLY, f"{name}: {why_not}")
            else:
                self._check_value(parameter, {})
        self.withhold()

    def check_against(self, values: Mapping[str, Value], steps: Iterable[Sequence[str]]) -> None:
        """Each step meets the mode and the units that the steps before it have set."""
        values = dict(values)
        for step in steps:
            for parameter in (self.target.parameter(n) for n in step if n in self.waiting):
                name = parameter.name
                if why_not := parameter.access(values).why_not:
                    self.refuse([name], pb.REFUSAL_READ_ONLY, f"{name}: {why_not}")
                else:
                    fellows = (other for other in step if other != name)
                    self._check_value(parameter, values | self._as_held(fellows))
            values |= self._as_held(step)
        self.withhold()

    def refuse(self, names: Iterable[str], refusal: "pb.Refusal.ValueType", why: str) -> None:
        for name in list(names):
            self.settle(name, log.WRITE_OUTCOME_NOT_SENT, None, why)
            self.results[name].refusal = refusal

    def settle(
        self, name: str, outcome: "log.WriteOutcome.ValueType", held: Held | None, detail: str = ""
    ) -> None:
        del self.waiting[name]
        self.results[name] = pb.WriteResult(
            parameter=name,
            outcome=outcome,
            value=held and value_to_proto(held.value),
            unit=held.unit if held else "",
            detail=detail,
        )

    def withhold(self) -> None:
        """Those that must not go without one that has failed, or in another unit than meant."""
        adjusted = {n for n, r in self.results.items() if r.outcome == log.WRITE_OUTCOME_ADJUSTED}
        for name in list(self.waiting if adjusted else ()):
            if (unit := self.target.parameter(name).unit_from) in adjusted:
                self.refuse([name], pb.REFUSAL_WITHHELD, f"it was withheld because of {unit}")
        for failed in [
            name for name, result in self.results.items() if result.outcome not in TAKEN
        ]:
            bound = (n for n in self.waiting if not self._keep_going or self._bound(failed, n))
            self.refuse(bound, pb.REFUSAL_WITHHELD, f"it was withheld because of {failed}")

    def asked(self, name: str) -> Value:
        """As it was checked, also once it has its result."""
        return self._checked[name]

    def requested(self) -> dict[str, Held]:
        """As the device would hold them, by which the log knows a write that was cut short."""
        return {
            name: Held(value, self.target.parameter(name).info.unit)
            for name, value in self._as_held(self.waiting).items()
        }

    def response(self) -> pb.WriteParametersResponse:
        return pb.WriteParametersResponse(results=[self.results[name] for name in self._given])

    def summary(self) -> tuple["log.WriteOutcome.ValueType", str]:
        """For the audit log, which has one outcome for the whole. A part taken is adjusted."""
        outcomes = {result.outcome for result in self.results.values()}
        if log.WRITE_OUTCOME_UNSPECIFIED in outcomes:
            outcome = log.WRITE_OUTCOME_UNSPECIFIED
        elif len(outcomes) == 1:
            (outcome,) = outcomes
        else:
            taken = outcomes.intersection(TAKEN)
            outcome = log.WRITE_OUTCOME_ADJUSTED if taken else log.WRITE_OUTCOME_REJECTED
        details = (
            r.detail if len(self._given) == 1 or r.detail.startswith(n) else f"{n}: {r.detail}"
            for n, r in self.results.items()
            if r.detail
        )
        return outcome, "; ".join(details)

    def _check_value(self, parameter: AnyParameter, values: Mapping[str, Value]) -> None:
        name = parameter.name
        try:
            self.waiting[name] = self._checked[name] = parameter.check(self._given[name], values)
        except SettingError as error:
            self.refuse([name], pb.REFUSAL_INVALID_VALUE, str(error))
            return
        meant, unit = self._units[name], parameter.unit_in(values)
        if meant and unit and meant != unit:
            why = f"{name}: the value is meant in {meant}, and the device has it in {unit}"
            self.refuse([name], pb.REFUSAL_INVALID_VALUE, why)

    def _as_held(self, names: Iterable[str]) -> dict[str, Value]:
        waiting = (name for name in names if name in self.waiting)
        return {name: as_held(self.target.parameter(name), self.waiting[name]) for name in waiting}

    def _bound(self, failed: str, name: str) -> bool:
        description = self.target.description
        if failed == self.target.parameter(name).unit_from:
            return True
        groups = [*description.write_as_one]
        groups += (description.expand(each.name) for each in description.structures)
        return any(failed in group and name in group for group in groups)

    def _no_such(self, name: str) -> str:
        description = self.target.description
        if members := description.expand(name):
            return f"{name} has members: name one, such as {members[0]}"
        guess = nearest(fold(name), [each.name for each in description.parameters])
        advice = f" (did you mean {guess!r}?)" if guess else ""
        return f"{self.target} has no parameter {name!r}{advice}"


def as_held(parameter: AnyParameter, value: Value) -> Value:
    """What is left of a checked value after the way to the device and back."""
    with contextlib.suppress(ValueError):
        if isinstance(parameter, HartParameter):
            return parameter.coding.decode(parameter.coding.encode(value))
        if isinstance(parameter, Parameter):
            field = parameter.field
            value = modbus.decode(field, modbus.encode(field, value, bytes(field.count * 2)))
            if isinstance(value, float) and field.kind is Kind.FLOAT32:
                return shortest_float32(value)
    if parameter.shape.type is ValueType.CHOICE and isinstance(value, int):
        return dict(parameter.shape.choices).get(value, value)
    return value


def in_words(value: Value, unit: str = "") -> str:
    text = json.dumps(value, ensure_ascii=False).removesuffix(".0")
    if len(text) > _SHOWN_LENGTH:
        text = f'{text[:_SHOWN_LENGTH]}..."'
    return f"{text} {unit}".rstrip()
