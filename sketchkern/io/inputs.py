"""An opened shard: its format, and its text in chunks of whole lines."""

import io
import os
import re
import sys
import time
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np

from sketchkern.data.cells import listed
from sketchkern.data.rows import Array
from sketchkern.io import formats, streams
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place, Shard, count_lines, reading
from sketchkern.runtime import blocking, memory, progress, threads
from sketchkern.runtime.errors import DataError, MemoryBudgetError

MAX_LINE = 1 << 28
LINE_END = re.compile(rb"\r\n?|\n")


_NOT_DATA = re.compile(r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|index$)|/$|\.(names|md|pdf)$", re.I)


@contextmanager
def loading(name: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into our error."""
    try:
        yield
    except DataError as error:
        raise (
            error if error.text.startswith(name) else DataError(f"{name}: {error.text}")
        ) from None
    except (MemoryBudgetError, streams.BrokenStream):
        raise
    except Exception as error:
        raise DataError(
            f"{name}: truncated, corrupt or not a numeric {kind} file ({error})"
            if kind in (".npy", ".npz")
            else f"{name}: the {kind} file is truncated or corrupt ({error}). Save it again."
        ) from None


def require_row(n_bytes: int, name: str) -> None:
    """Refuse a row that takes so many bytes in its file that its copies would not fit."""
    if n_bytes > 1 << 18 and n_bytes > blocking.allowance():
        memory.require(16 * n_bytes, f"A single row of {name}", "Use fewer columns")


class Input:
    """One pass over a shard.

    Attributes
    ----------
    format : what the file holds
    plain : whether it is a regular file that needs no unpacking, and so can be read at any byte
    live : whether it is a pipe, whose rows must not wait for later ones
    header : svmlight's ``rows features labels`` line, if this shard holds one
    place : where the next chunk starts. Whoever parses a chunk moves it on.
    """

    def __init__(self, shard: Shard, file: IO[Any], options: ReadOptions) -> None:
        self.shard, self.file = shard, file
        self.place = Place(shard.path, shard.name)
        self.header: tuple[int, int, int] | None = None
        self._unreported = self._header_end = 0
        self._max_line = MAX_LINE
        self._whole: IO[bytes] | None = None
        self.live = streams.is_live(file)
        self._start(streams.read_stream(file, self._count), shard.name, options)
        self.plain = bool(shard.size) and not self._changed
        if self.format == "zip":
            self._unzip(options)
        if self.format == "zip":
            self._unzip(options, nested=True)

    def _start(self, stream: streams.Stream, name: str, options: ReadOptions) -> None:
        stream, self._changed = streams.decode(stream, self.shard.name, options.encoding)
        enough = formats.is_telling if self.live else lambda head: len(head) >= formats.HEAD_BYTES
        self._head, self._stream = streams.peek(stream, enough)
        self.format = formats.detect_format(self._head, name, options)

    def whole(self) -> IO[bytes]:
        """Return the unpacked content as a file that can seek: on disk, or else in memory."""
        if self._whole is None and self.plain:
            self._whole = self.file
        elif self._whole is None:
            self._whole, allowed = io.BytesIO(), memory.budget()
            for data in self._stream:
                self._report()
                self._whole.write(data)
                if 2 * self._whole.tell() > allowed:  # the bytes, and what is made from them
                    raise MemoryBudgetError(
                        f"{self.shard.name} is loaded whole, and needs more than the budget of "
                        f"{memory.format_size(allowed)}. Unpack it to a file or raise `memory`."
                    )
        self._whole.seek(0)
        return self._whole

    def _unzip(self, options: ReadOptions, nested: bool = False) -> None:
        """Tell what a zip file is, and if it only wraps one file, go on to that."""
        name, file = self.shard.name, self.whole()
        with loading(name, "zip"):
            archive = zipfile.ZipFile(file)
        names = archive.namelist()
        streams.check_growth(sum(info.file_size for info in archive.infolist()), file.seek(0, 2))
        members = [member for member in names if not _NOT_DATA.search(member)]
        known = (*formats.TABLE_SUFFIXES, ".arff", ".parquet", ".feather", ".xlsx")
        members = [member for member in members if formats.suffix(member) in known] or members
        if "model.json" in names:
            raise DataError(
                f"{name}: this is a model, not data; predict and transform take MODEL DATA"
            )
        if "xl/workbook.xml" in names or (names and all(m.endswith(".npy") for m in names)):
            self.format = "xlsx" if "xl/workbook.xml" in names else "npz"
            return
        if len(members) != 1 or nested:
            raise DataError(
                f"{name}: a zip file must hold one table, and this has "
                f"{listed(members, 5) or 'none'}. Unzip it, and name the files to read."
            )

        def unzipped() -> streams.Stream:
            with loading(name, "zip"), archive.open(members[0]) as member:
                yield from iter(lambda: member.read(streams.READ_BYTES), b"")

        self._unreported = (self.shard.size or 0) * self.plain
        self.plain, self.live, self._whole = False, False, None
        self._start(unzipped(), f"{name}/{members[0]}", options)

    @property
    def line_bytes(self) -> int:
        """The usual length of the first lines."""
        head = self._head[: formats.HEAD_BYTES]
        return len(head) // max(1, count_lines(head))

    def _too_long(self) -> streams.BrokenStream:
        limit = self._max_line >> 20
        return streams.BrokenStream(f"the line is longer than the limit of {limit} MiB")

    def _count(self, n_bytes: int) -> None:
        self._unreported += n_bytes

    def _report(self) -> None:
        progress.advance(self._unreported, "bytes")
        self._unreported = 0

    def table_chunks(
        self, size: int, first_lines: int, max_line: int
    ) -> Iterator[tuple[Array, Place]]:
        """Yield the whole file's lines as :meth:`chunks` does, each chunk with its place."""
        self._max_line = min(max_line, MAX_LINE)
        if self.plain:
            first = min(4 * size, first_lines * self.line_bytes)
            for text in self._plain_chunks(size, first):
                yield text, self.place
                self.place = replace(self.place, offset=self.place.offset + text.size)
            return
        for chunk in self.chunks(size, first_lines):
            place = self.place
            yield np.frombuffer(chunk, np.uint8), place
            self.place = place.after(count_lines(chunk))

    def svmlight_chunks(self, size: int) -> Iterator[Array]:
        """Yield the shard's lines, about ``size`` bytes at a time, with a header blanked out."""
        header, self._header_end = formats.find_header(self._head)
        self.header = None if self.shard.start else header
        blank = self._header_end if self.header else 0
        chunks = (np.frombuffer(chunk, np.uint8) for chunk in self.chunks(size))
        for text in self._plain_chunks(size) if self.plain else chunks:
            opening, blank = text[:blank], max(0, blank - text.size)
            opening[(opening != ord("\n")) & (opening != ord("\r"))] = ord(" ")
            yield text

    def chunks(self, size: int, first_lines: int = 0) -> Iterator[bytearray]:
        """Yield the whole file's lines, about ``size`` bytes at a time or as a pipe gives them.

        The first chunk grows to four times that, if need be, to have ``first_lines``.
        """
        held, complete, since = bytearray(), 0, time.monotonic()
        try:
            for data in self._stream:
                # A CR at the very end may be half of a CRLF, so it waits for the next byte.
                searched = max(0, len(held) - 1)
                held += data
                last = max(held.rfind(b"\n", searched), held.rfind(b"\r", searched, -1))
                complete = max(complete, last + 1)
                if len(held) - complete > self._max_line:
                    raise self._too_long()
                require_row(len(held) - complete, self.shard.name)
                overdue = self.live and time.monotonic() - since >= streams.PATIENCE
                full = complete >= size
                if first_lines and size <= complete < 4 * size:
                    full = count_lines(held) >= first_lines
                if complete and (full or overdue):
                    chunk, held, first_lines = held, held[complete:], 0
                    del chunk[complete:]
                    complete = 0
                    self._report()
                    yield chunk
                    since = time.monotonic()
        except streams.BrokenStream:
            self.place = self.place.after(count_lines(held[:complete]))
            raise
        self._report()
        if held:
            held += b"" if held.endswith((b"\n", b"\r")) else b"\n"
            yield held

    def _line_start(self, at: int, end: int) -> int:
        """Return the first byte from ``at`` on that starts a line, or the file's ``end``."""
        if at <= 0:
            return 0
        at = first = max(at, self._header_end) - 1
        step = 1 << 12
        while at < end:
            self.file.seek(at)
            text = self.file.read(step + 1)
            if b"\n" in text or b"\r" in text:
                match = LINE_END.search(text)
                if match and match.start() < step:
                    return min(at + match.end(), end)
            at, step = at + step, min(2 * step, 1 << 22)
            if min(at, end) - first > self._max_line:
                self.place = Place(self.shard.path, self.shard.name, first)
                raise self._too_long()
        return end

    def _plain_chunks(self, size: int, first_size: int = 0) -> Iterator[Array]:
        end = os.fstat(self.file.fileno()).st_size
        at = self._line_start(self.shard.start, end)
        stop = end if self.shard.stop is None else self._line_start(self.shard.stop, end)
        self.place = Place(self.shard.path, self.shard.name, at)
        while at < stop:
            length = self._line_start(min(at + (step := max(size, first_size)), stop), end) - at
            require_row(length - step, self.shard.name)
            text = np.empty(length + 1, np.uint8)
            self._fill(text[:length], at)
            text[length] = ord("\n")
            progress.advance(length, "bytes")
            yield text[:length] if text[length - 1] in (ord("\n"), ord("\r")) else text
            at, first_size = at + length, 0

    def _fill(self, text: Array, offset: int) -> None:
        """Read from ``offset`` into ``text``, on every thread where the system allows."""

        def fill(span: slice) -> int:
            return os.preadv(self.file.fileno(), [text[span].data], offset + span.start)

        done = 0
        if hasattr(os, "preadv"):
            done = sum(threads.run(fill, threads.spans(text.size, 1 << 22)))
        if done < text.size:
            self.file.seek(offset)
            if self.file.readinto(text.data) < text.size:  # type: ignore[attr-defined]
                raise streams.BrokenStream("the file shrank while it was being read")


@contextmanager
def open_input(shard: Shard, options: ReadOptions) -> Iterator[Input]:
    """Open a shard for one pass. Whatever goes wrong in reading becomes a ``DataError``."""
    with reading(shard.name), ExitStack() as stack:
        if shard.file is not None:
            file = shard.file
        elif shard.path != "-":
            file = stack.enter_context(open(shard.path, "rb"))
        elif sys.stdin is None:
            raise DataError("Standard input is closed. Name a file.")
        else:
            file = getattr(sys.stdin, "buffer", sys.stdin)
        source = None
        try:
            source = Input(shard, file, options)
            yield source
        except streams.BrokenStream as error:
            raise DataError(f"{source.place if source else shard.name + ':1'}: {error}") from None
