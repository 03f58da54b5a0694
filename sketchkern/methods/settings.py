"""The settings of each method, with their defaults.

Commands fill them from flags. Estimators inherit them, so the fields are their parameters, and are
documented there. Methods validate them when they run, as scikit-learn asks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from sketchkern.runtime.errors import warn

Gamma = float | str | None


@dataclass(eq=False, repr=False, kw_only=True)
class Settings:
    """What every method takes."""

    scale: str = "none"
    random_state: Any = None
    n_threads: int | None = None
    memory: str | float | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class ClusterSettings(Settings):
    """What every method that can run on a cluster takes."""

    client: Any = None
    n_partitions: int | None = None


@dataclass(eq=False, repr=False)
class KernelSettings(Settings):
    """The parameters with which a map to components starts."""

    n_components: int = 1024
    kernel: Any = "rbf"
    gamma: Gamma = "scale"
    degree: int | None = None
    coef0: float = 1.0


@dataclass(eq=False, repr=False)
class FeatureSettings(KernelSettings):
    features: str = "auto"
    levels: Sequence[int] | None = None
    alpha: float = 1.0


@dataclass(eq=False, repr=False)
class RidgeSettings(ClusterSettings):
    alpha: float = 1.0
    kernel: Any = "rbf"
    gamma: Gamma = "scale"
    degree: int | None = None
    coef0: float = 1.0
    solver: str = "auto"
    features: str = "auto"
    n_components: int | str = "auto"
    tol: float | None = None
    fit_intercept: bool = True
    levels: Sequence[int] | None = None
    max_iter: int = 1000
    preconditioner_alpha: float | None = None
    checkpoint: Any = None


@dataclass(eq=False, repr=False)
class TuneSettings(ClusterSettings):
    alphas: Sequence[float] = (1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0, 100.0)
    gammas: Sequence[float] | None = None
    kernel: Any = "rbf"
    degree: int | None = None
    coef0: float = 1.0
    features: str = "auto"
    n_components: int = 1000
    cv: int = 5
    fit_intercept: bool = True


@dataclass(eq=False, repr=False)
class TwoSketchSettings(KernelSettings):
    """What every method that is built on k-Space takes."""

    n_components: int = 10
    features: str = "auto"
    m: int | None = None
    r: int | None = None
    pool: bool = True


@dataclass(eq=False, repr=False)
class KSpaceSettings(TwoSketchSettings, ClusterSettings):
    sample_size: int | None = None
    center: bool = True
    whiten: bool = False


@dataclass(eq=False, repr=False)
class PCRSettings(TwoSketchSettings, ClusterSettings):
    n_components: int = 200
    sample_size: int | None = None
    center: bool = True
    learner: str = "ridge"
    alpha: float = 0.0
    C: float = 1.0
    fit_intercept: bool = True


@dataclass(eq=False, repr=False)
class CCASettings(TwoSketchSettings):
    center: bool = True
    rank: int | None = None


@dataclass(eq=False, repr=False)
class StreamSettings(ClusterSettings):
    n_components: int = 10
    n_random_features: int | None = None
    sketch_size: int | None = None
    kernel: Any = "rbf"
    gamma: Gamma = "scale"
    degree: int | None = None
    coef0: float = 1.0
    features: str = "auto"
    epsilon: float | None = None
    method: str = "directions"
    center: bool = True
    whiten: bool = False


@dataclass(eq=False, repr=False)
class DistributedSettings(Settings):
    n_components: int = 10
    n_adaptive: int = 400
    n_partitions: int | None = None
    client: Any = None
    kernel: Any = "rbf"
    gamma: Gamma = "scale"
    degree: int | None = None
    coef0: float = 1.0
    center: bool = True
    whiten: bool = False
    sampling: str = "adaptive"
    features: str = "auto"
    n_random_features: int = 2000
    n_leverage: int | None = None
    sketch_size: int | None = None
    exact_gram: bool = True


@dataclass(eq=False, repr=False)
class KMeansSettings(ClusterSettings):
    n_clusters: int = 8
    n_components: int | None = None
    n_adaptive: int = 400
    kernel: Any = "rbf"
    gamma: Gamma = "scale"
    degree: int | None = None
    coef0: float = 1.0
    sampling: str = "adaptive"
    n_init: int = 10
    max_iter: int = 100
    tol: float = 1e-4


def changed(settings: Any, names: Sequence[str]) -> list[str]:
    """Return those of ``names`` that are not at their defaults."""
    defaults = {field.name: field.default for field in fields(settings)}
    return [n for n in names if str(getattr(settings, n)) != str(defaults[n])]


def report_unused(settings: Any, names: Sequence[str], user: str) -> None:
    """Warn of each of these settings that was given, as ``user`` will not read it."""
    for name in changed(settings, names):
        warn(f"`{name}` is not used by {user}. Leave it out.")
