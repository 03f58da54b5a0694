"""Feature maps as transformers."""

from typing import Any

from sketchkern.data.rows import Rows, as_rows
from sketchkern.estimators.base import Transformer, view
from sketchkern.estimators.shared_docs import documented
from sketchkern.methods.featurize import fit_features, fit_nystrom
from sketchkern.methods.models import FeatureModel
from sketchkern.methods.settings import (
    MAP_ORDER,
    FeatureSettings,
    Gamma,
    KernelSettings,
    LandmarkSettings,
    Settings,
    declare,
)
from sketchkern.runtime.checks import check_choice, check_count
from sketchkern.sketches.countsketch import sketch_rows
from sketchkern.sketches.hashing import derive


@declare()
class _Features(Transformer, Settings):
    _method, _settings_type, _model_type = fit_features, FeatureSettings, FeatureModel
    n_components: int = FeatureSettings.n_components


@documented
class KernelFeatures(FeatureSettings, _Features):
    """Any feature map by name, optionally compressed. The ``features`` command saves one of these.

    Parameters
    ----------
    n_components : int, default=1024
    {kernel}
    features : str, default="auto"
        ``tensorsketch``, ``tensortree``, ``fourier``, ``oblivious``, ``relu``, ``rownorm``,
        ``adaptive``, ``nystrom``, ``rpcholesky`` or ``leverage``; by default the kernel's
        data-independent map.
    levels : (int,) or (int, int), optional
        Make the map this wide, then compress it by an SRHT, and for two levels a Gaussian map.
    alpha : float, default=1
        The ridge for which ``adaptive`` samples.
    {common}

    Attributes
    ----------
    {seen}

    Examples
    --------
    >>> from sketchkern import KernelFeatures
    >>> KernelFeatures(16, "arccos", levels=(256, 64)).fit_transform([[1, 2], [3, 4]]).shape
    (2, 16)
    """


@documented
@declare("n_components")
class CountSketch(_Features):
    """Hash columns into ``n_components`` signed buckets, keeping inner products on average.

    Parameters
    ----------
    n_components : int, default=1024
    {common}

    Attributes
    ----------
    {seen}

    Examples
    --------
    >>> from sketchkern import CountSketch
    >>> abs(CountSketch(4, random_state=0).fit_transform([[0, 3, 0]])).sum().item()
    3.0
    """

    def _fixed(self) -> dict[str, Any]:
        return {"kernel": "linear", "features": "tensorsketch"}

    def sketch_rows(self, X: Any, first_row: int = 0) -> Rows:
        """Hash rows instead, to shape (n_components, n_features); sparse if ``X`` is.

        The sketches of blocks add up to that of the whole if each is given its ``first_row``.
        """
        features = self._model.features
        seed = derive(features.seed, "rows")
        first_row = check_count("first_row", first_row, 0, 2**62)
        return sketch_rows(as_rows(X), seed, features.n_components, first_row)


@documented
@declare("n_components degree gamma coef0 method")
class TensorSketch(_Features):
    """Random features of the polynomial kernel ``(gamma x·y + coef0)^degree``.

    Parameters
    ----------
    n_components : int, default=1024
    degree : int, default=2
    gamma : float or str, default=1
    coef0 : float, default=0
    method : {"fft", "tree"}, default="fft"
        ``fft`` is the fastest, but its variance grows as 3^degree. That of ``tree`` is polynomial
        in the degree.
    {common}

    Attributes
    ----------
    {seen}

    Examples
    --------
    >>> from sketchkern import TensorSketch
    >>> Z = TensorSketch(4096, degree=2, random_state=0).fit_transform([[1, 2], [3, 1]])
    >>> (Z @ Z.T).round().tolist()
    [[25.0, 25.0], [25.0, 100.0]]
    """

    degree: int = 2
    gamma: Gamma = 1.0
    coef0: float = 0.0
    method: str = "fft"

    def _fixed(self) -> dict[str, Any]:
        tree = check_choice("method", self.method, ("fft", "tree")) == "tree"
        return {"kernel": "poly", "features": "tensortree" if tree else "tensorsketch"}


