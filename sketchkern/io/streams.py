"""Bytes from a file or a pipe, unpacked and recoded as UTF-8.

A stream is an iterator of byte strings. An empty one means that a pipe has nothing to give for now,
so that later stages can deliver what they hold. No thread ever waits for input, so signals work.
"""

import codecs
import itertools
import os
import re
import select
import stat
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, TypeAlias

from sketchkern.io import compression
from sketchkern.io.formats import BINARY_STARTS
from sketchkern.runtime.errors import DataError

Stream: TypeAlias = Iterator[bytes]

READ_BYTES = 1 << 18
MAX_GROWTH, FREE_BYTES = 1000, 1 << 28
PATIENCE = 0.25  # seconds for which rows from a pipe wait for company

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_ENCODINGS = {
    "utf-32-le": rb"\xff\xfe\x00\x00",
    "utf-32-be": rb"\x00\x00\xfe\xff",
    "utf-16-le": rb"\xff\xfe|(?:[\t-~]\x00){3}",
    "utf-16-be": rb"\xfe\xff|(?:\x00[\t-~]){3}",
}


def is_live(file: IO[Any]) -> bool:
    """Tell a pipe or terminal, whose bytes come when they come, from a file."""
    with suppress(OSError, AttributeError, ValueError):
        return os.name == "posix" and not stat.S_ISREG(os.fstat(file.fileno()).st_mode)
    return False


def read_stream(file: IO[Any], counted: Callable[[int], None]) -> Stream:
    """Yield the rest of an open file, telling ``counted`` how much is read."""
    read = getattr(file, "read1", file.read)
    live = is_live(file)
    while True:
        data = read(READ_BYTES)
        if data is not None:  # None is "nothing yet" from a non-blocking file
            if not data:
                return
            counted(len(data))
            yield data.encode(errors="replace") if isinstance(data, str) else data
        with suppress(ValueError):  # a descriptor too high for select: just block
            while live and not select.select([file], [], [], PATIENCE)[0]:
                yield b""


def peek(stream: Stream, enough: Callable[[bytes], bool]) -> tuple[bytes, Stream]:
    """Return the start of a stream, once it is ``enough`` or all there is, and the whole stream."""
    head = b""
    for data in stream:
        head += data
        if data and enough(head):
            break
    return head, itertools.chain([head], stream)


def _recognise(head: bytes, marks: dict[str, bytes]) -> str | None:
    return next((name for name, mark in marks.items() if re.match(mark, head)), None)


class BrokenStream(Exception):
    """Damage below the level of lines. Whoever counts the lines says where."""


def check_growth(unpacked: int, packed: int) -> None:
    """Refuse an archive that is next to nothing but repetition."""
    if unpacked > FREE_BYTES and unpacked > MAX_GROWTH * packed:
        raise BrokenStream(
            f"the file unpacks to more than the limit of {MAX_GROWTH:,} times its size. "
            "If it is real data, unpack it first"
        )


def _bounded(stream: Stream, packed: list[int]) -> Stream:
    unpacked = 0
    for data in stream:
        check_growth(unpacked := unpacked + len(data), packed[0])
        yield data


def _measured(stream: Stream, total: list[int]) -> Stream:
    for data in stream:
        total[0] += len(data)
        yield data


def _decompress(stream: Stream, method: str) -> Stream:
    """Unpack one archive or several end to end, in pieces of bounded size."""
    member = None
    for data in stream:
        if not data:
            yield b""
        while True:
            if member is None:
                if not (data := data.lstrip(b"\0")):  # padding between members
                    break
                member, failure = compression.decompressor(method)
            try:
                text = member.decompress(data, 4 * READ_BYTES)
            except failure as error:
                raise BrokenStream(f"the {method} archive is corrupt ({error})") from None
            if text:
                yield text
            if member.eof:
                data, member = member.unused_data, None
            elif not (data := getattr(member, "unconsumed_tail", b"")) and not text:
                break
    if member is not None:
        raise BrokenStream(f"the {method} archive is truncated. Copy or download it again")


def _recode(stream: Stream, encoding: str) -> Stream:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for data in stream:
        yield decoder.decode(data).encode()
    yield decoder.decode(b"", final=True).encode()


def decode(stream: Stream, name: str, encoding: str | None = None) -> tuple[Stream, bool]:
    """Undo compression and wide encodings, known by content. Also say if there was any."""
    changed, packed = False, [0]
    stream = _measured(stream, packed)
    for _ in range(4):  # a server may have compressed an archive again
        head, stream = peek(stream, lambda head: len(head) >= 6)
        method = _recognise(head, _COMPRESSIONS)
        if method is None:
            break
        if lack := compression.lack(method):
            raise DataError(f"{name}: {lack}. Pipe it in: {method} -dc FILE")
        stream, changed = _bounded(_decompress(stream, method), packed), True
    is_text = not head.startswith(BINARY_STARTS)
    encoding = (_recognise(head, _ENCODINGS) or encoding) if is_text else None
    return (stream, changed) if encoding is None else (_recode(stream, encoding), True)
