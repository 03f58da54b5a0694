"""Outputs that appear whole or not at all, and never in place of an input."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import IO, BinaryIO, TypeAlias

from sketchkern.io import compression
from sketchkern.runtime.errors import OutputError, SketchkernError
from sketchkern.runtime.temporary import temporary_path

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


def _compression(name: str) -> str | None:
    method = compression.method_for(name)
    if method and (lack := compression.lack(method)):
        raise OutputError(
            f"Cannot write {name}: {lack}. Drop the ending, and run {method} on it afterwards."
        )
    return method


def _link(descriptor: int, name: str) -> None:
    """Name an open file. Without a ``dir_fd``, Python calls link(2), which follows no link."""
    os.link(f"/proc/self/fd/{descriptor}", name, src_dir_fd=descriptor)


def _open_unnamed(folder: str) -> BinaryIO | None:
    """Open a file that vanishes with the process, if such a file can be named later here."""
    if not hasattr(os, "O_TMPFILE"):
        return None
    flags = os.O_TMPFILE | os.O_WRONLY
    with suppress(OSError):
        with open(os.open(folder, flags, 0o666), "wb") as trial, temporary_path(folder) as name:
            _link(trial.fileno(), name)
        return open(os.open(folder, flags, 0o666), "wb")
    return None


@contextmanager
def _replacing(target: str, status: os.stat_result | None) -> Iterator[BinaryIO]:
    folder = os.path.dirname(target)
    with ExitStack() as stack:
        unnamed = _open_unnamed(folder)
        name = "" if unnamed else stack.enter_context(temporary_path(folder))
        with unnamed or open(name, "xb") as file:
            if status is not None:
                with suppress(OSError, AttributeError):
                    os.chown(name or file.fileno(), status.st_uid, status.st_gid)
                with suppress(OSError):  # some file systems have no permissions
                    os.chmod(name or file.fileno(), stat.S_IMODE(status.st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
            if unnamed:
                name = stack.enter_context(temporary_path(folder))
                _link(file.fileno(), name)
        os.replace(name, target)


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse, before the work starts, an output that cannot be written or that is an input."""
    name = os.fspath(path)
    if name == "-":
        return
    _compression(name)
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
            with temporary_path(os.path.dirname(os.path.realpath(name))) as probe:
                open(probe, "xb").close()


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
        with _replacing(os.path.realpath(name), status) as replacement:
            yield replacement


@contextmanager
def packed_output(path: PathLike) -> Iterator[IO[bytes]]:
    """Like ``atomic_output``, and compressed if the name ends in .gz, .bz2, .xz or .zst."""
    method = _compression(os.fspath(path))
    with (
        atomic_output(path) as file,
        compression.compressing(file, method) if method else nullcontext(file) as packed,
    ):
        yield packed
