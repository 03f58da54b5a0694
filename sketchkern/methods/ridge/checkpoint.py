"""The files from which an interrupted solve resumes."""

import hashlib
import itertools
import time
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data.rows import Array
from sketchkern.io.output import atomic_output, check_output
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime import progress
from sketchkern.runtime.errors import ModelFileError
from sketchkern.runtime.record import Record
from sketchkern.sketches.hashing import row_digests

SECONDS_BETWEEN = 30.0
Arrays = dict[str, Array]
_DAMAGE = OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile


def _fingerprint(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, Record):
            digest.update(_fingerprint(type(part).__name__, *part.fields().values()).encode())
        elif isinstance(part, np.ndarray) or sp.issparse(part):
            digest.update(row_digests(part.reshape(part.shape[0], -1), 0).data)
        else:
            digest.update(repr(getattr(part, "__qualname__", part)).encode())
    return digest.hexdigest()


def open_checkpoint(path: Any, data: Dataset, *others: Any) -> "Checkpoint | None":
    """Identify a linear system by its rows, and further arrays and settings. No path gives None."""
    return None if path is None else Checkpoint(path, _fingerprint(data.digest(), *others))


class Checkpoint:
    """The current solution and iteration count of one system, kept in an ``.npz`` file.

    The preconditioner is large and seldom changes, so it has a file of its own beside that one
    until the solve is done.
    """

    def __init__(self, path: Any, system: str) -> None:
        self._path, self._system, self._saved = Path(path), system, time.monotonic()
        self._beside = Path(f"{self._path}.preconditioner")
        check_output(path)

    def load(self, shape: tuple[int, ...]) -> tuple[Array, int] | None:
        """Return the saved solution and count, or None if the file is not there yet."""
        if not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as saved:
                solution, iterations = saved["solution"].astype(float), int(saved["iterations"])
                fits = str(saved["system"]) == self._system and solution.shape == shape
        except _DAMAGE:
            fits = False
        if not fits or not np.isfinite(solution).all():
            raise ModelFileError(
                f"{self._path}: not a checkpoint of these rows and settings. Remove it, or name "
                "another file."
            )
        progress.note(f"Resuming from {self._path} after {iterations} iterations.")
        return solution, iterations

    @property
    def due(self) -> bool:
        """Whether enough time has passed to save again."""
        return time.monotonic() - self._saved >= SECONDS_BETWEEN

    def save(self, solution: Array, iterations: int, done: bool = False) -> None:
        """Replace the file atomically."""
        with atomic_output(self._path) as file:
            np.savez(file, system=self._system, solution=solution, iterations=iterations)
        self._saved = time.monotonic()
        if done:
            self._beside.unlink(missing_ok=True)

    def save_preconditioner(self, kind: str, whole: Arrays, parts: Iterable[Arrays]) -> None:
        """Write a preconditioner's own arrays, then those of its parts, holding one at a time."""
        whole = whole | {"system": np.array(self._system + kind)}
        with atomic_output(self._beside) as file, zipfile.ZipFile(file, "w") as archive:
            for number, arrays in enumerate(itertools.chain([whole], parts)):
                for name, array in (arrays | {"": np.zeros(0)}).items():  # so that none is empty
                    with archive.open(f"{number}/{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)

    def load_preconditioner(self, kind: str) -> tuple[Arrays, list[Arrays]] | None:
        """Return what was saved of this kind for this system. Anything else is made again."""
        parts: dict[str, Arrays] = {}
        with suppress(*_DAMAGE), np.load(self._beside, allow_pickle=False) as saved:
            if str(saved["0/system"]) == self._system + kind:
                for key in saved.files:
                    number, name = key.split("/")
                    parts.setdefault(number, {})[name] = saved[key]
                whole, *rest = parts.values()
                return whole, rest
        return None
