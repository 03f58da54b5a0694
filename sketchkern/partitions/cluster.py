"""Starting a local Dask cluster, or reaching an existing one."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from sketchkern.runtime import memory, threads
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import ClusterError

CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Cluster:
    """A client, and the threads and memory for each worker; None means the worker's own limits."""

    client: Any
    n_threads: int | None = None
    memory: int | None = None

    def workers(self) -> list[str]:
        """Return the workers' addresses, waiting a little for the first."""
        try:
            self.client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            address = self.client.scheduler.address
            raise ClusterError(
                f"The scheduler at {address} has no workers. Start one with: dask worker {address}"
            ) from None
        return sorted(self.client.nthreads())


@contextmanager
def open_cluster(
    client: Any = None,
    n_workers: int | None = None,
    n_threads: int | None = None,
    size: str | float | None = None,
) -> Iterator[Cluster | None]:
    """Yield a cluster, or None if neither ``client`` nor ``n_workers`` is given.

    ``client`` is a ``distributed.Client``, which stays open, or a scheduler's address.
    ``n_workers`` starts that many processes on loopback, which share this machine's cores and
    memory unless ``n_threads`` and ``size`` say what each may use.
    """
    if client is None and n_workers is None:
        yield None
        return
    try:
        import dask
        import distributed
    except ImportError:
        raise ClusterError(
            'A cluster needs Dask. In the sketchkern checkout, run: pip install ".[dask]"'
        ) from None
    budget = None if size is None else memory.parse_size(size)
    with ExitStack() as stack:
        if n_workers is not None:
            check_count("The number of workers", n_workers, high=1024)
            n_threads = n_threads or max(1, threads.thread_count() // n_workers)
            budget = budget or memory.budget() // n_workers
            quiet = {
                "distributed.scheduler.work-stealing": False,
                "distributed.worker.profile.enabled": False,
            }
            stack.enter_context(dask.config.set(quiet))
            client = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=n_workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            )
        if not isinstance(client, distributed.Client):
            try:
                opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise ClusterError(
                    f"Cannot reach a Dask scheduler at {client} ({error}). Check the address, "
                    "such as tcp://HOST:8786, or start one with: dask scheduler"
                ) from None
            client = stack.enter_context(opened)
        yield Cluster(client, n_threads, budget)
