"""The frame around every command: resources, signals, errors, exit status and the report."""

import _thread
import functools
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from sketchkern.io import compression
from sketchkern.methods.settings import defaults
from sketchkern.runtime.errors import SketchkernError
from sketchkern_cli.arguments import Arguments
from sketchkern_cli.flag_names import in_flags
from sketchkern_cli.report import Report, print_report
from sketchkern_cli.sections import Sectioned
from sketchkern_cli.terminal import Terminal, plain

_OUT_OF_MEMORY = "Out of memory. Lower `n_components`, or set `memory` to what is free."


class Run(Arguments):
    """One run of a command: its flags, ``read`` and ``write`` for its files, and its ``status``."""

    def __init__(self, stack: ExitStack) -> None:
        from sketchkern_cli.reading import Reader
        from sketchkern_cli.writing import Writer

        super().__init__()
        self.read, self.write, self.status = Reader(self, stack), Writer(self), 0


Job = Callable[[Run], Report]


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C so that checkpoints are saved and temporary files removed."""


def exit_status(interrupt: KeyboardInterrupt) -> int:
    """Return the status with which a shell reports this signal."""
    return 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)


@contextmanager
def _signals_raise() -> Iterator[None]:
    """Python drops what a handler raises inside a finalizer, so such a signal is sent again."""

    def terminate(number: int, frame: Any) -> None:
        raise Terminated

    def dropped(event: Any) -> None:
        if isinstance(event.exc_value, KeyboardInterrupt):
            number = exit_status(event.exc_value) - 128
            threading.Timer(0.05, _thread.interrupt_main, [number]).start()
        else:
            hook(event)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before, hook = signal.signal(signal.SIGTERM, terminate), sys.unraisablehook
    sys.unraisablehook = dropped
    try:
        yield
    finally:
        sys.unraisablehook = hook
        signal.signal(signal.SIGTERM, before)


def _drop_unwritable_output() -> None:
    """Keep Python's last flush from failing again on a closed pipe or a full disk."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _execute(function: Job, options: dict[str, Any]) -> int:
    start = time.perf_counter()
    if lack := compression.lack("gzip"):
        raise SketchkernError(f"SciPy and Numba cannot load: {lack}. Install a complete Python.")
    from sketchkern.io.output import writing
    from sketchkern.runtime import memory, progress, threads

    terminal = Terminal(options.get("quiet", False), sys.stderr.isatty())
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: terminal.warn(message)
        stack.enter_context(progress.reporting(terminal))
        stack.enter_context(threads.use_threads(options.get("n_threads")))
        stack.enter_context(memory.use_memory(options.get("memory")))
        run = Run(stack)
        report = function(run) | run.read.traffic()
    report["seconds"] = time.perf_counter() - start
    if "command" in report:  # last, where it is easy to copy
        report["command"] = report.pop("command")
    if not (run.write.stdout_taken and options.get("quiet")):
        with writing("standard output"):
            print_report(report, options.get("json", False), run.write.stdout_taken)
    return run.status


def _call(function: Job, **options: Any) -> None:
    try:
        with _signals_raise():
            status = _execute(function, options)
    except BrokenPipeError:  # the reader has what it wanted
        status = 141
    except KeyboardInterrupt as interrupt:
        click.echo("Interrupted.", err=True)
        status = exit_status(interrupt)
    except (SketchkernError, OSError, MemoryError) as error:
        explained = isinstance(error, SketchkernError | OSError)
        click.echo(plain(in_flags(error if explained else _OUT_OF_MEMORY)), err=True)
        status = 1
    if status:
        _drop_unwritable_output()
        raise click.exceptions.Exit(status)


def command(*settings: type) -> Callable[[Job], click.Command]:
    """Make a command of a job. Flags take their defaults from the fields of ``settings``."""
    known = {k: v for kind in settings for k, v in defaults(kind).items() if v is not None}
    typed = {k: ",".join(f"{x:g}" for x in v) for k, v in known.items() if isinstance(v, tuple)}

    def decorate(function: Job) -> click.Command:
        made = click.command(cls=Sectioned, context_settings={"default_map": known | typed})(
            function
        )
        made.callback = functools.partial(_call, function)
        return made

    return decorate
