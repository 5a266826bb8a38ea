"""What it takes to make a device hold a set of settings. No bus and no clock."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

from fieldloom.descriptions import AnyDescription
from fieldloom.names import fold
from fieldloom.readings import Value
from fieldloom.v1 import configurations_pb2 as pb
from fieldloom.v1.devices_pb2 import Device
from fieldloom_device_server._configurations._sequence import sequence
from fieldloom_device_server._configurations._settings import (
    Entry,
    Settings,
    are_equal,
    holds,
    is_identity,
)

_Verdict = tuple["pb.ApplyAction.ValueType", str]
_CHANGE, _KEEP = pb.APPLY_ACTION_CHANGE, pb.APPLY_ACTION_KEEP
_LEAVE_OUT, _REFUSE = pb.APPLY_ACTION_LEAVE_OUT, pb.APPLY_ACTION_REFUSE


@dataclass(frozen=True)
class Standing:
    """The device that is to be written, as it was just read."""

    device: Device
    description: AnyDescription
    present: Settings
    """With all that the access, range and unit of the wanted settings depend on."""
    barred: Mapping[str, str]
    """Why a parameter cannot be written, whatever is written before it."""


@dataclass(frozen=True)
class Wish:
    settings: Settings
    """An entry that is `unknown` and has a value is the last that the log had, and is used."""
    with_identity: bool
    named: Collection[str] = ()
    """Folded names that were asked for one by one, and so are never just left out."""


def preview(standing: Standing, wish: Wish) -> list[pb.ApplyStep]:
    held = {each.name: each.value for each in standing.present.values() if not each.unknown}
    wanted = {key: _as_meant(each, standing, wish, held) for key, each in wish.settings.items()}
    verdicts = {key: _verdict(each, standing, wish) for key, each in wanted.items()}
    changes = {each.name: each for key, each in wanted.items() if verdicts[key][0] == _CHANGE}
    order, refused = sequence(standing.description, changes, held)
    if disturbed := _disturbed(standing, order, verdicts):
        verdicts |= disturbed
        changes |= {wanted[key].name: wanted[key] for key in disturbed}
        order, refused = sequence(standing.description, changes, held)
    verdicts |= {fold(name): (_REFUSE, why) for name, why in refused.items()}
    steps = []
    for key in dict.fromkeys([*map(fold, order), *wanted]):
        (action, why), present = verdicts[key], standing.present.get(key)
        steps.append(
            pb.ApplyStep(
                parameter=wanted[key].name,
                action=action,
                why=why,
                present=present.to_proto() if present else None,
                wanted=wanted[key].to_proto(),
            )
        )
    return steps


def fingerprint(standing: Standing, steps: Sequence[pb.ApplyStep]) -> str:
    """It changes with the device, its description, and any value or action of a step."""
    device = standing.device
    facts: list[object] = [fold(device.site), fold(device.tag), standing.description.id]
    facts += device.hart.manufacturer_id, device.hart.device_type, device.hart.device_id
    for step in steps:
        facts += step.parameter, step.action
        if step.action != _LEAVE_OUT:
            facts += ((s.value.SerializeToString(), s.unit) for s in (step.present, step.wanted))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def _as_meant(wanted: Entry, standing: Standing, wish: Wish, held: Mapping[str, Value]) -> Entry:
    """In the device's own name and type. Given with no unit, it is in the one given beside it."""
    if (parameter := standing.description.parameter(wanted.name)) is None:
        return wanted
    wanted = replace(wanted, name=parameter.name)
    if not wanted.given:
        return wanted
    try:
        wanted = replace(wanted, value=parameter.shape.coerce(wanted.value, held.get(wanted.name)))
        source = standing.description.parameter(parameter.unit_from)
        if source and (unit := wish.settings.get(fold(source.name))):
            held = {source.name: source.shape.coerce(unit.value)}
    except ValueError:
        return wanted  # It is refused when its turn comes.
    return replace(wanted, unit=wanted.unit or parameter.unit_in(held))


def _verdict(wanted: Entry, standing: Standing, wish: Wish) -> _Verdict:
    key, parameter = fold(wanted.name), standing.description.parameter(wanted.name)
    passed_over = _REFUSE if key in wish.named else _LEAVE_OUT
    if wanted.value is None:
        return passed_over, f"the source's value is not known: {wanted.unknown}"
    if is_identity(wanted, parameter) and not (wish.with_identity or key in wish.named):
        return _LEAVE_OUT, "it tells one device from the next"
    if parameter is None:
        return _REFUSE, "the device has no such parameter"
    if not parameter.info.config:
        return _REFUSE, "it is not a setting of this device"
    present = standing.present[key]
    if not present.unknown and is_held(wanted, present):
        return _KEEP, ""
    if not parameter.writable:
        return passed_over, "the parameter is read-only"
    if present.away:
        return _REFUSE, f"the device cannot be read: {present.unknown}"
    if why := standing.barred.get(key):
        return _REFUSE, why
    return _CHANGE, present.unknown and f"its present value is not known: {present.unknown}"


def is_held(wanted: Entry, present: Entry) -> bool:
    """As nearly as the device can hold it, which may be less than the source could."""
    return are_equal(wanted, present) or (
        wanted.unit == present.unit and holds(present, wanted.value)
    )


def _disturbed(
    standing: Standing, order: Sequence[str], verdicts: Mapping[str, _Verdict]
) -> dict[str, _Verdict]:
    """Those that are right now, but that the device may change along with another."""
    found: dict[str, _Verdict] = {}
    for cause in filter(None, map(standing.description.parameter, order)):
        for each in filter(None, map(standing.description.parameter, cause.refreshes)):
            if each.writable and verdicts.get(key := fold(each.name)) == (_KEEP, ""):
                found[key] = _CHANGE, f"the device may change it along with {cause.name}"
    return found
