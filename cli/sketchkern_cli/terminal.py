"""What goes to stderr: notes, warnings, and on a terminal progress bars."""

import threading
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from sketchkern.runtime.progress import Advance, Reporter
from sketchkern_cli.flag_names import in_flags

_DELAY = 0.5  # seconds of work before a bar appears


def plain(text: object) -> str:
    """Escape control characters, so that a label from a file cannot drive the terminal."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in str(text)
    )


def _rate(task: Any) -> str:
    if not task.speed:
        return ""
    unit = task.fields["unit"]
    return (
        f"{task.speed / 2**20:,.0f} MB/s"
        if unit == "bytes"
        else f"{task.speed:,.{int(task.speed < 10)}f} {unit}/s"
    )


def _bars() -> Any:
    from rich import progress
    from rich.console import Console
    from rich.text import Text

    class Rate(progress.ProgressColumn):
        def render(self, task: Any) -> Text:
            return Text(_rate(task))

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(text_format_no_percentage="{task.completed:,.0f}"),
        Rate(),
        progress.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )


class Terminal(Reporter):
    """Prints notes unless ``quiet``, and draws bars if stderr is a terminal too."""

    def __init__(self, quiet: bool, draw: bool) -> None:
        self._quiet, self._draw = quiet, draw and not quiet
        self._lock, self._said = threading.RLock(), set[str]()
        self._bars: Any = None
        self._context = click.get_current_context()  # which other threads do not have

    def say(self, message: str) -> None:
        """Print a line, unless it has been printed before."""
        with self._lock:
            if message in self._said:
                return
            self._said.add(message)
            if self._bars is None:
                click.echo(plain(message), err=True)
            else:
                self._bars.console.out(plain(message), highlight=False)

    def note(self, message: str) -> None:
        if not self._quiet:
            self.say(in_flags(message, self._context))

    def warn(self, message: object) -> None:
        """Print a warning, even if quiet."""
        self.say(f"Warning: {in_flags(message, self._context)}")

    def compiling(self) -> None:
        self.note("Compiling for this machine. It takes some seconds, on the first run only.")

    @contextmanager
    def task(self, description: str, total: float | None, unit: str) -> Iterator[Advance]:
        start, done, bar = time.monotonic(), 0.0, None

        def advance(amount: float) -> None:
            nonlocal done, bar
            with self._lock:
                done += amount
                if bar is not None:
                    self._bars.advance(bar, amount)
                elif time.monotonic() - start > _DELAY:
                    if self._bars is None:
                        self._bars = _bars()
                        self._bars.start()
                    bar = self._bars.add_task(description, total=total, completed=done, unit=unit)

        try:
            yield advance if self._draw else lambda amount: None
        finally:
            with self._lock:
                if bar is not None:
                    self._bars.remove_task(bar)
                    if not self._bars.tasks:
                        self._bars.stop()
                        self._bars = None
