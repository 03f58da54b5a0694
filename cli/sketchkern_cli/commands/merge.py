"""``sketchkern merge``."""

import click

from sketchkern.runtime.errors import DataError
from sketchkern_cli.flags import FILE, RUNNING, flag, flags
from sketchkern_cli.job import Report, Run, command


@command()
@click.argument("models", nargs=-1, required=True, type=FILE)
@flag("output", required=True)
@flags(*RUNNING)
def merge(run: Run) -> Report:
    """Join streaming PCA models with the same feature map.

    \b
    Example:
      sketchkern pca train.svm --method stream --gamma 0.001 -o a.model
      sketchkern pca test.svm --method stream --gamma 0.001 -o b.model
      sketchkern merge a.model b.model -o both.model
    """
    from sketchkern_cli.streaming import read_stream

    first, *others = run["models"]
    saved, model = read_stream(first)
    for path in others:
        try:
            model = model.merged(read_stream(path)[1])
        except DataError as error:
            raise DataError(f"{first} and {path}: {error.text}") from None
    run.write.model(saved.estimator, saved.parameters, model)
    return model.summary()
