"""Text in whatever encoding it was saved, and XML as a stream that expands no entity and fetches nothing."""

import codecs
import html
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TextIO
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler

import chardet
import chardetng_py
from defusedxml import DefusedXmlException
from defusedxml.sax import make_parser

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import CHUNK_BYTES, InputFile

_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]
# Browsers read these names as the wider code pages that Windows really writes.
_AS_ON_WINDOWS = {"Shift_JIS": "cp932", "EUC-KR": "cp949", "Big5": "cp950"}
MAX_DEPTH = 200


def peek(file: InputFile) -> str:
    """The start of a file as text, good enough to tell its format."""
    return file.head(4096).decode(_encoding(file, _sample(file)), "replace").lstrip("\ufeff \t\r\n")


@contextmanager
def open_text(file: InputFile, findings: Findings, limit: int = limits.MAX_TEXT_BYTES) -> Iterator[TextIO]:
    """A stream in which every line ends in a plain newline."""
    file.check_size(limit)
    if "\0" in peek(file).rstrip("\0"):
        raise InputError(f"{file.name}: this is not text, nor another format that is read here. Export it again")
    sample = _sample(file)
    encoding = _encoding(file, sample)
    if encoding not in (*_UNICODE, file.encoding):
        # A code page would garble all the sound UTF-8 for the sake of a few stray bytes.
        as_utf8 = sample.decode("utf-8", "replace")
        if 0 < 2 * as_utf8.count("\ufffd") <= len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)):
            near = shown(as_utf8[max(as_utf8.index("\ufffd") - 20, 0) :][:40])
            raise InputError(f"{file.name}: UTF-8 mixed with another encoding, at {near}. Retype that")
        word = re.search(r"\w{0,30}[^\x00-\x7f]+\w*", sample.decode(encoding, "replace"))
        findings.doubt(
            f"{file.name}: not UTF-8, so it was read as {encoding}. If names look wrong, set input.encoding",
            f"such as {shown(word[0])}" if word else "",
        )
    try:
        with file.path.open(encoding=encoding) as stream:
            yield stream
    except UnicodeError:
        raise InputError(
            f"{file.name}: this is not valid {encoding} text. Save it as UTF-8, or name its code page in input.encoding"
        ) from None


def read_text(file: InputFile, findings: Findings, limit: int = limits.MAX_TEXT_BYTES) -> str:
    with open_text(file, findings, limit) as stream:
        return stream.read().lstrip("\ufeff").rstrip("\x1a\0")


def _encoding(file: InputFile, sample: bytes) -> str:
    """A stated code page is for the files that are not Unicode, since one scenario often has both kinds.

    Each library does what the other cannot: chardetng knows no UTF-16, and chardet takes "Città" for Cyrillic.
    """
    unicode = chardet.detect(
        sample, max_bytes=CHUNK_BYTES * 3 // 2, include_encodings=_UNICODE, no_match_encoding=None, compat_names=False
    )["encoding"]
    encoding = unicode or file.encoding or chardetng_py.detect(sample, tld=b"de")  # which favours Western text
    return _AS_ON_WINDOWS.get(encoding, encoding)


def _sample(file: InputFile) -> bytes:
    """Two chunks from where the file stops being plain ASCII, which in a large map can be far down."""
    with file.path.open("rb") as stream:
        while chunk := stream.read(CHUNK_BYTES):
            if not chunk.isascii():
                return chunk + stream.read(CHUNK_BYTES)
    return file.head()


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
    """The `key: value` lines of a description, which may be HTML."""
    pairs = re.findall(r"(?:^|[\n>;,]) *(\w[\w ()]{0,30})[:=] *((?:&#?\w+;|[^\n<;])+)", text[:5000])
    return [(key, html.unescape(value)) for key, value in pairs]
