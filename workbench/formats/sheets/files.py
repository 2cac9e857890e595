"""The one place where a file is opened, decoded and recognised."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from workbench.errors import InputError
from workbench.formats.limits import MAX_GRAPH_BYTES, MAX_TABLE_BYTES
from workbench.formats.reading import Reading

_MARKS = [  # UTF-32 first, since its mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed; unpack it first",
    b"\x80\x04\x95": "a pickle, which could run code; save it as CSV or JSON",
    b"\x80\x05\x95": "a pickle, which could run code; save it as CSV or JSON",
}
_SIGNATURES = {  # matched at the first line that is not a comment
    "xml": r"<(?:\?xml|!|[\w:]*(?:graphml|network|gexf|html)\b)",
    "json": r'\{\s*["}]|\[\s*[\[{"\]\d]',
    "sndlib": r"\?SNDlib|(?:META|NODES)\s*\(",
    "repetita": r"(?:NODES|DEMANDS)[ \t]+\d+\s*\n\s*label\b",
    "gml": r"(?:\w+[ \t]+(?:\"[^\"]*\"|[\d.]+)\s+){0,9}graph\s*\[",
}
_YAML = re.compile(r"(?:%YAML.*\n)?(?:---\s*\n)?(?:[\w-]+:.*\n+){0,20}[\w-]+:[ \t]*\n+(?: *- | +[\w-]+:(?:\s|$))")


@dataclass(frozen=True)
class File:
    """A file's contents."""

    name: str  # as the user gave it, for messages
    format: str  # a key of _SIGNATURES, "xlsx" or "table"
    text: str = ""  # every line ends in \n
    data: bytes = b""  # of a workbook

    def place(self, line: int) -> str:
        return f"{self.name}, line {line}"


def open_file(path: Path, reading: Reading) -> File:
    """Read a file, and tell its format by its contents."""
    data = _bytes_of(path)
    if path.parent.parts:
        reading.folders.add(str(path.parent))
    if data.startswith(b"PK\x03\x04"):
        if b"header.jsonPK" in data[-200:]:
            raise InputError(f"{path} is a saved result: open it with load_result, or go on from it with `checkpoint`")
        return File(str(path), "xlsx", data=data)
    for start, what in _UNREADABLE.items():
        if data.startswith(start):
            raise InputError(f"{path} is {what}")
    text = _decode(data, path, reading).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if not text or text.isspace():
        raise InputError(f"{path} is empty")
    kind = _format_of(text, path)
    if kind != "table":
        _check_bytes(path, len(data), MAX_GRAPH_BYTES)
    return File(str(path), kind, text)


def _bytes_of(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            _check_bytes(path, path.stat().st_size, MAX_TABLE_BYTES)
            data = stream.read(MAX_TABLE_BYTES + 1)  # a pipe has no size to check beforehand
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    _check_bytes(path, len(data), MAX_TABLE_BYTES)
    return data


def _check_bytes(path: Path, size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB")


def _format_of(text: str, path: Path) -> str:
    head = re.sub(r"(?m)^[ \t]*#.*", "", text[:100_000]).lstrip()
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.IGNORECASE):
            return kind
    if path.suffix.lower() in (".yaml", ".yml") or _YAML.match(head):
        raise InputError(f"{path} is YAML, which is not read; save it as node-link JSON, or its links as a table")
    return "table"


def _decode(data: bytes, path: Path, reading: Reading) -> str:
    marked = _marked_encoding(data)
    stated = reading.encoding or _declared_encoding(data)
    if marked:
        encodings = [marked]
    elif stated:
        encodings = ["utf-8", stated]  # text in a code page is next to never valid UTF-8
    elif data.decode(errors="ignore").isascii():
        encodings = ["utf-8", "cp1252"]
    else:
        encodings = ["utf-8"]  # partly UTF-8: a damaged file, or a code page with several bytes to a letter

    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except (ValueError, LookupError) as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            break
        if encoding == "cp1252" and not stated:
            assumed = f"{path.name} is not Unicode and was read as Windows-1252"
            reading.note("encoding", f"{assumed}; `encoding` changes that")
        return text

    place = f"{path}, line {line}"
    if b"\0" in data and not marked:
        raise InputError(f"{place}: a NUL byte; this is not a text file or an .xlsx workbook")
    raise InputError(f"{place}: this is not {encoding} text; mend it, or name its code page with `encoding`")


def _marked_encoding(data: bytes) -> str | None:
    """What a byte order mark says, or the zeros that UTF-16 has in every other byte."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    more_odd_zeros = start[1::2].count(0) - start[0::2].count(0)
    if abs(more_odd_zeros) <= len(start) / 8:
        return None
    return "utf-16-le" if more_odd_zeros > 0 else "utf-16-be"


def _declared_encoding(data: bytes) -> str | None:
    """The code page that XML declares. An editor that saves in one leaves a declaration of UTF-8 as it was."""
    declared = re.match(rb"\s*<\?xml[^>]{0,60}encoding\s*=\s*[\"']([\w.-]+)", data[:200])
    if declared is None or b"utf" in declared[1].lower():
        return None
    return declared[1].decode()
