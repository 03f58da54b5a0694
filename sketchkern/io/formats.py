"""Telling the format of a file from its first bytes and, where they leave doubt, its name."""

import os
import re
from typing import Literal, TypeAlias

from sketchkern.io import compression
from sketchkern.io.options import ReadOptions
from sketchkern.runtime.errors import DataError

Format: TypeAlias = Literal[
    "svmlight", "csv", "arff", "npy", "zip", "npz", "xlsx", "parquet", "feather", "arrow"
]

HEAD_BYTES = 1 << 16
TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
SVMLIGHT_SUFFIXES = (".svm", ".svmlight", ".libsvm")

_COMMENT = re.compile(rb"#[^\r\n]*")
_BLANK = rb"(?:[ \t]|\xc2?\xa0|\xef\xbb\xbf)"
_REST = rb"%s*+(?:#[^\r\n]*+)?(?:\r\n?|\n|\Z)" % _BLANK
_HEADER = re.compile(
    rb"(?:%s)*+%s*+(\d{1,18})%s++(\d{1,18})%s++(\d{1,18})%s"
    % (_REST, _BLANK, _BLANK, _BLANK, _REST)
)
_BINARY = (*range(9), *range(14, 26))
_STARTS: dict[bytes, Format] = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "zip",
    b"PK\x05\x06": "zip",
    b"PAR1\x15": "parquet",
    b"ARROW1": "feather",
    b"\xff\xff\xff\xff": "arrow",
}
BINARY_STARTS = tuple(_STARTS)
_NAMES = re.compile(rb'(?:\xef\xbb\xbf|\s)*+,?"?[A-Za-z_][^:\r\n,;|\t]*+[,;|\t][^:\r\n]*+[\r\n]')
_ARFF = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s|%[^\r\n]*+)*+@(?:relation|attribute)\s", re.IGNORECASE)


def suffix(name: str) -> str:
    """Return the suffix that names a file's format: ``.csv`` for ``a.CSV.gz``."""
    stem, last = os.path.splitext(name.lower())
    return os.path.splitext(stem)[1] if compression.method_for(name) else last


def _has_pair(content: bytes) -> bool:
    """Tell if the first or second word of some line is index:value."""
    for line in content.splitlines() if b":" in content else ():
        words = re.sub(rb"[\x80-\xff]", b" ", line[:1000]).split(None, 2)[:2]
        if words and re.search(rb"\d[-/.]\d+[-/.]\d", words[0]):
            continue  # a date, and then a time of day
        if any(re.fullmatch(rb"(?:qid|[+-]?\d+):[^,;:]*", word) for word in words):
            return True
    return False


def is_telling(head: bytes) -> bool:
    """Tell if this much of a pipe is enough to know its format, and its header if it has one."""
    if len(head) >= HEAD_BYTES:
        return True
    content = _COMMENT.sub(b"", head[: max(head.rfind(b"\n"), head.rfind(b"\r")) + 1])
    return _has_pair(content) or sum(1 for line in content.splitlines() if line.strip()) > 1


def detect_format(head: bytes, name: str, options: ReadOptions) -> Format:
    """Return the format of a file that starts, once unpacked, with ``head``."""
    if found := [kind for start, kind in _STARTS.items() if head.startswith(start)]:
        return found[0]
    ending, content = suffix(name), _COMMENT.sub(b"", head[:HEAD_BYTES])
    if ending in TABLE_SUFFIXES and content.count(0) < len(content) / 8:
        content = content.replace(b"\0", b"")  # as fixed-width exports pad their text
    if binary := [content.index(byte) for byte in _BINARY if byte in content]:
        line = len(content[: min(binary) + 1].splitlines())
        raise DataError(
            f"{name}:{line}: this is a binary file, not svmlight text, CSV, ARFF, Parquet, Feather "
            "version 2, .xlsx, .npy or .npz. Save it as one of those."
        )
    if _ARFF.match(head) or ending == ".arff":
        return "arff"
    if ending in SVMLIGHT_SUFFIXES:
        return "svmlight"
    if _NAMES.match(content):  # whatever follows, such as a time of day, is no pair
        return "csv"
    if _has_pair(content):
        return "svmlight"
    if ending in TABLE_SUFFIXES or options.separator or options.header is not None:
        return "csv"
    if re.search(
        rb"\d:", re.sub(rb"[ T]\d\d?:\d\d(:\d\d)?(?=[,;|\"Z.+])", b"", content)
    ):  # broken pairs deserve the svmlight reader's message
        return "svmlight"
    return "csv" if re.search(rb"[,;|]|\S[ \t]+\S", content) else "svmlight"


def find_header(head: bytes) -> tuple[tuple[int, int, int] | None, int]:
    """Return the ``rows features labels`` line that opens svmlight text, if any, and its end."""
    match = _HEADER.match(head)
    if match is None:
        return None, 0
    return (int(match[1]), int(match[2]), int(match[3])), match.end()