@documented
@declare("n_components kernel gamma")
class FourierFeatures(_Features):
    """Random Fourier features, in cosine and sine pairs.

    Parameters
    ----------
    n_components : int, default=1024
    kernel : {"rbf", "laplacian", "matern"}, default="rbf"
    gamma : float, str or array-like of shape (n_features,), default="scale"
        As in :class:`KernelRidge`.
    nu : {0.5, 1.5, 2.5}, default=1.5
    {common}

    Attributes
    ----------
    {seen}

    Examples
    --------
    >>> from sketchkern import FourierFeatures
    >>> Z = FourierFeatures(20_000, gamma=0.5, random_state=0).fit_transform([[0], [1]])
    >>> (Z[0] @ Z[1]).round(1).item()  # exp(-0.5)
    0.6
    """

    kernel: Any = KernelSettings.kernel
    gamma: Gamma = KernelSettings.gamma
    nu: float = KernelSettings.nu

    def _fixed(self) -> dict[str, Any]:
        return {"features": "fourier"}


@documented
@declare(f"{MAP_ORDER} method")
class NystromFeatures(_Features, KernelSettings):
    """Projections on the span of landmark rows, for any kernel.

    Parameters
    ----------
    n_components : int, default=1024
        The number of landmarks, and at most that of the training rows.
    {kernel}
    method : {"uniform", "rpcholesky"}, default="uniform"
        Draw landmarks uniformly, or in proportion to what the earlier ones leave unexplained.
    landmarks : {array-like, sparse matrix} of shape (n_landmarks, n_features), optional
        Your own landmarks, unscaled, in place of drawn ones.
    {common}

    Attributes
    ----------
    components_ : array or sparse matrix of shape (n_components, n_features)
        The landmarks, scaled.

    Examples
    --------
    >>> from sketchkern import NystromFeatures
    >>> Z = NystromFeatures(2, gamma=0.5).fit_transform([[0], [1]])
    >>> (Z[0] @ Z[1]).round(4).item()  # exp(-0.5)
    0.6065
    """

    _method, _settings_type = fit_nystrom, LandmarkSettings  # type: ignore[assignment]
    method: str = "uniform"
    landmarks: Any = None
    components_ = view("features.columns.points")

    def _fixed(self) -> dict[str, Any]:
        method = check_choice("method", self.method, ("uniform", "rpcholesky"))
        return {"features": "nystrom" if method == "uniform" else method}


@documented
@declare(f"{MAP_ORDER} method alpha")
class SampledFeatures(_Features, KernelSettings):
    """Weighted monomials of a dot-product or Gaussian kernel, sampled by their importance.

    Parameters
    ----------
    n_components : int, default=1024
        There are fewer if the kernel has fewer monomials on the training rows.
    {kernel}
    method : {"adaptive", "rownorm"}, default="adaptive"
        Sample by ridge leverage, or in one quick round by squared norm.
    alpha : float, default=1
        The ridge at which ``Z Zᵀ + alpha I`` should be close to ``K + alpha I``.
    {common}

    Attributes
    ----------
    statistical_dimension_ : float
        An estimate of trace K (K + alpha I)⁻¹.

    Examples
    --------
    >>> from sketchkern import SampledFeatures
    >>> features = SampledFeatures(kernel="poly", degree=2, gamma=1, coef0=0, random_state=0)
    >>> Z = features.fit_transform([[1, 2], [3, 1]])
    >>> Z.shape, (Z[0] @ Z[1]).round().item()
    ((2, 3), 25.0)
    """

    method: str = "adaptive"
    alpha: float = FeatureSettings.alpha
    statistical_dimension_ = view("features.statistical_dimension")

    def _fixed(self) -> dict[str, Any]:
        return {"features": check_choice("method", self.method, ("adaptive", "rownorm"))}
