"""Fitting a feature map on its own."""

from sketchkern.features.choice import Recipe, default_map, require_block
from sketchkern.features.nystrom import nystrom
from sketchkern.methods.models import FeatureModel
from sketchkern.methods.problem import pose
from sketchkern.methods.settings import FeatureSettings, LandmarkSettings, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.checks import check_number


def fit_features(data: Dataset, settings: FeatureSettings) -> FeatureModel:
    """Fit a feature map. ``auto`` is the kernel's data-independent map, or else Nyström."""
    alpha = check_number("alpha", settings.alpha)
    problem = pose(data, settings)
    name = default_map(problem.kernel, settings.features)
    recipe = Recipe(
        name, problem.kernel, settings.n_components, problem.seed, settings.levels, alpha
    )
    if name not in ("adaptive", "rownorm"):
        report_unused(settings, ["alpha"], f"the {name} features")
    require_block(recipe.size_on(data.n_rows), "n_components")
    features = problem.data.features(recipe)
    features.prepare(data.dtype)
    return FeatureModel(*problem.header, name, features)


def fit_nystrom(data: Dataset, settings: LandmarkSettings) -> FeatureModel:
    """Fit Nyström features, on the user's own landmarks if there are any."""
    if settings.landmarks is None:
        return fit_features(data, settings)
    report_unused(settings, ["n_components"], "a map with its own `landmarks`")
    problem = pose(data, settings)
    features = nystrom(problem.kernel, problem.own_landmarks(settings.landmarks))
    features.prepare(data.dtype)
    return FeatureModel(*problem.header, "nystrom", features)
