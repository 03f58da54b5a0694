"""The thread pool, and fitted models under threads and ``fork``."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sketchkern import SettingError
from sketchkern.runtime import memory, threads
from tests.saved_models.make import FOLDER, X, output


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("count", [1, 2, 7])
def test_results_come_in_order(count):
    with threads.use_threads(count):
        assert threads.run(lambda i: i * i, range(200)) == [i * i for i in range(200)]
        assert threads.run(str, []) == []


def test_the_earliest_error_is_raised_even_if_it_happens_last():
    later_failed = threading.Event()

    def fail(item):
        if item == 0:
            assert later_failed.wait(60)
        later_failed.set()
        raise KeyError(item)

    with threads.use_threads(2), pytest.raises(KeyError, match=r"^0$"):
        threads.run(fail, range(50))


def test_nested_calls_stay_on_their_thread_and_see_the_budget():
    together = threading.Barrier(3, timeout=60)

    def outer(_):
        together.wait()
        inner = threads.run(lambda _: threading.get_ident(), range(9))
        return set(inner) == {threading.get_ident()}, memory.budget()

    with threads.use_threads(3), memory.use_memory("1K"):
        assert threads.run(outer, range(3)) == [(True, 1024)] * 3
        assert threads.thread_count() == 3


def test_blas_is_serial_inside_and_restored_after_an_error():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with threads.use_threads(2):
            assert threads.run(lambda _: blas_threads(), range(2)) == [{1}] * 2
            assert blas_threads() == {1}
        with pytest.raises(ZeroDivisionError), threads.use_threads(2):
            threads.run(lambda i: 1 / i, range(4))
        assert blas_threads() == before

        first, second = threads.serial_blas(), threads.serial_blas()  # as two threads overlap
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert blas_threads() == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_the_number_of_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads.thread_count() == 1
    for count in (0, 1.5, 10**6):
        with pytest.raises(SettingError, match="threads"), threads.use_threads(count):
            pass


@pytest.mark.parametrize("length", [0, 1, 31, 1000])
def test_spans_cover_the_range_once(length):
    with threads.use_threads(3):
        for spans in (threads.spans(length, 64), threads.even_spans(length, 64, 8)):
            assert [i for span in spans for i in range(length)[span]] == list(range(length))
            assert all(0 < span.stop - span.start <= 64 for span in spans)


@pytest.mark.parametrize("path", sorted(FOLDER.glob("v1/*.model")), ids=lambda path: path.stem)
def test_one_model_from_several_threads(path):
    from sketchkern import load

    blocks = [np.tile(X, (10, 1)) * (1 + i / 10) for i in range(4)] * 3
    expected, fresh = [output(load(path), rows) for rows in blocks[:4]] * 3, load(path)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda rows: output(fresh, rows), blocks))
    np.testing.assert_allclose(found, expected, atol=1e-10)


AFTER_FORK = """
import os, signal, numpy as np, sketchkern as sk
X = np.random.default_rng(0).normal(size=(600, 4))
def work():
    ridge = sk.KernelRidge(n_threads=2).fit(X, X[:, 0])
    return np.c_[ridge.predict(X), sketch.transform(X)]
sketch = sk.TensorSketch(64, 3, n_threads=2).fit(X)
expected = work()
if not os.fork():
    signal.alarm(120)
    os._exit(0 if np.allclose(work(), expected) else 1)
assert os.wait()[1] == 0 and np.allclose(work(), expected)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a safe fork")
def test_use_after_fork():
    subprocess.run([sys.executable, "-c", AFTER_FORK], check=True)
