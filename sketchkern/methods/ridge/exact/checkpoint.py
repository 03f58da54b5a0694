"""The file from which an interrupted exact solve resumes."""

import hashlib
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, Rows, csr_parts
from sketchkern.io.output import atomic_output, check_output
from sketchkern.runtime import progress
from sketchkern.runtime.errors import ModelFileError

SECONDS_BETWEEN = 30.0


def fingerprint(X: Rows, *others: Any) -> str:
    """Identify a linear system by its rows, dense or sparse, and further arrays and settings."""
    digest = hashlib.sha256()
    for part in (*csr_parts(X), *others):
        is_array = isinstance(part, np.ndarray)
        digest.update(np.ascontiguousarray(part).data if is_array else repr(part).encode())
    return digest.hexdigest()


class Checkpoint:
    """The current solution and iteration count of one system, kept in an ``.npz`` file."""

    def __init__(self, path: Any, system: str) -> None:
        self._path, self._system, self._saved = Path(path), system, time.monotonic()
        check_output(path)

    def load(self, shape: tuple[int, ...]) -> tuple[Array, int] | None:
        """Return the saved solution and count, or None if the file is not there yet."""
        if not self._path.exists():
            return None
        try:
            with np.load(self._path, allow_pickle=False) as saved:
                solution, iterations = saved["solution"].astype(float), int(saved["iterations"])
                fits = str(saved["system"]) == self._system and solution.shape == shape
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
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

    def save(self, solution: Array, iterations: int) -> None:
        """Replace the file atomically."""
        with atomic_output(self._path) as file:
            np.savez(file, system=self._system, solution=solution, iterations=iterations)
        self._saved = time.monotonic()
