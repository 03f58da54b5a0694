"""The frame around every command: resources, signals, errors, exit status and the report."""

import functools
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

import click

from sketchkern.io import compression
from sketchkern.runtime.errors import SketchkernError
from sketchkern_cli.flag_names import in_flags
from sketchkern_cli.report import Report, print_report
from sketchkern_cli.terminal import Terminal, plain

if TYPE_CHECKING:
    from sketchkern_cli.run import Run


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C so that checkpoints are saved and temporary files removed."""


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """Return the status with which a shell reports this signal."""
    return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)


@contextmanager
def _sigterm_raises() -> Iterator[None]:
    def terminate(number: int, frame: Any) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _drop_unwritable_output() -> None:
    """Keep Python's last flush from failing again on a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _execute(function: Callable[["Run"], Report], options: dict[str, Any]) -> int:
    start = time.perf_counter()
    if lack := compression.lack("gzip"):
        raise SketchkernError(f"SciPy and Numba cannot load: {lack}. Install a complete Python.")
    from sketchkern.io.output import writing
    from sketchkern.runtime import memory, progress, threads
    from sketchkern_cli.run import Run

    terminal = Terminal(options.get("quiet", False), sys.stderr.isatty())
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: terminal.say(
            f"Warning: {in_flags(message)}"
        )
        stack.enter_context(progress.reporting(terminal))
        stack.enter_context(threads.use_threads(options.get("n_threads")))
        stack.enter_context(memory.use_memory(options.get("memory")))
        run = Run(options, stack)
        report = function(run) | run.traffic()
    report["seconds"] = time.perf_counter() - start
    if "command" in report:  # last, where it is easy to copy
        report["command"] = report.pop("command")
    if not (run.stdout_taken and options.get("quiet")):
        with writing("standard output"):
            print_report(report, options.get("json", False), run.stdout_taken)
    return run.status


def job(function: Callable[["Run"], Report]) -> Callable[..., None]:
    """Turn a function from a run to its report into a click callback."""

    @functools.wraps(function)
    def callback(**options: Any) -> None:
        try:
            with _sigterm_raises():
                status = _execute(function, options)
        except BrokenPipeError:  # the reader has what it wanted
            status = 141
        except KeyboardInterrupt as interrupt:
            click.echo("Interrupted.", err=True)
            status = exit_status(interrupt)
        except (SketchkernError, OSError) as error:
            click.echo(plain(in_flags(error)), err=True)
            status = 1
        except MemoryError:
            click.echo(
                "Out of memory. Lower --components, or set --memory to what is free.", err=True
            )
            status = 1
        if status:
            _drop_unwritable_output()
            raise click.exceptions.Exit(status)

    return callback
