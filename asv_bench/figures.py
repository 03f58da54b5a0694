"""Drawing the points of ``results.json``."""

from pathlib import Path
from typing import Any

from matplotlib import colormaps, ticker
from matplotlib.figure import Figure

from asv_bench.races.standings import OURS

Panel = tuple[str, str, str, list[tuple[str, float, float]]]  # title, axes, (series, x, y)
_MARKERS = "osD^vP<>Xhp"


def paper_panels(result: dict[str, Any]) -> list[list[Panel]]:
    """Return a line of panels for each pair of axes."""
    points = result["found"]
    return [
        [
            (title, x, y, [(p["series"], p[x], p[y]) for p in points if p["panel"] == title])
            for title in dict.fromkeys(p["panel"] for p in points)
        ]
        for x, y in result["axes"]
    ]


def race_panel(race: dict[str, Any]) -> Panel:
    """Keep each contender's points that none of its quicker ones beats."""
    best: dict[str, float] = {}
    kept = []
    for p in sorted((p for p in race["found"] if "loss" in p), key=lambda p: p["seconds"]):
        if p["loss"] < best.get(p["series"], float("inf")):
            best[p["series"]] = p["loss"]
            kept.append((p["series"], p["seconds"], p["loss"]))
    return f"{race['title']}\n{race['found'][0]['panel']}", *race["axes"][0], kept


def draw(lines: list[list[Panel]], path: Path) -> None:
    """Draw a grid with one legend. An axis is logarithmic if it spans over a factor of five."""
    width = max(map(len, lines))
    figure = Figure((max(7, 3.3 * width), 2.8 * len(lines) + 0.7), layout="constrained")
    names = dict.fromkeys(p[0] for line in lines for panel in line for p in panel[3])
    names = sorted(names, key=lambda name: (not name.startswith(OURS), name))
    ours, others = iter(["#08306b", "#2171b5", "#17becf"]), iter(colormaps["tab10"].colors[1:])
    colours = {name: next(ours if name.startswith(OURS) else others) for name in names}
    handles = {}
    for row, line in zip(figure.subplots(len(lines), width, squeeze=False), lines, strict=True):
        for axes in row[len(line) :]:
            axes.set_visible(False)
        for axes, (title, x, y, points) in zip(row, line, strict=False):
            for name, marker in zip(names, _MARKERS, strict=False):
                if curve := [p[1:] for p in points if p[0] == name]:
                    weight = {"linewidth": 2.4, "zorder": 3} if name.startswith(OURS) else {}
                    style = {"color": colours[name], "marker": marker, "markersize": 4} | weight
                    (handles[name],) = axes.plot(*zip(*curve, strict=True), **style)
            axes.set(xlabel=x, ylabel=y)
            axes.set_title(title, fontsize=10)
            for place, letter in ((1, "x"), (2, "y")):
                values = [p[place] for p in points]
                if min(values) > 0 and max(values) > 5 * min(values):
                    axes.set(**{f"{letter}scale": "log"})
                    axis, decades = getattr(axes, f"{letter}axis"), max(values) > 60 * min(values)
                    axis.set_major_locator(ticker.LogLocator(subs=(1,) if decades else (1, 2, 5)))
                    short = ticker.EngFormatter(sep="") if max(values) > 9999 else "{x:g}"
                    axis.set_major_formatter(short)
                    axis.set_minor_formatter(ticker.NullFormatter())
            axes.grid(alpha=0.25)
    legend = {"loc": "outside lower center", "ncols": 2 * max(1, width - 1), "frameon": False}
    figure.legend([handles[name] for name in names], names, **legend)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90)
