"""A description as plain data, for people and programs that show or edit a device."""

from dataclasses import asdict
from typing import Any

from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._parameter import AnyParameter
from fieldloom.descriptions._structure import Menu, MenuItem


def outline(description: AnyDescription, tag: str = "{tag}") -> dict[str, Any]:
    """Ready for JSON. It says nothing of the wire. `tag` is the device's, for its block tags."""
    return {
        "id": description.id,
        "model": description.model,
        "protocol": description.protocol,
        "help": description.help,
        "picture": description.picture and description.picture.media_type,
        "blocks": [
            asdict(each) | {"tag": each.tag_in(tag), "members": list(each.members)}
            for each in description.blocks
        ],
        "structures": [asdict(s) | {"members": list(s.members)} for s in description.structures],
        "parameters": [_parameter(each) for each in description.parameters],
        "write_as_one": [list(group) for group in description.write_as_one],
        "menus": [_menu(each) for each in description.menus],
        "methods": [
            {
                "name": m.name,
                "label": m.label,
                "help": m.help,
                "block": m.block,
                "changes": m.changes,
            }
            for m in description.methods
        ],
    }


def _parameter(parameter: AnyParameter) -> dict[str, Any]:
    shape = parameter.shape
    return {
        "name": parameter.name,
        "block": parameter.block,
        "label": parameter.label or parameter.name,
        "help": parameter.help,
        "type": shape.type and shape.type.value,
        "class": "config" if parameter.info.config else "dynamic",
        "polled": parameter.polled,
        "individual": parameter.individual,
        "access": "rw" if parameter.writable else "r",
        "unit": parameter.info.unit,
        "unit_from": parameter.unit_from or None,
        "min": parameter.min,
        "max": parameter.max,
        "length": shape.length,
        "choices": [{"code": code, "label": label} for code, label in shape.choices],
        "flags": [{"bit": bit, "label": label} for bit, label in parameter.flags],
        "depends_on": [name for name in parameter.needs if name != parameter.name],
        "refreshes": list(parameter.refreshes),
    }


def _menu(item: Menu | MenuItem) -> dict[str, Any]:
    if isinstance(item, MenuItem):
        return {"kind": item.kind, "name": item.name}
    items = [_menu(each) for each in item.items]
    return {"kind": "menu", "label": item.label, "help": item.help, "items": items}
