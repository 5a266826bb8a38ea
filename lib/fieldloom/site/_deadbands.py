"""The `deadband` key of a channel or a device."""

from collections.abc import Mapping

from fieldloom.descriptions import AnyDescription, Library
from fieldloom.files import Section, deadband_width, nearest, quoted
from fieldloom.names import fold
from fieldloom.site._site import HART_MEASUREMENTS, Deadbands

_HART_MEASUREMENTS = dict.fromkeys(HART_MEASUREMENTS, "")


def objections_of(description: AnyDescription) -> dict[str, str]:
    """By folded name, why each parameter cannot have a deadband. Empty for those that can."""
    return {fold(each.name): each.deadband_objection for each in description.parameters}


def hart_objections(description: AnyDescription | None, library: Library) -> dict[str, str]:
    """With no description, the device may turn out to be any model in the library."""
    if description is not None:
        return _HART_MEASUREMENTS | objections_of(description)
    possible = (objections_of(each).items() for _, each in library.own if each.protocol == "hart")
    return _HART_MEASUREMENTS | {name: "" for each in possible for name, why in each if not why}


def read_deadbands(owner: Section, objections: Mapping[str, str] | None) -> Deadbands:
    """`objections` is None where a mistake elsewhere leaves the parameters unknown."""
    if owner.typed("deadband").strip():
        owner.report("deadband", "expected one for each parameter, such as {pv: 0.1}")
        return frozenset()
    section = owner.child("deadband", f"{owner.title}: deadband")
    if section is None:
        return frozenset()
    deadbands: dict[str, float] = {}
    for name in section.names("parameter"):
        if objections is not None and fold(name) not in objections:
            owner.report("deadband", _unknown(name, section, objections), name)
        elif objections is not None and objections[fold(name)]:
            section.report(name, objections[fold(name)])
        elif (width := section.parsed(name, deadband_width)) is not None:
            deadbands[fold(name)] = width
    return frozenset(deadbands.items())


def _unknown(name: str, section: Section, objections: Mapping[str, str]) -> str:
    possible = [each for each, objection in objections.items() if not objection]
    if name[:1].isdigit() and not section.typed(name):
        return "a comma ends a value here, so write numbers with a decimal point"
    if guess := nearest(name, possible):
        advice = f"did you mean {guess!r}?"
    else:
        more = ", ..." * (len(possible) > 10)
        advice = f"expected one of {', '.join(possible[:10])}{more}" if possible else "remove it"
    return f"there is no measurement {quoted(name)}: {advice}"
