"""XML, parsed as a stream that expands no entity and fetches nothing."""

import codecs
import re
from contextlib import suppress
from dataclasses import replace
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings
from fdflow.scenario.reading.files import CHUNK_BYTES, InputFile
from fdflow.scenario.reading.text import open_text

MAX_DEPTH = 200


def parse_xml(file: InputFile, handler: ContentHandler, findings: Findings) -> None:
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!utf)([\w-]+)""", file.head(), re.IGNORECASE):
        with suppress(LookupError):
            file = replace(file, encoding=file.encoding or codecs.lookup(declared[1].decode()).name)
    parser = make_parser()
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
