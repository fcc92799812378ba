"""A map's node ids and types in the OPC UA library's terms, for client and server alike."""

from base64 import b64decode
from collections.abc import Callable, Sequence
from typing import Any
from uuid import UUID

from asyncua import ua

VARIANT_TYPES = {
    "bool": ua.VariantType.Boolean,
    "int8": ua.VariantType.SByte,
    "uint8": ua.VariantType.Byte,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}


def namespace_of(node: str) -> int | str:
    """Its number, or its URI."""
    key, _, namespace = node.partition(";")[0].partition("=")
    return {"ns": int, "nsu": str}[key](namespace) if key in ("ns", "nsu") else 0


def node_id(node: str, namespaces: Sequence[str]) -> ua.NodeId:
    """The library's own parser trips on a name that holds a semicolon. An unknown URI is a LookupError."""
    namespace = namespace_of(node)
    if isinstance(namespace, str):
        if namespace not in namespaces:
            raise LookupError(namespace)
        namespace = namespaces.index(namespace)
    kind, _, text = (node.partition(";")[2] if node.startswith("ns") else node).partition("=")
    parsers: dict[str, Callable[[str], Any]] = {"i": int, "s": str, "g": UUID, "b": b64decode}
    return ua.NodeId(parsers[kind](text), ua.Int16(namespace))
