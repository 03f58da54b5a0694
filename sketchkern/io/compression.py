"""The standard library's compressors, any of which a Python may have been built without."""

import importlib
import os
import sys
from typing import IO, Any

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_MODULES = {"gzip": "zlib", "bzip2": "bz2", "xz": "lzma", "zstd": _ZSTD}
_ENDINGS = {".gz": "gzip", ".bz2": "bzip2", ".xz": "xz", ".zst": "zstd"}


def method_for(name: str) -> str | None:
    """Return the compression that the ending of a file's name asks for."""
    return _ENDINGS.get(os.path.splitext(name)[1].lower())


def lack(method: str) -> str | None:
    """Say why this Python cannot use a method, if it cannot."""
    try:
        importlib.import_module(_MODULES[method])
    except ImportError:
        return f"this Python was built without {_MODULES[method]}"
    return None


def decompressor(method: str) -> tuple[Any, type[Exception]]:
    """Return a decompressor and its error."""
    module = importlib.import_module(_MODULES[method])
    if method == "gzip":
        return module.decompressobj(31), module.error
    if method == "bzip2":
        return module.BZ2Decompressor(), OSError
    if method == "zstd":
        return module.ZstdDecompressor(), module.ZstdError
    return module.LZMADecompressor(), module.LZMAError


def compressing(file: IO[bytes], method: str) -> Any:
    """Return a file that compresses into ``file``, and leaves it open when it is closed."""
    if method == "gzip":
        import gzip

        return gzip.GzipFile("", "wb", 6, file, mtime=0)
    return importlib.import_module(_MODULES[method]).open(file, "wb")
