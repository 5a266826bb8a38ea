"""Device descriptions: what a model of device holds, and where. See docs/descriptions.md."""

from fieldloom.descriptions._description import (
    AnyDescription,
    Description,
    OpcUaDescription,
    OpcUaParameter,
    Parameter,
)
from fieldloom.descriptions._loading import (
    DESCRIPTION_KEYS,
    load_any_description,
    load_description,
    read_description,
)
from fieldloom.descriptions._nodes import NodeId, parse_namespace

__all__ = [
    "DESCRIPTION_KEYS",
    "AnyDescription",
    "Description",
    "NodeId",
    "OpcUaDescription",
    "OpcUaParameter",
    "Parameter",
    "load_any_description",
    "load_description",
    "parse_namespace",
    "read_description",
]
