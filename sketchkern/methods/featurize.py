"""Fitting a feature map on its own."""

from sketchkern.features.choice import Recipe, default_map, require_block
from sketchkern.methods.models import FeatureModel
from sketchkern.methods.problem import pose
from sketchkern.methods.settings import FeatureSettings, report_unused
from sketchkern.partitions.dataset import Dataset
from sketchkern.runtime.checks import check_number


def fit_features(data: Dataset, settings: FeatureSettings) -> FeatureModel:
    """Fit a feature map. ``auto`` is the kernel's data-independent map, or else Nyström."""
    alpha = check_number("alpha", settings.alpha)
    problem = pose(data, settings)
    name = default_map(problem.kernel) if settings.features == "auto" else settings.features
    recipe = Recipe(
        name, problem.kernel, settings.n_components, problem.seed, settings.levels, alpha
    )
    if name not in ("adaptive", "rownorm"):
        report_unused(settings, ["alpha"], f"the {name} features")
    require_block(recipe.size_on(data.n_rows), "n_components")
    features = problem.data.features(recipe)
    features.prepare(data.dtype)
    return FeatureModel(*problem.header, name, features)
