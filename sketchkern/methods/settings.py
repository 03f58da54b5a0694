"""The settings of each method, with their defaults.

Commands fill them from flags. Estimators inherit them, so the fields are their parameters, and are
documented there. Methods validate them when they run, as scikit-learn asks.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, make_dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar, Union

from sketchkern.kernels.registry import COEF0, NU
from sketchkern.runtime.errors import warn

if TYPE_CHECKING:  # the commands' help reads this file, and must not wait for NumPy
    from sketchkern.data.rows import Array

T = TypeVar("T")
Gamma = Union[float, str, Sequence[float], "Array", None]

EIGEN_SOLVERS = ("auto", "dense", "arpack", "randomized")
LEARNERS = ("ridge", "svm")
LOSSES = ("squared", "logistic")
SAMPLINGS = ("adaptive", "uniform", "uniform-batch")
SOLVERS = ("auto", "sketch", "exact", "direct", "cg", "landmarks")
STREAM_METHODS = ("directions", "rnca", "nystrom")

# What the sizes that default to None are worked out from.
FEWEST_M, MOST_M, FEWEST_RANDOM_R = 512, 1000, 2048
STREAM_FEATURES, SKETCH_ROWS, LEVERAGE_ROWS = 2048, 50, 50
SKETCH_COMPONENTS, MOST_LANDMARKS = 2048, 50_000
CLASSIFICATION_TOLERANCE, REGRESSION_TOLERANCE, LANDMARK_TOLERANCE = 1e-3, 1e-5, 0.03


def declare(positional: str = "") -> Callable[[type[T]], type[T]]:
    """Make a dataclass that takes the ``positional`` fields in this order, and the rest by keyword.

    The order is free of inheritance, so a new field moves no released parameter. Without one, it
    is that of the base class.
    """

    def decorate(cls: Any) -> Any:
        known = {f.name: f for f in fields(dataclass(init=False, eq=False, repr=False)(cls))}
        if positional:
            cls._order = positional.split()
        first = getattr(cls, "_order", [])
        ordered = [
            (name, known[name].type, field(default=known[name].default, kw_only=name not in first))
            for name in dict.fromkeys([*first, *known])
        ]
        cls.__init__ = vars(make_dataclass(cls.__name__, ordered, eq=False, repr=False))["__init__"]
        return cls

    return decorate


@declare()
class Settings:
    """What every method takes."""

    scale: str = "none"
    random_state: Any = None
    n_threads: int | None = None
    memory: str | float | None = None

    def __init__(self, *values: Any, **named: Any) -> None:
        """For type checkers: :func:`declare` writes the real one."""

    def but(self, **changes: Any) -> Self:
        """Return a copy with some settings changed."""
        vars(other := copy.copy(self)).update(changes)
        return other


@declare()
class ClusterSettings(Settings):
    """What every method that can run on a cluster takes."""

    client: Any = None
    n_partitions: int | None = None


@declare()
class KernelShape:
    """A kernel and its parameters, but for the bandwidth."""

    kernel: Any = "rbf"
    degree: int | None = None
    coef0: float = COEF0
    nu: float = NU


@declare()
class KernelSettings(KernelShape, Settings):
    """What every method takes that is given its bandwidth, or a rule for it."""

    gamma: Gamma = "scale"


_KERNEL = "kernel gamma degree coef0"
MAP_ORDER = f"n_components {_KERNEL}"
_TWO_SKETCHES = f"{MAP_ORDER} features m r pool"


@declare(f"{MAP_ORDER} features levels alpha")
class FeatureSettings(KernelSettings):
    n_components: int = 1024
    features: str = "auto"
    levels: Sequence[int] | None = None
    alpha: float = 1.0


@declare()
class LandmarkSettings(FeatureSettings):
    """For Nyström features on the user's own rows."""

    landmarks: Any = None


@declare()
class SolverSettings(KernelSettings, ClusterSettings):
    """What ridge and logistic regression share."""

    solver: str = "auto"
    features: str = "auto"
    n_components: int | str = "auto"
    tol: float | None = None
    fit_intercept: bool = True
    levels: Sequence[int] | None = None
    max_iter: int = 1000
    landmarks: Any = None
    time_budget: float | str = 600


@declare(
    f"alpha {_KERNEL} solver features n_components tol fit_intercept levels max_iter "
    "preconditioner_alpha checkpoint"
)
class RidgeSettings(SolverSettings):
    alpha: Any = 1.0
    preconditioner_alpha: float | None = None
    checkpoint: Any = None
    uncertainty: bool = False


@declare(f"C {_KERNEL} solver features n_components tol fit_intercept")
class LogisticSettings(SolverSettings):
    C: float = 1.0
    max_iter: int = 100


