"""The pictures of ``--plot``. Text from files is drawn as it is, never as TeX."""

import importlib.util
import itertools
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from sketchkern.data.rows import Array, to_dense
from sketchkern.data.targets import looks_like_classes
from sketchkern.io.output import atomic_output
from sketchkern.methods.models import Convergence, Model, Spectrum, TunedModel
from sketchkern.partitions.files import Files
from sketchkern.runtime.errors import OutputError, warn
from sketchkern_cli.terminal import plain

if TYPE_CHECKING:
    from sketchkern.methods.diagnostics.compare import Trial

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_MOST_POINTS, _MOST_COLOURS = 5000, 20


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def check_plot(path: str) -> None:
    """Refuse, before the work starts, a picture that could not be drawn."""
    if _format(path) not in _FORMATS:
        raise OutputError(f"Cannot draw {path}: end its name in .png, .svg, .pdf or .jpg.")
    if importlib.util.find_spec("matplotlib") is None:
        raise OutputError(
            '--plot needs matplotlib. In the sketchkern checkout, run: pip install ".[plot]"'
        )


@contextmanager
def _figure(path: str, widths: Sequence[float]) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    style = {"text.usetex": False, "axes.spines.top": False, "axes.spines.right": False}
    with (
        matplotlib.rc_context(style | {"savefig.format": _format(path)}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG's viewer will have it
        figure = Figure(figsize=(sum(widths), 4.6), dpi=120, layout="constrained")
        figure.get_layout_engine().set(w_pad=0.12)  # type: ignore[union-attr, call-arg]
        yield figure.subplots(1, len(widths), width_ratios=widths)
        with atomic_output(path) as file:
            figure.savefig(file, format=_format(path))


def _sample(files: Files, model: Model) -> tuple[Array, Any]:
    data = files.data.scaled(model.inputs.scaler)
    block = data.take(data.sample_rows(_MOST_POINTS, 0), model.output())
    return to_dense(block.X), block.y


def _fonts() -> Iterator[tuple[str, Any]]:
    """Yield the default font, and then the others on this machine, each with its family."""
    from matplotlib import font_manager

    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    yield usual.family_name, usual
    for family in sorted({entry.name for entry in font_manager.fontManager.ttflist}):
        if not family.lower().replace(" ", "").startswith(("lastresort", "cm")):  # boxes, and TeX
            with suppress(OSError, RuntimeError, ValueError):
                path = font_manager.findfont(font_manager.FontProperties([family]))
                yield family, font_manager.get_font(path)


def _drawable(label: object) -> dict[str, Any]:
    """Return a label's text, shortened in the middle, and the fonts that have its letters.

    What none has is escaped, unless the picture's viewer draws the text with fonts of its own.
    """
    from matplotlib import rcParams

    text, families = plain(label), list[str]()
    lacking = set(text)
    for family, font in _fonts():
        if (found := {c for c in lacking if font.get_char_index(ord(c))}) or not families:
            families.append(family)
        if not (lacking := lacking - found):
            break
    if lacking and rcParams["savefig.format"] == "svg":
        rcParams["svg.fonttype"] = "none"  # until the figure is saved
    elif lacking:
        warn("No installed font has the letters of some labels. Install one, or plot to .svg.")
        text = "".join(ascii(c)[1:-1] if c in lacking else c for c in text)
    return {"text": text if len(text) <= 24 else f"{text[:14]}…{text[-9:]}", "family": families}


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
        text.set(**_drawable(names.get(label, label)), parse_math=False)


def _bars(axes: Any, values: Array, title: str, xlabel: str, ylabel: str) -> None:
    axes.bar(np.arange(1, values.size + 1), values, width=0.8 if values.size < 60 else 1)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xlim=(0.4, values.size + 0.6))


def plot_components(
    path: str, files: Files, model: Model, spectrum: Spectrum, centres: Array | None = None
) -> None:
    """Draw the first two components, coloured by label or by nearest centre, and the spectrum."""
    Z, labels = _sample(files, model)
    names: dict[Any, str] = files.facts.label_spellings
    if centres is not None:
        from sketchkern.methods.pca.distributed.kmeans import centre_distances

        labels, names = centre_distances(Z, centres).argmin(axis=1), {}
    with _figure(path, [6.4, 4]) as (left, right):
        two = Z.shape[1] > 1
        colour_by = "label" if centres is None else "cluster"
        _scatter(left, Z[:, 0], Z[:, 1] if two else np.arange(len(Z)), labels, names, colour_by)
        whole = "" if len(Z) == files.data.n_rows else f" of {files.data.n_rows:,}"
        left.set(title=f"Kernel PCA, {len(Z):,}{whole} rows", xlabel="component 1")
        left.set_ylabel("component 2" if two else "row")
        _bars(right, 100 * spectrum.shares, "Spectrum", "component", "share of the variance (%)")


def plot_correlations(path: str, views: Sequence[tuple[Files, Model]], correlations: Array) -> None:
    """Draw the first pair of canonical variates, and all correlations."""
    (A, labels), (B, _) = (_sample(files, model) for files, model in views)
    with _figure(path, [6.4, 4]) as (left, right):
        _scatter(left, A[:, 0], B[:, 0], labels, views[0][0].facts.label_spellings)
        left.set(title="First canonical pair", xlabel="first view", ylabel="second view")
        _bars(right, correlations, "Canonical correlations", "pair", "correlation")


def plot_convergence(path: str, end: Convergence, solver: str) -> None:
    """Draw the residual after each iteration."""
    with _figure(path, [7]) as axes:
        axes.semilogy(np.maximum(np.append(1, end.history), 1e-17), ".-", label="as iterated")
        axes.semilogy(
            end.history.size,
            max(end.residual, 1e-17),
            "o",
            fillstyle="none",
            label="true, in float64",
        )
        axes.axhline(end.tolerance, color="grey", linestyle="--", label="tolerance")
        axes.xaxis.get_major_locator().set_params(integer=True)
        title = "Conjugate gradients" if solver != "direct" else "Direct solve, and any refinement"
        axes.set(title=title, xlabel="iteration", ylabel="relative residual")
        axes.legend(frameon=False)


def plot_grid(path: str, model: TunedModel) -> None:
    """Draw the cross-validated loss at each point of the grid, with the best one framed."""
    from matplotlib.patches import Rectangle

    regress = model.targets.task == "regress"
    losses = model.losses * (1 if regress else 100)
    with _figure(path, [7.5]) as axes:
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
            title=f"Cross-validated {'RMSE' if regress else 'error (%)'}",
            xlabel="alpha",
            ylabel="gamma",
        )


def plot_trials(path: str, trials: Sequence["Trial"], sizes: Sequence[int]) -> None:
    """Draw each feature map's error against its size and against its time."""
    with _figure(path, [5.5, 5.5]) as (left, right):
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
