"""The tasks that run on a Dask worker.

What a worker holds is a recipe with its value cached beside it. If Dask spills or copies it, only
the recipe is written, and the value is computed again when it is next needed.
"""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import distributed

from sketchkern.runtime import memory, progress, threads
from sketchkern.runtime.errors import SketchkernError, SketchkernWarning, warn

LIMIT_SHARE = 0.5  # of a worker's memory limit; Dask spills at 70% of it and pauses at 80%

Limits = tuple[int | None, int | None]
"""The threads and the memory budget; None is the worker's own limit."""


class Held:
    """The lazy result of ``function(*arguments)``, where arguments may be held too."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._recipe, self._lock = (function, *arguments), threading.Lock()
        self._value: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, self._recipe

    def value(self) -> Any:
        with self._lock:
            if not self._value:
                function, *arguments = (_open(part) for part in self._recipe)
                self._value.append(function(*arguments))
        return self._value[0]


class Log(progress.Reporter):
    """The notes, warnings and progress of one task, to be shown by the client."""

    def __init__(self) -> None:
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._steps: dict[str, float] = {}

    def note(self, message: str) -> None:
        self._notes.append(message)

    @contextmanager
    def task(self, description: str, total: float | None, unit: str) -> Iterator[progress.Advance]:
        amounts: list[float] = []
        yield amounts.append
        self._steps[unit] = sum(amounts)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Collect what the block has to say."""
        with ExitStack() as stack:
            stack.enter_context(progress.reporting(self))
            for unit in ("rows", "bytes"):
                stack.enter_context(progress.task("", unit=unit))
            # Catching is process-wide, and a worker in the client's process has no need of it.
            if not distributed.get_worker().address.startswith("inproc"):
                stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("always", SketchkernWarning)
                warnings.showwarning = lambda text, *_, **__: self._warnings.append(
                    getattr(text, "text", str(text))
                )
            yield

    def replay(self) -> None:
        """Pass everything on to the reporter in force."""
        for message in self._notes:
            progress.note(message)
        for message in dict.fromkeys(self._warnings):
            warn(message)
        for unit, amount in self._steps.items():
            progress.advance(amount, unit)


def _open(thing: Any) -> Any:
    return thing.value() if isinstance(thing, Held) else thing


def _call(partition: Any, call: tuple[Callable[..., Any], tuple[Any, ...]], own: bytes) -> Any:
    return call[0](partition, *pickle.loads(own), *call[1])


@contextmanager
def _within(limits: Limits) -> Iterator[None]:
    worker = distributed.get_worker()
    own_memory = LIMIT_SHARE * (worker.memory_manager.memory_limit or 0) or None
    with (
        threads.use_threads(limits[0] or worker.state.nthreads),
        memory.use_memory(limits[1] or own_memory),
    ):
        yield


def receive(message: bytes) -> Held:
    """Hold what the client pickled."""
    return Held(pickle.loads, message)


def hold(partition: Any, call: Held, own: bytes) -> Held:
    """Hold the result of a call on a partition."""
    return Held(_call, partition, call, own)


def hold_pool(call: Held, own: bytes, *extracts: Any) -> Held:
    """Hold the result of a call on the extracts of all partitions."""
    return Held(_call, list(extracts), call, own)


def extract(partition: Any, call: bytes, limits: Limits) -> Any:
    """Return something of a partition as a plain value, which Dask can send to other workers."""
    with _within(limits):
        function, arguments = pickle.loads(call)
        return function(_open(partition), *arguments)


def answer_visit(partition: Any, guest: Any, call: Held, own: bytes, limits: Limits) -> Any:
    """Like :func:`answer`, on the pair of a partition and another's extract."""
    return answer(Held(lambda *pair: pair, partition, guest), call, own, limits)


def answer(
    partition: Any, call: Held, own: bytes, limits: Limits, after: Any = None
) -> bytes | SketchkernError:
    """Return the pickled result and log of a call, or its deliberate error.

    ``after`` is an earlier answer. Depending on it makes Dask run a worker's jobs in turn.
    """
    log = Log()
    try:
        with _within(limits), log.recording():
            result = _call(_open(partition), call.value(), own)
    except SketchkernError as error:
        return error
    return pickle.dumps((result, log), protocol=5)
