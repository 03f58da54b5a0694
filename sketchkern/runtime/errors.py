"""The errors and warnings that sketchkern raises on purpose. Each names a cause and a remedy."""

import warnings


class SketchkernError(Exception):
    """Base of every deliberate error. The command prints these without a traceback."""


class DataError(SketchkernError, ValueError):
    """Rows or labels that cannot be used. For a file the message starts ``file:line:``."""


class SettingError(SketchkernError, ValueError):
    """A parameter, or a combination of them, that has no meaning."""


class MemoryBudgetError(SketchkernError, MemoryError):
    """A job that would not fit its memory budget, raised before it allocates."""


class ModelFileError(SketchkernError, ValueError):
    """A model file that is corrupt, foreign or from a newer release."""


class OutputError(SketchkernError, OSError):
    """An output that cannot be written. An earlier file of that name is left whole."""


class ClusterError(SketchkernError, RuntimeError):
    """A Dask cluster that cannot be started, reached or used."""


class SketchkernWarning(UserWarning):
    """The run goes on, but its result may not be what was wanted."""


class ConvergenceWarning(SketchkernWarning):
    """An iteration stopped before it reached its tolerance."""


def warn(message: str, category: type[Warning] = SketchkernWarning) -> None:
    """Issue one of sketchkern's warnings."""
    warnings.warn(message, category, stacklevel=2)
