"""XML, parsed as a stream that expands no entity and fetches nothing."""

import re
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.files import CHUNK_BYTES, InputFile
from fdflow.scenario.reading.text import open_text

MAX_DEPTH = 200


def parse_xml(file: InputFile, handler: ContentHandler, findings: Findings) -> None:
    parser = DefusedExpatParser()
    parser.setContentHandler(handler)
    try:
        with open_text(file, findings) as stream:
            parser.feed(stream.read(CHUNK_BYTES).lstrip("\ufeff \t\n"))
            while chunk := stream.read(CHUNK_BYTES):
                parser.feed(chunk)
            parser.close()
    except DefusedXmlException:
        raise InputError(f"{file.name}: XML entities are never expanded or fetched. Remove the DOCTYPE") from None
    except SAXParseException as error:
        place = f"line {error.getLineNumber()}: {error.getMessage()}"
        raise InputError(f"{file.name}: not valid XML ({place}). Correct it, or save it again") from None


def described(text: str) -> list[tuple[str, str]]:
    """The `key: value` lines of a description."""
    return re.findall(r"(?:^|[\n>;,]) *(\w[\w ()]{0,30})[:=] *([^\n<;]+)", text[:5000])
