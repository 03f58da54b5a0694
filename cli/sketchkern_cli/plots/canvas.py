"""What every picture needs. Text from files is drawn as it is, never as TeX."""

import importlib.util
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.io.output import atomic_output
from sketchkern.runtime.errors import OutputError, warn
from sketchkern_cli.terminal import plain

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def _format(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()


def check_plot(path: str) -> None:
    """Refuse, before the work starts, a picture that could not be drawn."""
    if _format(path) not in _FORMATS:
        raise OutputError(f"Cannot draw {path}: end its name in .png, .svg, .pdf or .jpg.")
    if importlib.util.find_spec("matplotlib") is None:
        raise OutputError("--plot needs matplotlib. Run: pip install matplotlib")


@contextmanager
def figure(path: str, widths: Sequence[float]) -> Iterator[Any]:
    import matplotlib
    from matplotlib.figure import Figure

    style = {"text.usetex": False, "axes.spines.top": False, "axes.spines.right": False}
    with (
        matplotlib.rc_context(style | {"savefig.format": _format(path)}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # an SVG's viewer will have it
        sheet = Figure(figsize=(sum(widths), 4.6), dpi=120, layout="constrained")
        sheet.get_layout_engine().set(w_pad=0.12)  # type: ignore[union-attr, call-arg]
        yield sheet.subplots(1, len(widths), width_ratios=widths)
        with atomic_output(path) as file:
            sheet.savefig(file, format=_format(path))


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


def drawable(label: object) -> dict[str, Any]:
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


def bars(axes: Any, values: Array, title: str, xlabel: str, ylabel: str) -> None:
    axes.bar(np.arange(1, values.size + 1), values, width=0.8 if values.size < 60 else 1)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel, xlim=(0.4, values.size + 0.6))


def name_ticks(axis: Any, names: Sequence[object], **style: Any) -> None:
    """Put a name from a file at each whole number."""
    axis.set_ticks(range(len(names)))
    shown = [drawable(name) for name in names]
    for label, own in zip(
        axis.set_ticklabels([s["text"] for s in shown], **style), shown, strict=True
    ):
        label.set(**own, parse_math=False)
