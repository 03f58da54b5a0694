"""Pictures of what was compared: a grid, or feature maps."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from sketchkern.methods.models import TunedModel
from sketchkern_cli.plots.canvas import figure

if TYPE_CHECKING:
    from sketchkern.methods.diagnostics.compare import Trial


def plot_grid(path: str, model: TunedModel) -> None:
    """Draw the cross-validated loss at each point of the grid, with the best one framed."""
    from matplotlib.patches import Rectangle

    regress = model.targets.task == "regress" or bool(model.scoring)
    losses = model.losses * (1 if regress else 100)
    name = f"minus {model.scoring}" if model.scoring else "RMSE" if regress else "error (%)"
    with figure(path, [max(7.5, 0.8 * model.alphas.size)]) as axes:
        top = max(
            np.quantile(losses, 0.7), losses.min() + 1e-12
        )  # keep the colours for the good part
        image = axes.imshow(losses, cmap="viridis_r", vmax=top, origin="lower", aspect="auto")
        for (i, j), loss in np.ndenumerate(losses):
            colour = "white" if image.norm(loss) > 0.5 else "black"
            text = f"{loss:.4g}" if regress else f"{loss:.2f}"
            axes.text(j, i, text, ha="center", va="center", color=colour, fontsize="small")
        row, column = losses.min(axis=1).argmin(), np.abs(model.alphas - model.alpha).argmin()
        axes.add_patch(
            Rectangle(
                (column - 0.5, row - 0.5), 1, 1, fill=False, color="red", linewidth=2, clip_on=False
            )
        )
        axes.set_xticks(range(model.alphas.size), [f"{alpha:g}" for alpha in model.alphas])
        axes.set_yticks(range(model.gammas.size), [f"{gamma:.3g}" for gamma in model.gammas])
        axes.set(
            title=f"Cross-validated {name}",
            xlabel="alpha",
            ylabel="gamma",
        )


def plot_trials(path: str, trials: Sequence["Trial"], sizes: Sequence[int]) -> None:
    """Draw each feature map's error against its size and against its time."""
    with figure(path, [5.5, 5.5]) as (left, right):
        names = dict.fromkeys(trial.features for trial in trials)
        for name, marker in zip(names, itertools.cycle("os^vD<>p")):
            style = {"marker": marker, "fillstyle": "none"}  # so that equal errors both show
            own = [trial for trial in trials if trial.features == name]
            errors = [max(trial.relative_error, 1e-16) for trial in own]
            left.loglog([trial.n_components for trial in own], errors, label=name, **style)
            right.loglog(
                [1000 * (t.fit_seconds + t.transform_seconds) for t in own], errors, **style
            )
        left.set_xticks(sizes, [str(size) for size in sizes])
        left.set_xticks([], minor=True)
        left.set(title="Error by size", xlabel="components", ylabel="‖K − ZZᵀ‖ / ‖K‖, Frobenius")
        right.set(title="Error by time", xlabel="milliseconds to fit and transform")
        left.figure.legend(loc="outside right center", frameon=False)
