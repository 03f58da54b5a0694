# The public names. Type checkers read this list, and so does __init__.py.

from sketchkern.estimators.auto import AutoKernelRidge as AutoKernelRidge
from sketchkern.estimators.auto import AutoKernelRidgeClassifier as AutoKernelRidgeClassifier
from sketchkern.estimators.cca import KernelCCA as KernelCCA
from sketchkern.estimators.distributed import DistributedKernelPCA as DistributedKernelPCA
from sketchkern.estimators.distributed import KernelKMeans as KernelKMeans
from sketchkern.estimators.distributed import column_subset as column_subset
from sketchkern.estimators.features import CountSketch as CountSketch
from sketchkern.estimators.features import FourierFeatures as FourierFeatures
from sketchkern.estimators.features import KernelFeatures as KernelFeatures
from sketchkern.estimators.features import NystromFeatures as NystromFeatures
from sketchkern.estimators.features import SampledFeatures as SampledFeatures
from sketchkern.estimators.features import TensorSketch as TensorSketch
from sketchkern.estimators.logistic import KernelLogisticRegression as KernelLogisticRegression
from sketchkern.estimators.pca import KernelPCA as KernelPCA
from sketchkern.estimators.pca import KSpacePCA as KSpacePCA
from sketchkern.estimators.pca import kernel_errors as kernel_errors
from sketchkern.estimators.pcr import KernelPCR as KernelPCR
from sketchkern.estimators.pcr import KernelPCRClassifier as KernelPCRClassifier
from sketchkern.estimators.persistence import load as load
from sketchkern.estimators.persistence import save as save
from sketchkern.estimators.ridge import KernelRidge as KernelRidge
from sketchkern.estimators.ridge import KernelRidgeClassifier as KernelRidgeClassifier
from sketchkern.estimators.stream import FrequentDirections as FrequentDirections
from sketchkern.estimators.stream import StreamingKernelPCA as StreamingKernelPCA
from sketchkern.estimators.tuned import KernelRidgeClassifierCV as KernelRidgeClassifierCV
from sketchkern.estimators.tuned import KernelRidgeCV as KernelRidgeCV
from sketchkern.io.svmlight.functions import dump_svmlight as dump_svmlight
from sketchkern.io.svmlight.functions import iter_svmlight as iter_svmlight
from sketchkern.io.svmlight.functions import load_svmlight as load_svmlight
from sketchkern.runtime.errors import ClusterError as ClusterError
from sketchkern.runtime.errors import ConvergenceWarning as ConvergenceWarning
from sketchkern.runtime.errors import DataError as DataError
from sketchkern.runtime.errors import MemoryBudgetError as MemoryBudgetError
from sketchkern.runtime.errors import ModelFileError as ModelFileError
from sketchkern.runtime.errors import OutputError as OutputError
from sketchkern.runtime.errors import SettingError as SettingError
from sketchkern.runtime.errors import SketchkernError as SketchkernError
from sketchkern.runtime.errors import SketchkernWarning as SketchkernWarning

__version__: str
