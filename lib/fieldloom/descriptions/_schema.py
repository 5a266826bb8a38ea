"""The JSON Schema of a description file, made from the models that check one.

It is for editors. It knows keys and their types, and cannot follow references between them.
"""

from typing import Any, TypeAlias

from fieldloom.descriptions._reading import _entries as entries
from fieldloom.descriptions._reading._commands import CommandEntry
from fieldloom.descriptions._reading._layouts import ArgumentEntry, ItemEntry, ResultEntry
from fieldloom.descriptions._reading._menus import MethodItemEntry
from fieldloom.descriptions._reading._status import FindingEntry, StatusEntry
from fieldloom.descriptions._reading._step_entries import STEP_ENTRIES, MethodEntry
from fieldloom.files import Entry

Schema: TypeAlias = dict[str, Any]

_PARAMETERS: dict[str, type[Entry]] = {
    "modbus": entries.ParameterEntry,
    "opcua": entries.NodeEntry,
    "hart": entries.HartEntry,
    "none": entries.ConventionalEntry,
}
# Fieldloom takes each scalar as it was typed, where other readers of YAML see 10 or true.
_TEXT = {"type": ["string", "number", "boolean"]}


def description_schema() -> Schema:
    top = _object(
        entries.DescriptionEntry,
        match=_object(entries.MatchEntry),
        parameters={"type": "object"},
        blocks=_named(_block()),
        read_only=_ref("rules"),
        write_as_one={"type": "array", "items": _list(_TEXT)},
        reads=_object(entries.ReadsEntry),
        writes=_object(entries.WritesEntry),
        commands=_named(_partial(_command())),
        more_status=_named(_partial(_object(FindingEntry))),
        methods=_named(_partial(_object(MethodEntry, steps=_ref("steps"), cleanup=_ref("steps")))),
        menus=_named(_partial(_menu())),
    )
    any_protocol = {"anyOf": [_parameters_of(_ref(protocol)) for protocol in _PARAMETERS]}
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Fieldloom device description",
        **top,
        "required": ["model"],
        "allOf": [
            {"if": {"required": ["extends"]}, "else": _standing_alone()},
            {"if": {"required": ["protocol"]}, "else": any_protocol},
            *map(_for_protocol, _PARAMETERS),
        ],
        "$defs": {
            **{protocol: _parameter(protocol) for protocol in _PARAMETERS},
            "rules": _list(_object(entries.RuleEntry)),
            "steps": _list({"anyOf": [_step(entry) for entry in STEP_ENTRIES.values()]}),
            "menu": _menu() | {"required": ["label", "items"]},
            "layout": _layout(),
            "finding": _object(FindingEntry),
        },
    }


def _for_protocol(protocol: str) -> Schema:
    required = _object(_PARAMETERS[protocol]).get("required", [])
    whole = {"if": {"required": ["members"]}, "else": {"required": required}}
    own = _parameters_of(_ref(protocol))
    own["properties"] |= {k: False for k, p in entries.PROTOCOL_OF_KEY.items() if p != protocol}
    return {
        "if": {"required": ["protocol"], "properties": {"protocol": {"const": protocol}}},
        "then": own | {"if": {"required": ["extends"]}, "else": _parameters_of(whole)},
    }


def _standing_alone() -> Schema:
    """With `extends`, any of these may come from the other file."""
    keys = {
        "blocks": ["type", "parameters"],
        "commands": ["number"],
        "more_status": ["health", "text"],
        "methods": ["steps"],
        "menus": ["items"],
    }
    return {
        "required": ["protocol"],
        "anyOf": [{"required": ["parameters"]}, {"required": ["blocks"]}],
        "properties": {key: {"additionalProperties": {"required": keys[key]}} for key in keys},
    }


def _parameters_of(parameter: Schema) -> Schema:
    listing = {"parameters": _named(parameter)}
    return {"properties": listing | {"blocks": {"additionalProperties": {"properties": listing}}}}


def _parameter(protocol: str) -> Schema:
    findings = {"type": "object", "additionalProperties": _ref("finding")}
    own = _object(
        _PARAMETERS[protocol],
        read_only=_ref("rules"),
        pre_edit=_ref("steps"),
        post_edit=_ref("steps"),
        status=_object(StatusEntry, bits=findings, values=findings, other=_ref("finding")),
    )
    own["properties"] |= _object(entries.StructureEntry, members=_named(_ref(protocol)))[
        "properties"
    ]
    return _partial(own)


def _block() -> Schema:
    return _partial(
        _object(entries.BlockEntry, parameters={"type": "object"}, read_only=_ref("rules"))
    )


def _command() -> Schema:
    return _object(CommandEntry, request=_ref("layout"), reply=_ref("layout"))


def _layout() -> Schema:
    item = _object(ItemEntry) | {"minProperties": 1, "maxProperties": 1}
    return _list({"anyOf": [_TEXT, item, _object(ArgumentEntry), _object(ResultEntry)]})


def _step(entry: type[Entry]) -> Schema:
    return _object(entry, **dict.fromkeys(("steps", "then", "else"), _ref("steps")))


def _menu() -> Schema:
    item = {"anyOf": [_TEXT, _object(MethodItemEntry), _ref("menu")]}
    return _object(entries.MenuEntry, items=_list(item))


def _ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


def _list(item: Schema) -> Schema:
    """One item may stand without brackets."""
    return {"if": {"type": "array"}, "then": {"items": item}, "else": item}


def _named(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": {"if": {"const": "omit"}, "else": entry}}


def _partial(schema: Schema) -> Schema:
    return {key: value for key, value in schema.items() if key != "required"}


def _object(entry: type[Entry], /, **nested: Schema) -> Schema:
    made = entry.model_json_schema()
    properties = {
        key: nested.get(key) or _plain(own, made.get("$defs", {}))
        for key, own in made["properties"].items()
    }
    schema = {"type": "object", "properties": properties, "additionalProperties": False}
    return schema | ({"required": made["required"]} if "required" in made else {})


def _plain(made: Schema, definitions: Schema) -> Schema:
    """Without what pydantic adds for Python's sake."""
    if "$ref" in made:
        return {"enum": definitions[made["$ref"].rpartition("/")[2]]["enum"]}
    if "anyOf" in made:
        options = [_plain(each, definitions) for each in made["anyOf"] if each != {"type": "null"}]
        if _TEXT in options or {"type": "number"} in options:
            return _TEXT if _TEXT in options else {"type": "number"}
        return options[0] if len(options) == 1 else {"anyOf": options}
    schema = {k: v for k, v in made.items() if k not in ("title", "default", "description")}
    match schema.get("type"):
        case "array":
            return _list(_plain(schema["items"], definitions))
        case "object":
            return schema | {
                "additionalProperties": _plain(schema["additionalProperties"], definitions)
            }
        case "string" if not schema.keys() & {"enum", "pattern"}:
            return schema | _TEXT
    return schema
