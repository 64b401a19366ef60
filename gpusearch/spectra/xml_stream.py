"""XML read as a stream, with no entities and no network."""

from collections.abc import Iterable, Iterator
from typing import Any

from lxml import etree

from gpusearch import limits
from gpusearch.errors import InputError

Element = Any


def closed_elements(chunks: Iterable[bytes], file: str, names: Iterable[str]) -> Iterator[Element]:
    """Yield each element with one of these names, in any namespace, as it ends. The caller discards it."""
    parser = etree.XMLPullParser(
        events=("end",),
        tag=[f"{{*}}{name}" for name in names],
        encoding="utf-8",  # textio has converted the text, whatever it declares
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=True,  # a profile scan is more text than libxml2 takes by default
        remove_blank_text=True,
        remove_comments=True,
        remove_pis=True,
        collect_ids=False,
    )
    pending_bytes = pending_tags = 0
    try:
        for chunk in _without_doctype(chunks, file):
            parser.feed(chunk)
            if events := list(parser.read_events()):
                pending_bytes = pending_tags = 0
                yield from (element for _, element in events)
            else:
                pending_bytes += len(chunk)
                pending_tags += chunk.count(b"<")
                _check_size(pending_bytes, pending_tags, file)
    except etree.XMLSyntaxError as error:
        cause = " ".join(str(error.msg).split(", line ")[0].split())[:100]
        raise InputError(f"{file}: line {error.lineno}: the XML is damaged ({cause})") from None
    try:
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(f"{file}: line {error.lineno}: the file is cut off before the XML ends") from None
    for _, element in parser.read_events():
        yield element


def discard(element: Element) -> None:
    """Free an element that has been read, and those of its kind before it."""
    element.clear()
    while (previous := element.getprevious()) is not None and previous.tag == element.tag:
        element.getparent().remove(previous)


def split_tag(element: Element) -> tuple[str, str]:
    """Return the namespace, with its braces, and the name of the element's tag."""
    namespace, brace, name = element.tag.rpartition("}")
    return namespace + brace, name


def _check_size(byte_count: int, tag_count: int, file: str) -> None:
    if byte_count > limits.MAX_XML_ELEMENT_BYTES or tag_count > limits.MAX_XML_TAGS:
        limit = f"{limits.MAX_XML_ELEMENT_BYTES >> 20} MB or {limits.MAX_XML_TAGS:,} tags"
        raise InputError(f"{file}: an XML element is larger than the limit of {limit}")


def _without_doctype(chunks: Iterable[bytes], file: str) -> Iterator[bytes]:
    """Refuse a DOCTYPE: XML entities need one, and no format of spectra does."""
    tail = None
    for chunk in chunks:
        if tail is None:
            chunk, tail = chunk.lstrip(), b""
        if (b"!" in tail or b"!" in chunk) and b"<!DOCTYPE" in tail + chunk:  # "!" is quicker to find
            raise InputError(f"{file}: has a DOCTYPE, which is refused: XML entities are never resolved")
        tail = (tail + chunk[-8:])[-8:]
        yield chunk
