"""Device descriptions: what a model of device holds, and where. See docs/descriptions.md."""

from fieldloom.descriptions._description import Description, Parameter
from fieldloom.descriptions._loading import DESCRIPTION_KEYS, load_description, read_description

__all__ = ["DESCRIPTION_KEYS", "Description", "Parameter", "load_description", "read_description"]
