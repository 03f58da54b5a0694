"""Pieces of files that can be read apart, and places in them."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any

from sketchkern.runtime.errors import DataError, SketchkernError


@dataclass(frozen=True)
class Shard:
    """The lines of a file that start at a byte from ``start`` up to ``stop``.

    Attributes
    ----------
    path : the absolute path, or "-" for standard input or an open file
    name : the file as the user named it, for messages
    start, stop : the byte range; a ``stop`` of None is the end of the file
    size : the bytes on disk, or None for a pipe, which can be read only once and only here
    file : an open file to read instead of ``path``
    """

    path: str
    name: str
    start: int = 0
    stop: int | None = None
    size: int | None = None
    file: IO[Any] | None = field(default=None, compare=False, repr=False)


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn the system's errors into ours."""
    try:
        yield
    except SketchkernError:
        raise
    except (OSError, EOFError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"{name}: cannot be read: {cause}") from error


def whole_file(source: Any) -> Shard:
    """Return the shard that is all of a path, of "-" or of an open file. Nothing is opened."""
    if not isinstance(source, str | bytes | os.PathLike):
        if not hasattr(source, "read"):
            raise DataError(f"Expected a path or an open file, found {type(source).__name__}.")
        name = getattr(source, "name", None)
        return Shard("-", name if isinstance(name, str) and name else "<file>", file=source)
    name = os.fsdecode(source)
    if name == "-":
        return Shard("-", "<stdin>")
    with reading(name):
        status = os.stat(name)
    if stat.S_ISDIR(status.st_mode):
        raise DataError(f"{name}: is a directory. Name the files in it.")
    # Not abspath, which would resolve "link/.." by its spelling.
    path = name if os.path.isabs(name) else os.path.join(os.getcwd(), name)
    return Shard(path, name, size=status.st_size if stat.S_ISREG(status.st_mode) else None)


def count_lines(text: bytes | bytearray) -> int:
    """Count the line ends, LF, CRLF or CR, in ``text``."""
    return text.count(b"\n") + (text.count(b"\r") - text.count(b"\r\n") if b"\r" in text else 0)


@dataclass(frozen=True)
class Place:
    """The line that comes ``lines`` line ends after byte ``offset``. It prints as ``file:line``.

    The lines before the offset are counted only then, so a good file never pays for it.
    """

    path: str
    name: str
    offset: int = 0
    lines: int = 0

    def after(self, lines: int) -> "Place":
        """Return the place some lines further on."""
        return Place(self.path, self.name, self.offset, self.lines + int(lines))

    def __str__(self) -> str:
        line, last = self.lines + 1, b""
        if not self.offset:
            return f"{self.name}:{line}"
        with suppress(OSError), open(self.path, "rb") as file:
            while text := file.read(min(1 << 22, self.offset - file.tell())):
                line += count_lines(text) - (last == b"\r" and text[:1] == b"\n")
                last = text[-1:]
            return f"{self.name}:{line}"
        return f"{self.name} (line {line} from byte {self.offset})"  # only a worker has the file
