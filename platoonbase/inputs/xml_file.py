"""Users' XML files, for maps and GPS tracks."""

from pathlib import Path
from xml.etree import ElementTree
from xml.parsers import expat

from platoonbase.errors import InputError


def parse_xml(text: str, source: Path) -> ElementTree.Element:
    """Tags lose their namespace, which differs between editions and exporters."""
    content = text.lstrip()
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(content))
        raise InputError(
            f"{source}, line {line}: not well-formed XML ({expat.ErrorString(error.code)}). "
            "Export the file again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
