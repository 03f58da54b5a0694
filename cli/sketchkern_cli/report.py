"""Printing a command's result, for people or as JSON."""

import json
import math
from typing import Any

import click

from sketchkern_cli.terminal import plain

Report = dict[str, Any]
_PERCENT = ("test_error", "cv_error", "explained", "density")
_MOST_LISTED = 10


def _show(key: str, value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.2%}" if key in _PERCENT else f"{value:.{3 if key == 'seconds' else 5}g}"
    if isinstance(value, dict):
        return ", ".join(f"{plain(name)} {_show(key, item)}" for name, item in value.items())
    if isinstance(value, list):
        more = ["..."] if len(value) > _MOST_LISTED else []
        return " ".join([_show(key, item) for item in value[:_MOST_LISTED]] + more)
    return plain(value)


def _table(rows: list[Report]) -> list[str]:
    cells = [[key.replace("_", " ") for key in rows[0]]]
    cells += [[_show(key, value) for key, value in row.items()] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells), ""]


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_report(report: Report, as_json: bool, to_stderr: bool) -> None:
    """Print a name and a value on each line. A list of records becomes a table."""
    if as_json:
        click.echo(
            json.dumps({key: _finite(value) for key, value in report.items()}), err=to_stderr
        )
        return
    width, lines = max(map(len, report)), []
    for key, value in report.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            lines += _table(value)
        elif value is not None:
            name = key.removeprefix("n_") if key != "n_features" else "columns"
            lines.append(f"{name.replace('_', ' '):<{width}}  {_show(key, value)}")
    click.echo("\n".join(lines), err=to_stderr)
