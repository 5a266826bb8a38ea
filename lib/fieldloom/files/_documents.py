"""The top of a file, or of content that was taken from one."""

import os

from fieldloom.files._problems import Problems, UnreadableError
from fieldloom.files._sections import Section, not_a_mapping
from fieldloom.files._text import read_text
from fieldloom.files._tree import MAX_DEPTH, Items, Mapping, Node, parse


def read_yaml(path: str | os.PathLike[str], problems: Problems) -> Section | None:
    """The top of a file. None if, as reported to `problems`, there is nothing to check."""
    file = os.fspath(path)
    problems.involve(file)
    try:
        root = parse(read_text(file), lambda line, message: problems.add(file, line, message))
    except UnreadableError as error:
        problems.add(file, error.line, str(error))
        return None
    if isinstance(root, Mapping):
        return Section(root, file, min(root.lines.values(), default=1), "", problems)
    if root is not None:
        problems.add(file, 1, not_a_mapping(root) if root else "the file is empty")
    return None


def section_of(content: object, name: str, problems: Problems) -> Section:
    """From a `Section.content` that has been through JSON. Raises `ValueError` for other data."""
    if not isinstance(root := _node(content, 1), Mapping):
        raise ValueError("expected keys and values")
    return Section(root, name, 1, "", problems)


def _node(content: object, depth: int) -> Node:
    if isinstance(content, str):
        return content
    if depth > MAX_DEPTH or not isinstance(content, list | dict):
        raise ValueError("expected text, lists and mappings")
    if isinstance(content, list):
        items = Items()
        items.extend(_node(each, depth + 1) for each in content)
        items.lines = [1] * len(items)
        return items
    mapping = Mapping()
    mapping.update((key, _node(each, depth + 1)) for key, each in content.items())
    mapping.lines = dict.fromkeys(mapping, 1)
    return mapping
