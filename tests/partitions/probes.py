"""Functions that the tests send to workers, which must be able to import them."""

import os
import time
import uuid
import warnings
from pathlib import Path

from sketchkern import SketchkernWarning
from sketchkern.runtime import progress, threads


def stamp(_):
    """Return something that differs each time it is computed."""
    return os.getpid(), uuid.uuid4().hex


def visit(stamped, seconds=0):
    """Return where this runs and what it found. Slow tasks are the ones that Dask steals."""
    time.sleep(seconds)
    return os.getpid(), stamped


def meet(_, name, awaited, folder):
    """Leave a mark, and tell whether the awaited one appears."""
    Path(folder, name).touch()
    deadline = time.monotonic() + 20
    while not Path(folder, awaited).exists() and time.monotonic() < deadline:
        time.sleep(0.01)
    return Path(folder, awaited).exists()


def speak(_):
    progress.note("a note")
    warnings.warn("a warning", SketchkernWarning, stacklevel=1)


def die(_):
    os._exit(1)


def thread_count(_):
    return threads.thread_count()
