"""Pictures of a predictor: how its solve went, how it does on labelled rows, and what it uses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.methods.diagnostics.scoring import Score, class_names
from sketchkern.methods.models import Predictor, RidgeModel
from sketchkern_cli.plots.canvas import figure, name_ticks

_MOST_POINTS, _MOST_BARS, _MOST_NAMED = 3000, 150, 30


def _convergence(model: RidgeModel, axes: Any) -> None:
    end = model.convergence
    assert end
    axes.semilogy(np.maximum(np.append(1, end.history), 1e-17), ".-", label="as iterated")
    last = max(end.residual, 1e-17)
    axes.semilogy(end.history.size, last, "o", fillstyle="none", label="at the end, in float64")
    axes.axhline(end.tolerance, color="grey", linestyle="--", label="tolerance")
    axes.xaxis.get_major_locator().set_params(integer=True)
    title = (
        "Conjugate gradients" if model.solver != "direct" else "Direct solve, and any refinement"
    )
    axes.set(title="Newton steps" if model.link else title, xlabel="iteration")
    axes.set_ylabel("relative residual")
    axes.legend(frameon=False)


def _confusion(model: Predictor, scores: Array, Y: Array, axes: Any) -> None:
    targets, names = model.targets, class_names(model.targets)
    true, found = targets.class_numbers(Y), targets.class_numbers(scores)
    if len(names) > _MOST_NAMED:  # the commonest, and then all others
        kept = np.sort(np.argsort(-np.bincount(true, minlength=len(names)))[: _MOST_NAMED - 1])
        places = np.full(len(names), kept.size)
        places[kept] = np.arange(kept.size)
        true, found, names = places[true], places[found], [*(names[i] for i in kept), "others"]
    counts = np.bincount(true * len(names) + found, minlength=len(names) ** 2).reshape(
        len(names), -1
    )
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for i, j in np.argwhere(counts) if len(names) <= 15 else ():
        colour = "white" if shares[i, j] > 0.6 else "black"
        axes.text(j, i, f"{counts[i, j]:,}", ha="center", va="center", color=colour, size="small")
    slanted = {"rotation": 45, "ha": "right"} if sum(map(len, names)) > 30 else {}
    name_ticks(axes.xaxis, names, **slanted)
    name_ticks(axes.yaxis, names)
    axes.set(
        title="Confusion, shaded by share of the true class", xlabel="predicted", ylabel="true"
    )


def _calibration(model: Predictor, scores: Array, Y: Array, axes: Any) -> None:
    """Every class's or label's probability counts, against whether it was right."""
    assert model.link
    P = model.link.probabilities(scores, model.targets)[:, -Y.shape[1] :].ravel()
    bins = np.minimum((10 * P).astype(int), 9)
    sums = np.array([np.bincount(bins, w, 10) for w in (None, P, Y.ravel() > 0)], float)
    n, said, seen = sums[:, sums[0] > 0]
    said, seen = said / n, seen / n
    axes.plot([0, 1], [0, 1], "--", color="grey", label="calibrated")
    spread = 2 * np.sqrt(said * (1 - said) / n)
    axes.errorbar(said, seen, spread, fmt="o-", label="± 2 standard errors", elinewidth=1)
    axes.set(title="Calibration", xlabel="predicted probability", ylabel="share that came true")
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))
    axes.legend(frameon=False, loc="upper left")


def _against_truth(scores: Array, Y: Array, axes: Any) -> None:
    rows = np.random.default_rng(0).permutation(len(Y))[:_MOST_POINTS]
    true, found, half = Y[rows, 0], scores[rows, 0], scores[rows, Y.shape[1] :]
    axes.axline((true[0], true[0]), slope=1, color="grey", linestyle="--", linewidth=1)
    area = np.clip(8000 / rows.size, 5, 25)
    if half.size:
        inside, few = np.abs(true - found) <= half[:, 0], slice(_MOST_BARS)
        axes.vlines(
            true[few], (found - half[:, 0])[few], (found + half[:, 0])[few], "C7", alpha=0.4, lw=0.8
        )
        for own, name, colour in ((inside, "inside", "C0"), (~inside, "outside", "C3")):
            label = f"{name} the interval: {own.mean():.1%}"
            axes.scatter(true[own], found[own], area, colour, alpha=0.6, linewidths=0, label=label)
        axes.legend(frameon=False, loc="upper left")
    else:
        axes.scatter(true, found, area, alpha=0.6, linewidths=0)
    axes.set(title=f"Predictions of {rows.size:,} rows", xlabel="true", ylabel="predicted")


def _importances(ranked: dict[str, float], axes: Any) -> None:
    axes.barh(range(len(ranked)), [100 * share for share in ranked.values()])
    name_ticks(axes.yaxis, list(ranked))
    axes.invert_yaxis()
    axes.set(title="The columns that matter most", xlabel="share of the importance (%)")


def plot_scores(
    path: str,
    model: Predictor,
    score: Score,
    convergence: bool = False,
    importances: dict[str, float] | None = None,
) -> None:
    """Draw a panel for each thing that there is to show."""
    panels: list[Callable[[Any], None]] = (
        [partial(_importances, importances)] if importances else []
    )
    if convergence and isinstance(model, RidgeModel) and model.convergence:
        panels.append(partial(_convergence, model))
    if not score.is_empty:
        sample, task = score.sample(), model.targets.task
        panels += [partial(_confusion, model, *sample)] * (task == "classify")
        panels += [partial(_calibration, model, *sample)] * bool(model.link)
        panels += [partial(_against_truth, *sample)] * (task == "regress" or not panels)
    with figure(path, [5.2 if panels[1:] else 7] * len(panels)) as axes:
        for draw, own in zip(panels, np.ravel(axes), strict=True):
            draw(own)
