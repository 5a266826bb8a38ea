"""The name of an OPC UA node, in the notation of OPC 10000-6: `ns=2;s=FT101.PV`."""

import base64
import re
from typing import NamedTuple
from uuid import UUID

from fieldloom.files import character, expected_one_of, quoted

MAX_NODE_LENGTH = 1000

_NODE = re.compile(
    r"(?:(?P<by>nsu?) *=(?P<namespace>[^;]*); *)?(?P<kind>[isgb]) *=(?P<identifier>.*)",
    re.IGNORECASE,
)
_PLACEHOLDERS = ("{tag}", "{prefix}", "{index}")
# Longer or odder text in braces, such as a GUID, is part of the name.
_PLACEHOLDER = re.compile(r"\{[A-Za-z_ ]{1,12}\}")


class NodeId(NamedTuple):
    namespace: int | str | None
    """An index or a URI. None in a description that leaves it to the site file."""
    identifier: int | str | bytes | UUID

    def holds(self, placeholder: str) -> bool:
        return isinstance(self.identifier, str) and placeholder in self.identifier

    def filled(self, tag: str, prefix: str, namespace: int | str | None) -> "NodeId":
        """The node of one device."""
        identifier, texts = self.identifier, {"{tag}": tag, "{prefix}": prefix}
        if isinstance(identifier, str):
            identifier = _PLACEHOLDER.sub(lambda found: texts[found[0]], identifier)
        return NodeId((namespace or 0) if self.namespace is None else self.namespace, identifier)

    def __str__(self) -> str:
        if isinstance(self.namespace, str):
            start = f"nsu={self.namespace.replace(';', '%3B')};"
        else:
            start = "" if self.namespace is None else f"ns={self.namespace};"
        match self.identifier:
            case int():
                return f"{start}i={self.identifier}"
            case str():
                return f"{start}s={self.identifier}"
            case bytes():
                return f"{start}b={base64.b64encode(self.identifier).decode()}"
        return f"{start}g={self.identifier}"


def parse_node(typed: str) -> NodeId:
    _check_text(typed)
    found = _NODE.fullmatch(typed)
    if found is None:
        raise ValueError(
            "expected a node id such as ns=2;s=FT101.PV, nsu=urn:plant;i=1001 or s={tag}.PV, "
            f"not {quoted(typed)}"
        )
    namespace = None
    if found["by"]:
        namespace = parse_namespace(re.sub("%3[Bb]", ";", found["namespace"].strip()))
        if isinstance(namespace, int) != (found["by"].lower() == "ns"):
            raise ValueError("expected ns= with an index, or nsu= with a URI")
    return NodeId(namespace, _identifier(found["kind"].lower(), found["identifier"]))


def parse_namespace(typed: str) -> int | str:
    _check_text(typed)
    if not typed:
        raise ValueError("expected a namespace's URI or index")
    if _PLACEHOLDER.search(typed):
        raise ValueError("a namespace takes no placeholder: give the device a namespace instead")
    if found := re.fullmatch(r"(nsu?)=(.*?);?", typed):
        raise ValueError(f"expected the URI or index alone, without {found[1]}=")
    return _number(typed, 0xFFFF) if re.fullmatch("[-+]?[0-9]+", typed) else typed


def _check_text(typed: str) -> None:
    if len(typed) > MAX_NODE_LENGTH:
        raise ValueError(f"expected at most {MAX_NODE_LENGTH} characters, not {len(typed)}")
    if unseen := next((char for char in typed if not char.isprintable()), None):
        raise ValueError(f"it holds {character(unseen)}, which cannot be seen: remove it")


def _identifier(kind: str, typed: str) -> int | str | bytes | UUID:
    if not typed.strip():
        raise ValueError(f"expected the node's identifier after {kind}=")
    placeholders = _PLACEHOLDER.findall(typed)
    if kind == "s":
        for placeholder in placeholders:
            if placeholder not in _PLACEHOLDERS:
                raise ValueError(expected_one_of(placeholder, _PLACEHOLDERS))
        return typed
    if placeholders:
        raise ValueError(f"{placeholders[0]} can stand only in a node id with s=")
    if kind == "i":
        return _number(typed.strip(), 0xFFFF_FFFF)
    try:
        return UUID(typed.strip()) if kind == "g" else base64.b64decode(typed, validate=True)
    except ValueError:
        expected = "a GUID" if kind == "g" else "Base64"
        raise ValueError(f"expected {expected} after {kind}=, not {quoted(typed)}") from None


def _number(typed: str, highest: int) -> int:
    if not re.fullmatch("[0-9]{1,12}", typed) or int(typed) > highest:
        raise ValueError(f"expected a number from 0 to {highest}, not {quoted(typed)}")
    return int(typed)
