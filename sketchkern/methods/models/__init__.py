"""The frozen models that methods return and model files hold."""

from sketchkern.methods.models.base import Convergence, FeatureModel, Inputs, Model
from sketchkern.methods.models.components import (
    CCAModel,
    ClusterModel,
    Components,
    PCAModel,
    PCRModel,
    SampledPCAModel,
    Spectrum,
)
from sketchkern.methods.models.predictors import (
    AutoModel,
    Choice,
    Evidence,
    Predictor,
    PrimalModel,
    RidgeModel,
    RidgeSums,
    Shortfall,
    TunedModel,
)

__all__ = [
    "AutoModel",
    "CCAModel",
    "Choice",
    "ClusterModel",
    "Components",
    "Convergence",
    "Evidence",
    "FeatureModel",
    "Inputs",
    "Model",
    "PCAModel",
    "PCRModel",
    "Predictor",
    "PrimalModel",
    "RidgeModel",
    "RidgeSums",
    "SampledPCAModel",
    "Shortfall",
    "Spectrum",
    "TunedModel",
]
