"""Dask tasks that stay on one worker for as long as it lives.

Dask lets an idle worker steal a task with ``allow_other_workers``, and the thief would have to read
the partition again. Without that option, a task waits for ever once its worker is dead. So tasks
are restricted strictly, and the client submits them again elsewhere when their worker has gone.
"""

import asyncio
import concurrent.futures
import pickle
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import distributed

from sketchkern.partitions.base import Traffic
from sketchkern.partitions.cluster import Cluster
from sketchkern.partitions.worker import Limits
from sketchkern.runtime import progress
from sketchkern.runtime.errors import ClusterError

POLL_SECONDS = 0.5
RESTART_SECONDS = 30  # the wait for a new worker when the last one has died
MAX_MOVES = 3


@dataclass(eq=False)
class Home:
    """Where some partitions are now, and how often they have moved since they last answered.

    The limits move with them, since the number of threads decides the order of sums.
    """

    address: str
    limits: Limits
    moves: int = 0


@dataclass(frozen=True)
class Message:
    """An argument that is pickled here rather than by Dask, so that its size is known."""

    value: Any


class Task:
    """A call at a home. Its arguments may be messages, other tasks, futures or small values."""

    def __init__(self, home: Home, function: Callable[..., Any], *arguments: Any) -> None:
        self.home, self.function, self.arguments = home, function, arguments
        self.future: Any = None
        self.inputs: list[str] = []  # the keys of the tasks' futures with which it was submitted
        self.address: str | None = None


class Dispatcher:
    """Submits the tasks of one data set, counts their messages, and replaces dead workers."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster, self.traffic = cluster, Traffic()
        self._homes: dict[str, Home] = {}

    def home(self, address: str) -> Home:
        """Return the home that began on this worker, wherever it is now."""
        cluster = self.cluster
        limits = cluster.n_threads or cluster.roster.get(address), cluster.memory
        return self._homes.setdefault(address, Home(address, limits))

    def _sent(self, argument: Any) -> Any:
        if isinstance(argument, Message):
            argument = pickle.dumps(argument.value, protocol=5)
            self.traffic.add(len(argument))
        return argument.future if isinstance(argument, Task) else argument

    def start(self, task: Task, after: Task | None = None) -> Task:
        """Submit the task and those that it needs, unless they are done or on their way.

        The result of ``after``, a started task, is passed as a last argument.
        """
        in_place = task.address == task.home.address
        if in_place and task.future.done():
            return task
        inputs = [self.start(a).future.key for a in task.arguments if isinstance(a, Task)]
        if not in_place or inputs != task.inputs:
            if self.cluster.client.status != "running":
                raise _lost()
            with warnings.catch_warnings():
                # Scattered data would be lost with its worker; data in a task is not.
                warnings.filterwarnings("ignore", "Sending large graph")
                task.future = self.cluster.client.submit(
                    task.function,
                    *map(self._sent, task.arguments),
                    *([after.future] if after else []),
                    pure=False,
                    workers=[task.home.address],
                )
            task.inputs, task.address = inputs, task.home.address
        return task

    def _rehouse(self) -> bool:
        """Move each dead worker's partitions to the least loaded one, and tell if any moved."""
        live = sorted(self.cluster.live_workers(RESTART_SECONDS))
        lost = [home for home in self._homes.values() if home.address not in live]
        for home in lost:
            if home.moves >= MAX_MOVES:
                raise _keeps_dying()
            load = Counter(other.address for other in self._homes.values())
            address = min(live, key=load.__getitem__)
            progress.note(f"The worker at {home.address} is gone; {address} takes over its rows.")
            home.address, home.moves = address, home.moves + 1
        return bool(lost)

    def _fetch(self, task: Task) -> Any:
        """Wait for the result, or return None if workers were lost meanwhile."""
        client, future = self.cluster.client, self.start(task).future
        # A timeout on Future.result would abort a long transfer rather than just the wait.
        # Errors are skipped here, since a cancelled gather that raises them logs a traceback.
        gathering = client.gather([future], errors="skip", asynchronous=True)
        fetch = asyncio.run_coroutine_threadsafe(gathering, client.loop.asyncio_loop)
        try:
            while not concurrent.futures.wait([fetch], POLL_SECONDS).done:
                if self._rehouse():
                    return None
            return found[0] if (found := fetch.result()) else future.result()
        finally:
            fetch.cancel()

    def result(self, task: Task) -> Any:
        """Return the task's result, which must not be None."""
        try:
            while (result := self._fetch(task)) is None:
                pass
        except distributed.KilledWorker:
            raise _keeps_dying() from None
        except (concurrent.futures.CancelledError, OSError) as error:
            if task.future is not None and task.future.status == "error":
                raise  # the task's own
            raise _lost() from error
        except ImportError as error:
            raise ClusterError(f"{error}. Install this release on every worker.") from None
        task.home.moves = 0
        return result


def _lost() -> ClusterError:
    return ClusterError(
        "The Dask scheduler, or data scattered to a worker, was lost. "
        "Check the cluster and run again."
    )


def _keeps_dying() -> ClusterError:
    return ClusterError(
        "Workers died several times on the same task, most likely for lack of memory. "
        "Lower `memory`, or add workers."
    )
