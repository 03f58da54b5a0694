"""Pictures of principal components and canonical variates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sketchkern.data.rows import Array, to_dense
from sketchkern.data.targets import looks_like_classes
from sketchkern.methods.models import Model, Spectrum
from sketchkern.partitions.files import Files
from sketchkern_cli.plots.canvas import bars, drawable, figure

_MOST_POINTS, _MOST_COLOURS = 5000, 20


def _sample(files: Files, model: Model) -> tuple[Array, Any]:
    data = files.data.scaled(model.inputs.scaler)
    block = data.take(data.sample_rows(_MOST_POINTS, 0), model.output())
    return to_dense(block.X), block.y


def _scatter(
    axes: Any, x: Array, y: Array, labels: Any, names: dict[Any, str], title: str = "label"
) -> None:
    from matplotlib import colormaps

    area = np.clip(15_000 / len(x), 6, 30)
    if labels is None or labels.ndim == 2:
        axes.scatter(x, y, s=area, alpha=0.6, linewidths=0)
        return
    classes, numbers = np.unique(labels, return_inverse=True)
    if labels.dtype.kind in "US" and classes.size > _MOST_COLOURS:  # names have no colour scale
        axes.scatter(x, y, c=numbers % _MOST_COLOURS, cmap="tab20", s=area, linewidths=0)
        return
    if classes.size > _MOST_COLOURS or not looks_like_classes(classes, labels.size):
        points = axes.scatter(x, y, c=labels, s=area, linewidths=0)
        axes.figure.colorbar(points, ax=axes, label=title)
        return
    colours = np.array(colormaps["tab10" if classes.size <= 10 else "tab20"].colors)  # type: ignore[attr-defined]
    axes.scatter(x, y, c=colours[numbers], s=area, alpha=0.7, linewidths=0)
    handles = [axes.scatter([], [], color=colour, s=24) for colour in colours[: classes.size]]
    legend = axes.legend(
        handles, ["-"] * classes.size, title=title, loc="center left", bbox_to_anchor=(1, 0.5),
        frameon=False, fontsize="small", labelspacing=0.25,
    )  # fmt: skip
    for text, label in zip(legend.get_texts(), classes.tolist(), strict=True):
        text.set(**drawable(names.get(label, label)), parse_math=False)


def plot_components(
    path: str, files: Files, model: Model, spectrum: Spectrum, centres: Array | None = None
) -> None:
    """Draw the first two components, coloured by label or by nearest centre, and the spectrum."""
    Z, labels = _sample(files, model)
    names: dict[Any, str] = files.facts.label_spellings
    if centres is not None:
        from sketchkern.methods.pca.distributed.kmeans import centre_distances

        labels, names = centre_distances(Z, centres).argmin(axis=1), {}
    with figure(path, [6.4, 4]) as (left, right):
        two = Z.shape[1] > 1
        colour_by = "label" if centres is None else "cluster"
        _scatter(left, Z[:, 0], Z[:, 1] if two else np.arange(len(Z)), labels, names, colour_by)
        whole = "" if len(Z) == files.data.n_rows else f" of {files.data.n_rows:,}"
        left.set(title=f"Kernel PCA, {len(Z):,}{whole} rows", xlabel="component 1")
        left.set_ylabel("component 2" if two else "row")
        bars(right, 100 * spectrum.shares, "Spectrum", "component", "share of the variance (%)")


def plot_correlations(path: str, views: Sequence[tuple[Files, Model]], correlations: Array) -> None:
    """Draw the first pair of canonical variates, and all correlations."""
    (A, labels), (B, _) = (_sample(files, model) for files, model in views)
    with figure(path, [6.4, 4]) as (left, right):
        _scatter(left, A[:, 0], B[:, 0], labels, views[0][0].facts.label_spellings)
        left.set(title="First canonical pair", xlabel="first view", ylabel="second view")
        bars(right, correlations, "Canonical correlations", "pair", "correlation")
