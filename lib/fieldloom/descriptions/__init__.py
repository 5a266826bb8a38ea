"""Device descriptions: what a model of device holds, and how. See docs/descriptions.md.

Nothing here has a socket or a clock. `AnyDescription` and `AnyParameter` are the same for every
protocol, so most callers never need the kinds below them: `Description` (Modbus),
`OpcUaDescription`, `HartDescription` and `ConventionalDescription` (`protocol: none`, whose values
live in the database and whose plans are empty).

Getting one
    `load_any_description(path)`; `Library.get(name)`; `Library.find(identity)` for a HART device.
    A site's library is `Site.library`. `description.packed` needs no file, and
    `unpack_description` reads it; keep the result by `description.id`. `outline` is for JSON.

Names
    Each leaf is a parameter and a point. `description.parameter(name)` finds one, and
    `description.expand(name)` the leaves of a block, record or array. Every mapping that is passed
    in or given back has full names, in the description's own letter case.

Reading
    held = {}
    for read in description.plan_reads(names):
        held |= read.decode(await tunnel(read.request()))  # ReplyError: then see `read.smaller()`
    held = description.with_units(held)  # A name that is missing, the device does not have.

Writing
    Read `description.needs(names)`, and go on without any that cannot be read. Then, with
    `values = values_of(held)`, ask `parameter.access(values)`, and take each of `settings` from
    `parameter.check(given, values)`. For a write of several, `values | settings` has the mode or
    unit that the later ones will meet.

    for write in description.plan_writes(settings):
        # Read `write.read_first` now, into `held`.
        verdicts = write.verdicts(await tunnel(write.request(settings, held)))
        # Read `write.read_back`. `parameter.matches(asked, value)` tells accepted from adjusted.

HART
    `plan_polls` is for rtu-edge, `only_reads` for its tunnel, `findings` for command 48 and
    `plan_command` for a method's `Send`. Each `HartCommand` has its layouts.

Methods
    `description.methods`, and a parameter's `pre_edit` and `post_edit`, are `Method`s. The module
    `steps` has their steps, and says how they run.
"""

from fieldloom.descriptions import steps
from fieldloom.descriptions._any_description import AnyDescription
from fieldloom.descriptions._conventional import ConventionalDescription, ConventionalParameter
from fieldloom.descriptions._exchanges import (
    Held,
    ReadRequest,
    ReplyError,
    Verdict,
    WriteRequest,
    values_of,
)
from fieldloom.descriptions._expressions import Expression, Template
from fieldloom.descriptions._hart import CommandRequest, HartDescription, HartRead
from fieldloom.descriptions._hart_coding import HartCoding, HartType
from fieldloom.descriptions._hart_commands import HartCommand, HartParameter
from fieldloom.descriptions._library import Library, read_library
from fieldloom.descriptions._modbus import Description, Parameter
from fieldloom.descriptions._nodes import NodeId, parse_namespace
from fieldloom.descriptions._opcua import OpcUaDescription, OpcUaParameter
from fieldloom.descriptions._outline import outline
from fieldloom.descriptions._packing import PackedDescriptionError, unpack_description
from fieldloom.descriptions._parameter import Access, AnyParameter, SettingError
from fieldloom.descriptions._schema import description_schema
from fieldloom.descriptions._shapes import Shape, ValueType
from fieldloom.descriptions._shelf import (
    DESCRIPTION_KEYS,
    Shelf,
    load_any_description,
    load_description,
)
from fieldloom.descriptions._structure import Block, BlockType, Menu, MenuItem, Picture, Structure
from fieldloom.descriptions.steps import Method

__all__ = [
    "DESCRIPTION_KEYS",
    "Access",
    "AnyDescription",
    "AnyParameter",
    "Block",
    "BlockType",
    "CommandRequest",
    "ConventionalDescription",
    "ConventionalParameter",
    "Description",
    "Expression",
    "HartCoding",
    "HartCommand",
    "HartDescription",
    "HartParameter",
    "HartRead",
    "HartType",
    "Held",
    "Library",
    "Menu",
    "MenuItem",
    "Method",
    "NodeId",
    "OpcUaDescription",
    "OpcUaParameter",
    "PackedDescriptionError",
    "Parameter",
    "Picture",
    "ReadRequest",
    "ReplyError",
    "SettingError",
    "Shape",
    "Shelf",
    "Structure",
    "Template",
    "ValueType",
    "Verdict",
    "WriteRequest",
    "description_schema",
    "load_any_description",
    "load_description",
    "outline",
    "parse_namespace",
    "read_library",
    "steps",
    "unpack_description",
    "values_of",
]
