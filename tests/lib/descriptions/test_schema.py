"""The published schema, checked by a validator that is not ours, and the manual."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft202012Validator

from fieldloom.descriptions import description_schema, load_any_description
from support.description_bench import HEADS
from support.user_files import problems_of, save

ROOT = Path(__file__).parents[3]
PAGES = [
    ROOT / "docs" / f"{n}.md"
    for n in ("descriptions", "hart-descriptions", "writing-methods", "opc-ua")
]
SHIPPED = sorted((ROOT / "lib/fieldloom/descriptions/library").glob("*.yaml"))
DEMO = sorted((ROOT / "sim/fieldloom_sim/_demo/descriptions").glob("*.yaml"))
EXAMPLES = [
    example
    for page in PAGES
    for example in re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    if example.startswith("model:")
]


@pytest.fixture(scope="module")
def validator():
    return Draft202012Validator(description_schema())


def as_json(text):
    """Keys become text, as an editor has them."""
    return json.loads(json.dumps(yaml.safe_load(text), default=str))


def keys_in(schema):
    if isinstance(schema, dict):
        yield from schema.get("properties", ())
    for inner in schema.values() if isinstance(schema, dict) else schema:
        if isinstance(inner, dict | list):
            yield from keys_in(inner)


def test_the_published_file_is_current_and_valid(validator):
    published = json.loads((ROOT / "docs" / "description.schema.json").read_text())
    assert published == validator.schema, "run: fieldloom schema > docs/description.schema.json"
    Draft202012Validator.check_schema(published)


@pytest.mark.parametrize("path", SHIPPED + DEMO, ids=lambda path: path.stem)
def test_every_shipped_file_passes(validator, path):
    validator.validate(as_json(path.read_text()))
    assert load_any_description(path).parameters


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: text.splitlines()[0])
def test_every_example_of_the_manual_passes(validator, tmp_path, example):
    validator.validate(as_json(example))
    assert load_any_description(save(tmp_path / "example.yaml", example)).parameters


def test_the_manual_has_every_key(validator):
    manual = "".join(page.read_text() for page in PAGES)
    assert {key for key in keys_in(validator.schema) if f"`{key}`" not in manual} == set()


@pytest.mark.parametrize(
    ("protocol", "body"),
    [
        ("modbus", ""),
        ("modbus", "parameters: {a: {table: coil}}"),
        ("modbus", "parameters: {a: {table: coils, offset: 0}}"),
        ("modbus", "parameters: {a: {table: coil, offset: 65536}}"),
        ("modbus", "parameters: {a: {table: coil, offset: 0, poll: 5}}"),
        ("modbus", "parameters: {a: {node: i=1}}"),
        ("modbus", "parameters: {a: {members: {b: {table: coil, offset: 0, colour: red}}}}"),
        ("modbus", "parameters: {a: {table: coil, offset: 0}}\ncommands: {}"),
        ("opcua", "blocks: {b: {parameters: {a: {node: i=1}}}}"),
        ("opcua", "blocks: {b: {type: input, parameters: {a: {unit: s}}}}"),
        ("none", "parameters: {a: {type: float32}}"),
        ("hart", "colour: red"),
        ("hart", "parameters: {damping: {acess: rw}}"),
        ("hart", "match: {device_type: 1}"),
        ("hart", "commands: {c: {number: 65536}}"),
        ("hart", "commands: {c: {number: 130, request: [{byte: 256}]}}"),
        ("hart", "more_status: {0.1: {health: broken, text: x}}"),
        ("hart", "methods: {m: {steps: [{wait_until: pv > 1}]}}"),
        ("hart", "methods: {m: {steps: [{if: pv > 1, then: [{jump: 3}]}]}}"),
        ("hart", "menus: {m: {items: [{items: [pv]}]}}"),
    ],
)
def test_schema_and_reader_both_refuse(validator, tmp_path, protocol, body):
    content = HEADS[protocol] + body
    assert not validator.is_valid(as_json(content))
    assert problems_of(load_any_description, save(tmp_path / "wrong.yaml", content))
