"""The shape of a description's outline. docs/descriptions.md explains the fields."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class _Part(BaseModel):
    # What descriptions come to say besides is passed on.
    model_config = ConfigDict(extra="allow")


class _Named(_Part):
    name: str
    label: str
    help: str


class OutlinedBlock(_Named):
    type: str
    tag: str
    members: list[str]


class OutlinedStructure(_Named):
    kind: Literal["record", "array"]
    members: list[str]


class Choice(_Part):
    code: int | float
    label: str


class Flag(_Part):
    bit: int
    label: str


class OutlinedParameter(_Named):
    block: str
    type: str | None = Field(description="Null where only an OPC UA server knows.")
    class_: Literal["dynamic", "config"] = Field(alias="class")
    polled: bool
    individual: bool
    access: Literal["r", "rw"]
    unit: str
    unit_from: str | None
    min: int | float | None
    max: int | float | None
    length: int | None
    choices: list[Choice]
    flags: list[Flag]
    depends_on: list[str]
    refreshes: list[str]


class MenuEntry(_Part):
    kind: Literal["parameter", "method"]
    name: str


class Menu(_Part):
    kind: Literal["menu"]
    label: str
    help: str
    items: list["Menu | MenuEntry"]


class OutlinedMethod(_Named):
    block: str
    changes: bool


class Outline(_Part):
    id: str
    model: str
    protocol: str
    help: str
    picture: str | None = Field(description="The media type of its picture.")
    blocks: list[OutlinedBlock]
    structures: list[OutlinedStructure]
    parameters: list[OutlinedParameter]
    write_as_one: list[list[str]]
    menus: list[Menu]
    methods: list[OutlinedMethod]
