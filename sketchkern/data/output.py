"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any, BinaryIO, TypeAlias

from sketchkern.runtime.errors import OutputError, SketchkernError

PathLike: TypeAlias = str | os.PathLike[str]

_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/self/fd/")


@contextmanager
def writing(name: str) -> Iterator[None]:
    """Turn the system's errors into ours. A closed pipe is left for the caller to end quietly."""
    try:
        yield
    except (BrokenPipeError, SketchkernError):
        raise
    except OSError as error:
        raise OutputError(f"Cannot write {name}: {error.strerror or error}.") from error


def _status(name: str) -> os.stat_result | None:
    """Describe the file that a name leads to, if there is one and we may replace it."""
    if not name:
        raise OutputError("The name of the output is empty. Give a file name, or - for stdout.")
    try:
        status = os.stat(name)
    except FileNotFoundError:
        folder = os.path.dirname(os.path.realpath(name) if os.path.islink(name) else name)
        if not os.path.isdir(folder or "."):
            raise OutputError(
                f"Cannot write {name}: the folder {folder} does not exist. Create it first."
            ) from None
        return None
    if stat.S_ISDIR(status.st_mode):
        raise OutputError(f"Cannot write {name}: it is a directory. Give a file name.")
    if not os.access(name, os.W_OK):
        raise OutputError(f"Cannot write {name}: it is read-only. Choose another name.")
    return status


def _in_place(name: str, status: os.stat_result | None) -> bool:
    """Tell devices, pipes and inherited descriptors, which a rename would destroy or miss."""
    return status is not None and (
        not stat.S_ISREG(status.st_mode) or name.startswith(_DESCRIPTORS)
    )


def _temporary_name(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:40]}.{os.urandom(6).hex()}.tmp")


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before the work starts, an output that cannot be written or that is an input."""
    name = os.fspath(path)
    if name == "-":
        return
    with writing(name):
        status = _status(name)
        if status is not None and stat.S_ISREG(status.st_mode):
            for source in (os.fspath(source) for source in inputs):
                try:
                    other = os.fstat(0) if source == "-" else os.stat(source)
                except OSError:
                    continue
                if os.path.samestat(status, other):
                    raise OutputError(
                        f"Cannot write {name}: it is the same file as the input {source}. "
                        "Choose another name."
                    )
        if not _in_place(name, status):
            probe = _temporary_name(os.path.realpath(name))
            open(probe, "xb").close()
            os.unlink(probe)


@contextmanager
def atomic_output(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` only if the block ends without error.

    A symbolic link is followed and an earlier file's permissions are kept. ``"-"`` is standard
    output; it, devices and pipes are written in place.
    """
    name = os.fspath(path)
    if name == "-":
        with writing("standard output"):
            sys.stdout.flush()
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        return
    with writing(name):
        status = _status(name)
        if _in_place(name, status):
            with open(name, "ab") as file:
                yield file
            return
        target = os.path.realpath(name)
        temporary = _temporary_name(target)
        try:
            with open(temporary, "xb") as file:
                if status is not None:
                    with suppress(OSError, AttributeError):
                        os.chown(temporary, status.st_uid, status.st_gid)
                    with suppress(OSError):  # some file systems have no permissions
                        os.chmod(temporary, stat.S_IMODE(status.st_mode))
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(temporary, target)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise


@contextmanager
def packed_output(path: PathLike) -> Iterator[IO[bytes]]:
    """Like ``atomic_output``, and compressed if the name ends in .gz, .bz2 or .xz."""
    ending = os.path.splitext(path)[1].lower()
    with ExitStack() as stack:
        file: Any = stack.enter_context(atomic_output(path))
        if ending == ".gz":
            import gzip

            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        elif ending == ".bz2":
            import bz2

            file = stack.enter_context(bz2.BZ2File(file, "wb"))
        elif ending == ".xz":
            import lzma

            file = stack.enter_context(lzma.LZMAFile(file, "wb"))
        yield file
