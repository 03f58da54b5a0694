"""Limits on BLAS when threads overlap, whether a limit binds the process or one thread."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import ThreadpoolController, threadpool_limits

from sketchkern.runtime import blas_threads, threads


class Library:
    filepath = "a library"

    def __init__(self, state):
        self._state = state

    @property
    def num_threads(self):
        return getattr(self._state, "count", 8)

    def set_num_threads(self, count):
        self._state.count = count


@pytest.fixture(params=["installed", "process", "thread"])
def libraries(request, monkeypatch):
    if request.param == "installed":
        found = ThreadpoolController().select(user_api="blas").lib_controllers
        if not found:
            pytest.skip("this BLAS cannot be limited")
        with threadpool_limits(2, "blas"):
            yield found
        return
    found = [Library(threading.local() if request.param == "thread" else SimpleNamespace())]
    monkeypatch.setattr(blas_threads, "_libraries", lambda *_: found)
    monkeypatch.setattr(blas_threads, "_process", blas_threads._Process())
    yield found


def counts(libraries):
    return {library.num_threads for library in libraries}


@pytest.mark.parametrize("last", ["here", "there"])
def test_overlapping_threads_each_get_their_count_back(libraries, last):
    with ThreadPoolExecutor(1) as pool:
        on = {"here": lambda f, *a: f(*a), "there": lambda f, *a: pool.submit(f, *a).result()}
        before = {name: call(counts, libraries) for name, call in on.items()}
        holds = {name: threads.serial_blas() for name in on}
        for name, call in on.items():
            call(holds[name].__enter__)
        for name in sorted(on, key=last.__eq__):
            assert on[name](counts, libraries) == {1}
            on[name](holds[name].__exit__, None, None, None)
        assert {name: call(counts, libraries) for name, call in on.items()} == before


def test_every_thread_of_the_pool_is_limited(libraries):
    together, before = threading.Barrier(3, timeout=60), counts(libraries)

    def look(_):
        together.wait()
        return counts(libraries)

    with threads.use_threads(3):
        assert threads.run(look, range(3)) == [{1}] * 3
    assert counts(libraries) == before


def test_other_threads_can_set_limits_afterwards(libraries):
    def choose():
        before = [library.num_threads for library in libraries]
        for library in libraries:
            library.set_num_threads(1)
        found = counts(libraries)
        for library, count in zip(libraries, before, strict=True):
            library.set_num_threads(count)
        return found

    with threads.serial_blas():
        pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(choose).result() == {1}


def test_a_count_chosen_meanwhile_is_kept(libraries):
    with threads.serial_blas():
        for library in libraries:
            library.set_num_threads(3)
        chosen = counts(libraries)
    assert counts(libraries) == chosen