@declare()
class AutoSettings(Settings):
    scale: str = "auto"
    time_budget: float | str = SolverSettings.time_budget
    n_models: int = 3


@declare()
class ClassWeights:
    """What every classifier takes."""

    class_weight: Any = None


@declare("alphas gammas kernel degree coef0 features n_components cv fit_intercept")
class TuneSettings(KernelShape, ClusterSettings):
    alphas: Sequence[float] = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0)
    gammas: Sequence[float] | None = None
    features: str = "auto"
    n_components: int = 1000
    cv: Any = 5
    fit_intercept: bool = True
    solver: str = "sketch"
    scoring: Any = None
    alpha_per_target: bool = False
    widen: bool | None = None


@declare()
class PCASettings(KernelSettings):
    """What every method takes that finds principal components."""

    n_components: Any = 10
    features: str = "auto"
    center: bool = True


@declare()
class Inversion:
    """What every PCA takes that can go back to the rows."""

    fit_inverse_transform: bool = False
    alpha: float = 1.0


@declare("n_components")
class ExactPCASettings(KernelSettings, ClusterSettings, Inversion):
    """With scikit-learn's defaults."""

    n_components: Any = None
    kernel: Any = "linear"
    gamma: Gamma = None
    eigen_solver: str = "auto"
    tol: float = 0
    max_iter: int | None = None
    remove_zero_eig: bool = False
    center: bool = True
    whiten: bool = False


@declare()
class TwoSketchSettings(PCASettings):
    """What every method that is built on k-Space takes."""

    m: int | None = None
    r: int | None = None
    pool: bool = True


@declare(f"{_TWO_SKETCHES} sample_size center whiten")
class KSpaceSettings(TwoSketchSettings, ClusterSettings, Inversion):
    sample_size: int | None = None
    whiten: bool = False


@declare(f"{_TWO_SKETCHES} sample_size center learner alpha C fit_intercept")
class PCRSettings(TwoSketchSettings, ClusterSettings):
    n_components: int = 200
    sample_size: int | None = None
    learner: str = "ridge"
    alpha: float = 0.0
    C: float = 1.0
    fit_intercept: bool = True


@declare(f"{_TWO_SKETCHES} center rank")
class CCASettings(TwoSketchSettings):
    rank: int | None = None


@declare(
    f"n_components n_random_features sketch_size {_KERNEL} features epsilon method center whiten"
)
class StreamSettings(PCASettings, ClusterSettings, Inversion):
    n_random_features: int | None = None
    sketch_size: int | None = None
    epsilon: float | None = None
    method: str = "directions"
    whiten: bool = False


@declare(
    f"n_components n_adaptive n_partitions client {_KERNEL} center whiten sampling features "
    "n_random_features n_leverage sketch_size exact_gram"
)
class DistributedSettings(PCASettings, ClusterSettings, Inversion):
    n_adaptive: int = 400
    whiten: bool = False
    sampling: str = "adaptive"
    n_random_features: int = 2000
    n_leverage: int | None = None
    sketch_size: int | None = None
    exact_gram: bool = True


@declare(f"n_clusters n_components n_adaptive {_KERNEL} sampling n_init max_iter tol")
class KMeansSettings(KernelSettings, ClusterSettings):
    n_clusters: int = 8
    n_components: int | None = None
    n_adaptive: int = DistributedSettings.n_adaptive
    sampling: str = DistributedSettings.sampling
    n_init: int = 10
    max_iter: int = 100
    tol: float = 1e-4


def defaults(kind: Any) -> dict[str, Any]:
    """Return the settings of a class or an instance by name, each with its default."""
    return {field.name: field.default for field in fields(kind)}


def filled(kind: type[T], values: dict[str, Any]) -> T:
    """Make settings from those of ``values`` that they have."""
    return kind(**{name: values[name] for name in defaults(kind) if name in values})


def kernel_parameters(settings: KernelShape) -> dict[str, Any]:
    """Return the arguments of ``make_kernel``, but for ``gamma``, which may depend on the rows."""
    return {name: getattr(settings, name) for name in defaults(KernelShape)}


def changed(settings: Any, names: Sequence[str]) -> list[str]:
    """Return those of ``names`` that are not at their defaults."""
    return [n for n in names if str(getattr(settings, n)) != str(defaults(settings)[n])]


def report_unused(settings: Any, names: Sequence[str], user: str) -> None:
    """Warn of each of these settings that was given, as ``user`` will not read it."""
    for name in changed(settings, names):
        warn(f"`{name}` is not used by {user}. Leave it out.")
