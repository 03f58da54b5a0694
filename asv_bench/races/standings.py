"""Who reaches each peer's best accuracy first, read off the races' points."""

import math
from collections.abc import Iterator
from typing import Any

OURS = "sketchkern"
Table = list[list[str]]


def _quickest(points: list[dict[str, Any]], level: float) -> float:
    return min((p["seconds"] for p in points if p["loss"] <= level), default=math.inf)


def duels(race: dict[str, Any]) -> Iterator[tuple[str, float | None, str]]:
    """Yield each peer, its time over ours at its best loss, and how it ended.

    The ratio is 0 if we never reach that loss, and None if the peer has no result.
    """
    steps = race["found"][1:]
    ours = [p for p in steps if p["series"].startswith(OURS) and "loss" in p]
    for peer in dict.fromkeys(p["series"] for p in steps if not p["series"].startswith(OURS)):
        theirs = [p for p in steps if p["series"] == peer and "loss" in p]
        end = next((p["end"] for p in steps if p["series"] == peer and "end" in p), "")
        level = min((p["tie"] for p in theirs), default=None)
        yield peer, level and _quickest(theirs, level) / _quickest(ours, level), end


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}×"


def _cell(ratio: float | None, end: str) -> str:
    if ratio is None:
        return end
    text = "more accurate" if not ratio else _times(ratio)
    note = "†" if end == "time limit" else f", then {end}" * bool(end)
    return (f"**{text}**" if ratio < 1 else text) + note


def standings(races: list[dict[str, Any]]) -> Table:
    """Return a line for each peer and a column for each race."""
    found = [{peer: _cell(*more) for peer, *more in duels(race)} for race in races]
    lines = [[peer, *(cells.get(peer, "") for cells in found)] for peer in found[0]]
    return [["Peer", *(race["found"][0]["panel"] for race in races)], *lines]


def _span(ratios: list[float]) -> str:
    ends = dict.fromkeys(_times(end(ratios)) for end in (min, max) if ratios)
    return " to ".join(ends)


def ranges(races: list[dict[str, Any]]) -> Table:
    """Return each peer's range over the races that it finished, and over those that it did not."""
    found: dict[str, list[tuple[float, str]]] = {}
    for race in races:
        for peer, ratio, end in duels(race):
            found.setdefault(peer, []).extend([] if ratio is None else [(ratio, end)])
    lines = [["Peer", "Its time over ours", "Where the time limit stops it", "Races that it wins"]]
    for peer, results in found.items():
        spans = (
            _span([r for r, end in results if r and bool(end) == cut]) for cut in (False, True)
        )
        wins, unreached = sum(r < 1 for r, _ in results), sum(not r for r, _ in results)
        more = f", {unreached} on accuracy" * bool(unreached)
        lines.append([peer, *spans, f"{wins} of {len(results)}{more}"])
    return lines
