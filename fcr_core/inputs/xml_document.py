"""Parses the markets' XML documents, with entities and the network off."""

from typing import TYPE_CHECKING

from fcr_core.errors import InputError

if TYPE_CHECKING:
    from lxml.etree import _Element


def xml_root(content: bytes, name: str) -> "_Element":
    from lxml import etree

    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True)
    try:
        root = etree.fromstring(content.lstrip(b" \t\r\n"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"{name}: not well-formed XML: {error.msg}. Get the whole document again.") from None
    if root.getroottree().docinfo.internalDTD is not None:
        raise InputError(f"{name}: it has a DOCTYPE, which market documents never have. Get it again.")
    return root
