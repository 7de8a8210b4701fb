"""Text in whatever encoding it was saved."""

import codecs
import re
from typing import TextIO

import charset_normalizer

from fdflow.core.errors import InputError
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.reading import limits
from fdflow.scenario.reading.files import CHUNK_BYTES, InputFile

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253", "cp1255", "cp1256", "cp874", "euc_jp"]


def unicode_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes between the Latin letters of UTF-16."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def peek(file: InputFile) -> str:
    """The start of a file as text, good enough to tell its format."""
    head = file.head(4096)
    return head.decode(unicode_encoding(head) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def open_text(file: InputFile, findings: Findings, limit: int = limits.MAX_TEXT_BYTES) -> TextIO:
    """A stream that is known to decode, in which every line ends in a plain newline."""
    file.check_size(limit)
    if "\0" in peek(file).rstrip("\0"):
        raise InputError(f"{file.name}: this is not text, nor another format that is read here. Export it again")
    return file.path.open(encoding=_find_encoding(file, findings))


def read_text(file: InputFile, findings: Findings, limit: int = limits.MAX_TEXT_BYTES) -> str:
    with open_text(file, findings, limit) as stream:
        return stream.read().lstrip("\ufeff").rstrip("\x1a\0")


def _find_encoding(file: InputFile, findings: Findings) -> str:
    head = file.head()
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    marked = unicode_encoding(head)
    stated = [marked] if marked else ["utf-8", file.encoding, declared[1].decode() if declared else None]
    for encoding in filter(None, stated):
        if _decodes(file, encoding):
            return encoding
    if marked or file.encoding:
        raise InputError(f"{file.name}: this is not valid {marked or file.encoding} text. Save it as UTF-8")
    with file.path.open("rb") as stream:
        sample = b"\n".join([line for line in stream.read(8 * CHUNK_BYTES).splitlines() if not line.isascii()][:500])
    _refuse_mixed(file.name, sample)
    guess = next(encoding for encoding in [*_guess(sample), "cp1252", "latin-1"] if _decodes(file, encoding))
    word = re.search(r"\w*[^\x00-\x7f]+\w*", sample[:4096].decode(guess, "replace"))
    findings.doubt(
        f"{file.name}: not UTF-8, so it was read as {guess}. If names look wrong, set input.encoding",
        f"such as {shown(word[0])}" if word else "",
    )
    return guess


def _refuse_mixed(name: str, sample: bytes) -> None:
    """One stray byte must not make a code page garble all the rest."""
    lenient = sample.decode("utf-8", "replace")
    if (damaged := lenient.count("\ufffd")) * 2 <= len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) and damaged:
        spot = lenient.index("\ufffd")
        near = shown(lenient[max(spot - 20, 0) : spot + 20])
        raise InputError(f"{name}: UTF-8 mixed with another encoding, at {near}. Retype that, or set input.encoding")


def _guess(sample: bytes) -> list[str]:
    """Western text has lone accents, too few for statistics. Other scripts come in runs, which can be told apart."""
    runs = re.findall(rb"[\x80-\xff]+", sample)
    if sum(len(run) for run in runs if len(run) > 2) * 3 <= sum(map(len, runs)):
        return []
    words = b" ".join(re.findall(rb"[\x80-\xff][\x40-\xff]*", sample))
    return [match.encoding for match in charset_normalizer.from_bytes(words, cp_isolation=OTHER_SCRIPTS)]


def _decodes(file: InputFile, encoding: str) -> bool:
    try:
        with file.path.open(encoding=encoding) as stream:
            while stream.read(CHUNK_BYTES):
                pass
    except (UnicodeError, LookupError):
        return False
    return True
