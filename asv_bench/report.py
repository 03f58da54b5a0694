"""``python -m asv_bench.report``: make the manual's tables and figures from ``results.json``.

A page asks for them by ``<!-- results: NAME... -->``, and all up to ``<!-- end -->`` is rewritten.
A name is a group such as ``peers.reading``, or a view of the races: ``ranges``, or a task. Several
groups make one table: under the first one's title, or after ``joined`` each under its own.
"""

import re
from pathlib import Path
from typing import Any

from asv_bench.races.problems import SETS, SHAPES
from asv_bench.races.standings import Table, ranges, standings
from asv_bench.results import TARGET_COLUMNS, load, markdown

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"(<!-- results: ([\w. ]+) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(lines: Table) -> str:
    """Write the columns that hold anything."""
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    heading, *rows = map(markdown, zip(*columns, strict=True))
    return "\n".join([heading, "|---" * len(columns) + "|", *rows])


def _races(results: dict[str, Any], *tasks: str) -> list[dict[str, Any]]:
    names = (f"races.{task}_{shape}" for task in tasks for shape in SHAPES)
    return [results[name] for name in names if name in results]


def _block(names: list[str], results: dict[str, Any]) -> str:
    """Targets stay out of the tables."""
    if names == ["machines"]:
        runs = sorted({(r["machine"], r["software"]) for r in results.values()})
        return _table([["Machine", "Software"], *map(list, runs)])
    if names == ["ranges"]:
        return _table(ranges(_races(results, *SETS)))
    if names[0] in SETS:
        return _table(standings(_races(results, *names)))
    if names[0] == "joined":
        lines = [list(TARGET_COLUMNS[:4])]
        for group in map(results.__getitem__, names[1:]):
            lines += [[f"**{group['title']}**", "", "", ""], *(row[:4] for row in group["found"])]
        return _table(lines)
    first = results[names[0]]
    if "axes" in first:
        return f"**{first['title']}**\n\n![{first['title']}](figures/{names[0]}.png)"
    kept = 4 if tuple(first["columns"]) == TARGET_COLUMNS else None
    lines = [first["columns"], *(row for name in names for row in results[name]["found"])]
    return f"**{first['title']}**\n\n{_table([line[:kept] for line in lines])}"


def filled(text: str, results: dict[str, Any]) -> str:
    """Return a page with each of its blocks made afresh."""
    return _BLOCK.sub(lambda m: f"{m[1]}{_block(m[2].split(), results)}\n{m[3]}", text)


def main() -> None:
    """Rewrite the pages and redraw the figures."""
    from asv_bench.figures import draw, paper_panels, race_panel

    results, folder = load(), ROOT / "docs" / "figures"
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8"), results), "utf-8")
    for name, result in results.items():
        if "axes" in result and not name.startswith("races."):
            draw(paper_panels(result), folder / f"{name}.png")
    draw([[race_panel(r) for r in _races(results, task)] for task in SETS], folder / "races.png")


if __name__ == "__main__":
    main()
