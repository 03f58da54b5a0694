"""Starting a local Dask cluster, or reaching an existing one."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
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
    is_own: bool = False  # started for this run, so no other worker will join
    roster: dict[str, int] = field(default_factory=dict)  # the first workers' threads, by address

    def workers(self) -> list[str]:
        """Return the addresses of the workers with which the run began, dead or alive.

        Work is cut up by these alone, so that one that leaves or joins changes no result.
        """
        if not self.roster:
            self.roster.update(self.live_workers(CONNECT_SECONDS))
        return sorted(self.roster)

    def live_workers(self, patience: float) -> dict[str, int]:
        """Return each worker's threads, waiting ``patience`` seconds for a first one to join."""
        deadline = time.monotonic() + patience
        while not (found := self.client.nthreads()):
            if self.is_own:
                raise ClusterError(
                    "Every worker has died, most likely for lack of memory. Lower `memory`."
                )
            if time.monotonic() > deadline:
                address = self.client.scheduler.address
                raise ClusterError(
                    f"The scheduler at {address} has no workers. "
                    f"Start one with: dask worker {address}"
                )
            time.sleep(0.1)
        return found


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    import distributed

    if isinstance(client, distributed.Client):
        if client.status != "running":
            raise ClusterError(f"The Dask client is {client.status}. Connect a new one.")
        yield client
        return
    try:
        opened = distributed.Client(client, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(
            f"Cannot reach a Dask scheduler at {client} ({error}). Check the address, "
            "such as tcp://HOST:8786, or start one with: dask scheduler"
        ) from None
    with closing(opened):
        yield opened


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
    if not (find_spec("dask") and find_spec("distributed")):
        raise ClusterError('A cluster needs Dask. Run: pip install "dask[array,distributed]"')
    budget = None if size is None else memory.parse_size(size)
    if n_workers is None:
        with _connected(client) as opened:
            yield Cluster(opened, n_threads, budget)
        return
    from sketchkern.partitions.loopback import loopback_client

    check_count("workers", n_workers, high=1024)
    n_threads = n_threads or max(1, threads.thread_count() // n_workers)
    budget = budget or max(1, memory.budget() // n_workers)
    with loopback_client(n_workers) as (opened, roster):
        yield Cluster(opened, n_threads, budget, is_own=True, roster=roster)
