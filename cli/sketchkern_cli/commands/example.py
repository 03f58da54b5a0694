"""``sketchkern example``."""

import os

import click

from sketchkern_cli.flags import flags
from sketchkern_cli.job import Report, Run, command


@command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False))
@flags("json", "quiet")
def example(run: Run) -> Report:
    """Write example data: two svmlight files and a table.

    The files hold the 8×8 handwritten digits of Alpaydin and Kaynak, with every fourth row for
    testing. The diabetes table is that of Efron, Hastie, Johnstone and Tibshirani. scikit-learn
    ships both.

    \b
    Example:
      sketchkern example demo
    """
    import numpy as np
    from sklearn.datasets import load_diabetes, load_digits

    from sketchkern.io.output import atomic_output, writing
    from sketchkern.io.svmlight.functions import dump_svmlight

    X, y = load_digits(return_X_y=True)
    with writing(run["folder"]):
        os.makedirs(run["folder"], exist_ok=True)
    is_test = np.arange(len(y)) % 4 == 3
    paths = {name: os.path.join(run["folder"], f"digits.{name}.svm") for name in ("train", "test")}
    for path, rows in zip(paths.values(), (~is_test, is_test), strict=True):
        dump_svmlight(X[rows], y[rows], path)
    table, paths["table"] = load_diabetes(scaled=False), os.path.join(run["folder"], "diabetes.csv")
    with atomic_output(paths["table"]) as file:
        names = ",".join([*table.feature_names, "progression"])
        np.savetxt(file, np.c_[table.data, table.target], "%g", ",", header=names, comments="")
    return paths | {"n_rows": len(y), "n_features": X.shape[1]}
