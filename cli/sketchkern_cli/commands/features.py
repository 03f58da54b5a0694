"""``sketchkern features``."""

from sketchkern.methods.settings import FeatureSettings
from sketchkern_cli.flags import CLUSTER, KERNEL, READING, RUNNING, data, flag, flags
from sketchkern_cli.job import Report, Run, command


@command(FeatureSettings)
@data
@flags("output", "embed", "features")
@flag("size", "n_components")
@flag("alpha", help="The ridge for which adaptive features are sampled.")
@flags("levels", *KERNEL, *READING, *CLUSTER, *RUNNING)
def features(run: Run) -> Report:
    """Fit a feature map whose inner products approximate the kernel.

    \b
    Example:
      sketchkern features train.svm --kernel poly --degree 2 -s 4096 -o map.model --embed Z.npy
    """
    from sketchkern.methods.featurize import fit_features

    settings, files = run.settings(FeatureSettings), run.read.training()
    model = fit_features(files.data, settings)
    run.write.model("KernelFeatures", settings, model)
    run.write.features(run["embed"], files, model)
    return files.sizes() | model.summary()
