"""The descriptions of the demo's models, which its devices and its site file share."""

from functools import cache
from pathlib import Path

from fieldloom.descriptions import (
    AnyDescription,
    Description,
    HartDescription,
    load_any_description,
)

FOLDER = Path(__file__).with_name("descriptions")


@cache
def _load(name: str) -> AnyDescription:
    return load_any_description(FOLDER / f"{name}.yaml")


def hart_model(name: str) -> HartDescription:
    description = _load(name)
    assert isinstance(description, HartDescription)
    return description


def modbus_model(name: str) -> Description:
    description = _load(name)
    assert isinstance(description, Description)
    return description
