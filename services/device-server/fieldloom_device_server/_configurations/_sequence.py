"""The order in which a device can take several settings, and which it cannot take in any."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fieldloom.descriptions import AnyDescription, AnyParameter, SettingError
from fieldloom.readings import Value
from fieldloom_device_server._access._order import as_held
from fieldloom_device_server._configurations._settings import Entry

_Step = Sequence[str]
"""What the device takes in one request."""
_Values = Mapping[str, Value]


class Sequenced(NamedTuple):
    order: list[str]
    refused: dict[str, str]


def sequence(description: AnyDescription, changes: Mapping[str, Entry], held: _Values) -> Sequenced:
    """`changes` are of writable parameters, by their own names. A mode is never set in passing."""
    changes, refused = dict(changes), dict[str, str]()
    while True:
        trial = _Trial(description, changes)
        order = trial.best_order(held)
        if not (objections := trial.rehearse(order, held)):
            return Sequenced(order, refused)
        for failed in list(objections):
            for name in _bound_to(description, failed) & changes.keys():
                objections.setdefault(name, f"it must not be written without {failed}")
        refused |= objections
        changes = {name: each for name, each in changes.items() if name not in objections}


class _Trial:
    def __init__(self, description: AnyDescription, changes: Mapping[str, Entry]) -> None:
        self._description = description
        self._changes = changes
        self._parameters = {p.name: p for p in description.parameters if p.name in changes}

    def best_order(self, held: _Values) -> list[str]:
        """What others depend on waits until those have gone that it would shut out."""
        values, waiting, order = dict(held), self._steps(list(self._changes)), list[str]()
        needed = {need for each in self._parameters.values() for need in each.needs}
        while ready := [step for step in waiting if not self._objections(step, values)]:
            going = [step for step in ready if needed.isdisjoint(step)]
            if not going:
                harmless = (step for step in ready if not self._shuts_out(step, ready, values))
                going = [next(harmless, ready[0])]
            for step in going:
                waiting.remove(step)
                order += step
                values |= self._after(step, values)
        order += (name for step in waiting for name in step)
        return [name for step in self._steps(order) for name in step]

    def rehearse(self, order: list[str], held: _Values) -> dict[str, str]:
        """The objections to the first step that has any."""
        values = dict(held)
        for step in self._steps(order):
            if objections := self._objections(step, values):
                return objections
            values |= self._after(step, values)
        return {}

    def _steps(self, names: list[str]) -> list[_Step]:
        """A device with no wire has no requests, and takes everything at once."""
        return [write.names for write in self._description.plan_writes(names)] or [names]

    def _shuts_out(self, step: _Step, ready: Sequence[_Step], values: _Values) -> bool:
        later = {**values, **self._after(step, values)}
        return any(self._objections(other, later) for other in ready if other is not step)

    def _after(self, step: _Step, values: _Values) -> dict[str, Value]:
        after = {}
        for name in step:
            parameter = self._parameters[name]
            try:
                asked = parameter.shape.coerce(self._changes[name].value, values.get(name))
            except ValueError:
                continue
            after[name] = as_held(parameter, asked)
        return after

    def _objections(self, step: _Step, values: _Values) -> dict[str, str]:
        after, found = self._after(step, values), {}
        for name in step:
            parameter = self._parameters[name]
            met = {need: values[need] for need in parameter.needs if need in values}
            fellows = {n: after[n] for n in parameter.needs if n in after and n != name}
            if why := parameter.access(met).why_not or self._misfit(parameter, met | fellows):
                found[name] = why
        return found

    def _misfit(self, parameter: AnyParameter, values: _Values) -> str:
        change, unit = self._changes[parameter.name], parameter.unit_in(values)
        if change.unit and unit and change.unit != unit:
            return f"the value is meant in {change.unit}, and the device has it in {unit}"
        try:
            parameter.check(change.value, values)
        except SettingError as error:
            return str(error).removeprefix(f"{parameter.name}: ")
        return ""


def _bound_to(description: AnyDescription, failed: str) -> set[str]:
    groups = [
        *description.write_as_one,
        *(description.expand(s.name) for s in description.structures),
    ]
    bound = {name for group in groups if failed in group for name in group}
    return bound | {each.name for each in description.parameters if each.unit_from == failed}
