"""Printing a command's result, for people or as JSON."""

import json
import math
from typing import Any

import click

from sketchkern_cli.terminal import plain

Report = dict[str, Any]
_PERCENT = {"test_error", "test_balanced_error", "test_coverage", "cv_error", "estimated_error"}
_PERCENT |= {"explained", "density", "missing", "importance", "share"}
_MOST_LISTED = 10


def _show(key: str, value: Any) -> str:
    if value is None:
        return ""
    if key == "levels" and isinstance(value, list):
        return ", ".join(plain(level)[:20] for level in value[:5]) + ", ..." * (len(value) > 5)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float) and key.endswith("seconds"):
        return f"{value:.{2 if key == 'seconds' else 4}f}"
    if isinstance(value, float):
        return f"{value:.2%}" if key in _PERCENT else f"{value:.5g}"
    if isinstance(value, dict):
        return ", ".join(f"{plain(name)} {_show(key, item)}" for name, item in value.items())
    if isinstance(value, list):
        more = ["..."] if len(value) > _MOST_LISTED else []
        return " ".join([_show(key, item) for item in value[:_MOST_LISTED]] + more)
    return plain(value)


def _name(key: str) -> str:
    return "columns" if key == "n_features" else key.removeprefix("n_").replace("_", " ")


def _table(rows: list[Report]) -> list[str]:
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    cells = [["count" if key == "n_levels" else _name(key) for key in keys]]
    cells += [[_show(key, row[key]) for key in keys] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _finite(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_report(report: Report, as_json: bool, to_stderr: bool) -> None:
    """Print a name and a value on each line. A list of records becomes a table."""
    if as_json:
        click.echo(json.dumps(_finite(report)), err=to_stderr)
        return
    width = max(len(_name(key)) for key, value in report.items() if value is not None)
    lines: list[str] = []
    for key, value in report.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            if not lines or lines[-1]:
                lines.append("")
            lines += [*_table(value), ""]
        elif value is not None:
            lines.append(f"{_name(key):<{width}}  {_show(key, value)}")
    click.echo("\n".join(lines), err=to_stderr)
