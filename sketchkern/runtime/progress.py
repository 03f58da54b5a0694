"""Notes and progress. The library only logs; the command installs a reporter that draws."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sketchkern.runtime.errors import spell

Advance = Callable[[float], None]


class Reporter:
    """Receives what a run has to say. This one sends notes to the ``sketchkern`` logger."""

    def note(self, message: str) -> None:
        """Record a choice that the run made."""
        logging.getLogger("sketchkern").info(spell(message))

    def compiling(self) -> None:
        """Called before each loop that has to be compiled."""

    @contextmanager
    def task(self, description: str, total: float | None, unit: str) -> Iterator[Advance]:
        """Open a piece of long work and yield a thread-safe function that advances it."""
        yield lambda amount: None


_reporter: ContextVar[Reporter] = ContextVar("reporter", default=Reporter())  # noqa: B039
_advance: ContextVar[dict[str, Advance]] = ContextVar("advance")
_quiet = ContextVar("quiet", default=False)


@contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    """Send notes and progress to ``reporter`` inside the block."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop the notes of the block, which is a step of something larger."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def note(message: str) -> None:
    """Say what the run chose, and why."""
    if not _quiet.get():
        _reporter.get().note(message)


def compiling() -> None:
    """Say that a loop is about to be compiled."""
    _reporter.get().compiling()


@contextmanager
def task(description: str, total: float | None = None, unit: str = "rows") -> Iterator[None]:
    """Show long work; :func:`advance` moves the innermost task that counts the same unit."""
    with _reporter.get().task(description, total, unit) as step:
        token = _advance.set({**_advance.get({}), unit: step})
        try:
            yield
        finally:
            _advance.reset(token)


def advance(amount: float, unit: str = "rows") -> None:
    """Count finished work. Without an open task in that unit, this does nothing."""
    step = _advance.get({}).get(unit)
    if step is not None:
        step(amount)
