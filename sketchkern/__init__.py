"""Kernel methods for data too large for a kernel matrix.

Names are resolved on first use, since importing scikit-learn takes longer than many a fit.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from sketchkern.estimators.cca import KernelCCA
    from sketchkern.estimators.distributed import DistributedKernelPCA, KernelKMeans, column_subset
    from sketchkern.estimators.features import (
        CountSketch,
        FourierFeatures,
        KernelFeatures,
        NystromFeatures,
        SampledFeatures,
        TensorSketch,
    )
    from sketchkern.estimators.pca import KSpacePCA, kernel_errors
    from sketchkern.estimators.pcr import KernelPCR, KernelPCRClassifier
    from sketchkern.estimators.persistence import load, save
    from sketchkern.estimators.ridge import KernelRidge, KernelRidgeClassifier
    from sketchkern.estimators.stream import FrequentDirections, StreamingKernelPCA
    from sketchkern.estimators.tuned import KernelRidgeClassifierCV, KernelRidgeCV
    from sketchkern.io.svmlight.functions import dump_svmlight, iter_svmlight, load_svmlight
    from sketchkern.runtime.errors import (
        ClusterError,
        ConvergenceWarning,
        DataError,
        MemoryBudgetError,
        ModelFileError,
        OutputError,
        SettingError,
        SketchkernError,
        SketchkernWarning,
    )

__all__ = [
    "ClusterError",
    "ConvergenceWarning",
    "CountSketch",
    "DataError",
    "DistributedKernelPCA",
    "FourierFeatures",
    "FrequentDirections",
    "KSpacePCA",
    "KernelCCA",
    "KernelFeatures",
    "KernelKMeans",
    "KernelPCR",
    "KernelPCRClassifier",
    "KernelRidge",
    "KernelRidgeCV",
    "KernelRidgeClassifier",
    "KernelRidgeClassifierCV",
    "MemoryBudgetError",
    "ModelFileError",
    "NystromFeatures",
    "OutputError",
    "SampledFeatures",
    "SettingError",
    "SketchkernError",
    "SketchkernWarning",
    "StreamingKernelPCA",
    "TensorSketch",
    "column_subset",
    "dump_svmlight",
    "iter_svmlight",
    "kernel_errors",
    "load",
    "load_svmlight",
    "save",
]

# Searched in order, the quickest to import first.
_MODULES = (
    "runtime.errors",
    "io.svmlight.functions",
    "estimators.cca",
    "estimators.distributed",
    "estimators.features",
    "estimators.pca",
    "estimators.pcr",
    "estimators.persistence",
    "estimators.ridge",
    "estimators.stream",
    "estimators.tuned",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _MODULES:
            if value := getattr(importlib.import_module(f"sketchkern.{home}"), name, None):
                globals()[name] = value
                return value
    raise AttributeError(f"module 'sketchkern' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
