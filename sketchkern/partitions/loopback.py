"""A cluster of worker processes on this machine. Run as a module, this file is one worker.

Dask's own process manager starts workers only once the scheduler is up, lets Ctrl-C reach them, and
waits for their tasks when it closes. These workers import while the scheduler starts, are killed at
the end, and clear their folder and exit by themselves if the parent dies.
"""

import asyncio
import importlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sketchkern.runtime.errors import ClusterError
from sketchkern.runtime.temporary import discard, temporary_path

HOST = "127.0.0.1"
START_SECONDS = 120
_CONFIG: dict[str, Any] = {
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # The scheduler stops with Ctrl-Z, and on waking would take its silent workers for dead.
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
}


def _stop(processes: list[subprocess.Popen]) -> None:
    for process in processes:
        process.kill()
    for process in processes:
        process.communicate()
    processes.clear()


@contextmanager
def _silence() -> Iterator[None]:
    log = logging.getLogger("distributed")
    before = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        log.setLevel(before)


def _await_workers(client: Any, processes: list[subprocess.Popen]) -> dict[str, int]:
    deadline = time.monotonic() + START_SECONDS
    while len(found := client.nthreads()) < len(processes):
        if any(process.poll() is not None for process in processes) or time.monotonic() > deadline:
            raise ClusterError("A worker process did not start. Ask for fewer with `workers`.")
        time.sleep(0.01)
    return found


@contextmanager
def loopback_client(n_workers: int) -> Iterator[tuple[Any, dict[str, int]]]:
    """Yield a client of ``n_workers`` new processes, and their threads by address.

    Nothing listens beyond the loopback.
    """
    with ExitStack() as stack:
        folder = stack.enter_context(temporary_path(tempfile.gettempdir()))
        os.mkdir(folder, 0o700)
        processes: list[subprocess.Popen] = []
        stack.callback(_stop, processes)
        for _ in range(n_workers):
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
            processes.append(process)
        import dask
        import distributed

        stack.enter_context(_silence())
        stack.enter_context(dask.config.set(_CONFIG | {"temporary-directory": folder}))
        scheduler = distributed.LocalCluster(
            n_workers=0,
            host=HOST,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{HOST}:0"},
            silence_logs=False,
        )
        address = stack.enter_context(scheduler).scheduler_address
        for process in processes:
            assert process.stdin is not None
            with suppress(BrokenPipeError):  # reported below
                process.stdin.write(f"{address}\n".encode())
        client = distributed.Client(address, set_as_default=False, direct_to_workers=True)
        stack.callback(client.close)
        stack.callback(_stop, processes)  # first, so that nothing waits for a running task
        yield client, _await_workers(client, processes)


def _exit_with_parent(folder: str) -> None:
    sys.stdin.read()
    discard(folder)
    os._exit(0)


async def _serve(folder: str) -> None:
    import dask
    import distributed

    logging.disable()
    dask.config.set(_CONFIG)
    for module in ("io.files", "features.choice"):  # with NumPy, SciPy and Numba
        importlib.import_module(f"sketchkern.{module}")
    if not (address := sys.stdin.readline().strip()):
        _exit_with_parent(folder)
    threading.Thread(target=_exit_with_parent, args=(folder,), daemon=True).start()
    async with distributed.Worker(
        address,
        nthreads=1,
        host=HOST,
        dashboard_address=f"{HOST}:0",
        memory_limit=0,
        local_directory=folder,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    asyncio.run(_serve(sys.argv[1]))
    os._exit(0)
