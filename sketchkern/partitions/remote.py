"""Partitions on the workers of a Dask cluster.

What a worker holds is a recipe with its value cached beside it. If the worker dies, or Dask moves
the partition, only the recipe travels and the value is computed again. Messages are pickled here
rather than by Dask, so that their size is known.
"""

import pickle
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import distributed

from sketchkern.partitions.base import Job, Partitions, Traffic, serialized_size
from sketchkern.partitions.cluster import Cluster
from sketchkern.runtime import memory, threads
from sketchkern.runtime.errors import ClusterError, SketchkernError

R = TypeVar("R")
Limits = tuple[int | None, int | None]


class _Held:
    """The lazy result of ``function(*arguments)``, where arguments may be held too."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._recipe, self._lock = (function, *arguments), threading.Lock()
        self._value: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return _Held, self._recipe

    def value(self) -> Any:
        with self._lock:
            if not self._value:
                function, *arguments = (_open(part) for part in self._recipe)
                self._value.append(function(*arguments))
        return self._value[0]


def _open(thing: Any) -> Any:
    return thing.value() if isinstance(thing, _Held) else thing


def _receive(message: bytes) -> _Held:
    return _Held(pickle.loads, message)


def _call(partition: Any, call: tuple[Callable[..., Any], tuple[Any, ...]], own: bytes) -> Any:
    return call[0](partition, *pickle.loads(own), *call[1])


def _hold_call(*arguments: Any) -> _Held:
    return _Held(_call, *arguments)


def _hold_pool(call: _Held, own: bytes, *extracts: Any) -> _Held:
    return _Held(_call, list(extracts), call, own)


@contextmanager
def _within(limits: Limits) -> Iterator[None]:
    worker = distributed.get_worker()
    own_memory = memory.DEFAULT_SHARE * (worker.memory_manager.memory_limit or 0) or None
    with (
        threads.use_threads(limits[0] or worker.state.nthreads),
        memory.use_memory(limits[1] or own_memory),
    ):
        yield


def _answer(partition: Any, call: _Held, own: bytes, limits: Limits) -> tuple[str, Any]:
    """Return this worker's address, and the pickled result or the deliberate error."""
    address = distributed.get_worker().address
    try:
        with _within(limits):
            return address, pickle.dumps(_call(_open(partition), call.value(), own), protocol=5)
    except SketchkernError as error:
        return address, error


def _extract(partition: Any, extract: Callable[..., Any], limits: Limits) -> Any:
    with _within(limits):
        return extract(_open(partition))


class Remote(Partitions):
    """Futures, each with the worker that should hold it."""

    def __init__(
        self, cluster: Cluster, futures: list[Any], homes: list[str], traffic: Traffic
    ) -> None:
        self._cluster, self._futures, self._homes = cluster, futures, homes
        self._limits = cluster.n_threads, cluster.memory
        self.count, self.traffic, self.n_workers = len(futures), traffic, len(set(homes))

    @classmethod
    def place(cls, cluster: Cluster, items: Sequence[Any]) -> "Remote":
        """Deal items to the workers. An item that is a future stays where it is."""
        workers = cluster.workers()
        placed = cls(cluster, [], [workers[i % len(workers)] for i in range(len(items))], Traffic())
        held = [item for item in items if isinstance(item, distributed.Future)]
        for _ in distributed.as_completed(held, loop=cluster.client.loop):
            pass
        where = cluster.client.who_has(held) if held else {}
        for i, item in enumerate(items):
            if isinstance(item, distributed.Future):
                placed._homes[i] = next(iter(where.get(item.key, ())), placed._homes[i])
            else:
                message = pickle.dumps(item, protocol=5)
                placed.traffic.add(len(message))
                item = placed._submit(placed._homes[i], _receive, message)
            placed._futures.append(item)
        placed.count = len(items)
        return placed

    def _submit(self, home: str, function: Callable[..., Any], *arguments: Any) -> Any:
        with warnings.catch_warnings():
            # Scattered data would be lost with its worker; data in a task is not.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._cluster.client.submit(
                function, *arguments, pure=False, workers=[home], allow_other_workers=True
            )

    def _broadcast(self, function: Callable[..., Any], shared: tuple[Any, ...]) -> tuple[Any, int]:
        message = pickle.dumps((function, shared), protocol=5)
        return self._submit(self._homes[0], _receive, message), len(message)

    def _own(self, arguments: tuple[Any, ...]) -> bytes:
        message = pickle.dumps(arguments, protocol=5)
        self.traffic.add(len(message))
        return message

    def _result(self, future: Any) -> Any:
        try:
            return future.result()
        except distributed.KilledWorker:
            raise ClusterError(
                "Workers died several times on the same task, most likely for lack of memory. "
                "Lower --memory, or add workers."
            ) from None
        except (distributed.client.FutureCancelledError, distributed.comm.CommClosedError):
            raise ClusterError("The Dask scheduler was lost. Restart it and run again.") from None
        except ImportError as error:
            raise ClusterError(f"{error}. Install this release on every worker.") from None

    def stream(self, function: Callable[..., R], jobs: Sequence[Job], *shared: Any) -> Iterator[R]:
        call, size = self._broadcast(function, shared)
        waiting, running, reached = deque(jobs), deque[Any](), set()
        while waiting or running:
            while waiting and len(running) < 2 * self.count:
                i, own = waiting.popleft()
                arguments = self._futures[i], call, self._own(own), self._limits
                running.append(self._submit(self._homes[i], _answer, *arguments))
            address, answer = self._result(running.popleft())
            if isinstance(answer, Exception):
                raise answer
            self.traffic.add(len(answer) + size * (address not in reached))
            reached.add(address)
            yield pickle.loads(answer)

    def derive(
        self, function: Callable[..., Any], *shared: Any, each: Sequence[Any] | None = None
    ) -> "Remote":
        call, size = self._broadcast(function, shared)
        self.traffic.add(size * len(set(self._homes)))
        futures = [
            self._submit(self._homes[i], _hold_call, self._futures[i], call, self._own(own))
            for i, own in self._jobs(each)
        ]
        return Remote(self._cluster, futures, self._homes, self.traffic)

    def pooled(
        self, extract: Callable[..., Any], function: Callable[..., Any], *shared: Any
    ) -> "Remote":
        """Give each worker the extracts of all partitions, and hold what it makes of them.

        The call is ``function(extracts, worker_number, n_workers, *shared)``. Extracts go from
        worker to worker, not through the client.
        """
        workers = self._cluster.workers()
        call, size = self._broadcast(function, shared)
        extracts = [
            self._submit(home, _extract, future, extract, self._limits)
            for home, future in zip(self._homes, self._futures, strict=True)
        ]
        sizes = [
            self._submit(h, serialized_size, e) for h, e in zip(self._homes, extracts, strict=True)
        ]
        self.traffic.add(size * len(workers) + sum(map(self._result, sizes)) * (len(workers) - 1))
        futures = [
            self._submit(home, _hold_pool, call, self._own((i, len(workers))), *extracts)
            for i, home in enumerate(workers)
        ]
        return Remote(self._cluster, futures, workers, self.traffic)
