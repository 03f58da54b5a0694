"""Compiling never gives stale or wrong code, and survives signals and changes in Numba."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sketchkern
from sketchkern.runtime import selfcheck, sums
from sketchkern.runtime.jit import exact_jit, jit, sum_jit

HEAD = "from sketchkern.runtime.jit import jit\n"
CALLER = HEAD + "from sketchkern.helper import number\n@jit\ndef call():\n    return number()\n"
EMITTED = """
from numba import types
from numba.extending import intrinsic
from sketchkern.runtime.jit import jit
from sketchkern import plain

@intrinsic
def emitted(context):
    return types.int64(), lambda context, *_: context.get_constant(types.int64, plain.number())

@jit
def number():
    return emitted()
"""
HITS = "import atexit; atexit.register(lambda: print(len(caller.call.stats.cache_hits)))"


def helper(number):
    return HEAD + f"@jit\ndef number():\n    return {number}\n"


@pytest.fixture
def run(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "helper.py").write_text(helper(1))

    def run(before="", first=""):
        program = (
            f"{first}\nimport sketchkern; sketchkern.__path__.append({str(tmp_path)!r})\n"
            f"from sketchkern import caller, helper\n{before}\n"
            "print(caller.call(), helper.number())"
        )
        environment = os.environ | {"PYTHONPATH": str(Path(sketchkern.__file__).parents[1])}
        words = [sys.executable, "-B", "-c", program]
        done = subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    return run


def test_a_helper_that_changes_during_a_run(run):
    assert run(f"open('helper.py', 'w').write({helper(222)!r})") == ["1", "1"]
    assert run() == ["222", "222"]


def test_a_change_in_plain_python_that_an_intrinsic_calls(run, tmp_path):
    (tmp_path / "helper.py").write_text(EMITTED)
    for number in ("1", "222"):
        (tmp_path / "plain.py").write_text(f"def number():\n    return {number}\n")
        assert run() == [number, number]


def test_a_write_that_fails_after_the_index(run, tmp_path):
    assert run() == ["1", "1"]
    (tmp_path / "helper.py").write_text(helper(222))
    full_disk = (
        "from numba.core.caching import IndexDataCacheFile\n"
        "def fail(*_): raise OSError\n"
        "IndexDataCacheFile._save_data = fail"
    )
    assert run(first=full_disk) == run() == ["222", "222"]


@pytest.mark.parametrize(
    "change",
    [
        "import numba; numba.njit(lambda: 0)(); del caching.FunctionCache",  # once Numba has it
        "del caching.Cache._index_key",
        "caching.Cache.__init__ = lambda self, function, more: None",
        "caching.Cache._index_key = lambda self, sig, codegen, more: None",
        "caching.Cache.load_overload = caching.Cache.save_overload = lambda self: None",
        "del caching.IndexDataCacheFile._load_index",
    ],
)
def test_a_numba_with_other_cache_classes_compiles_without_a_cache(run, tmp_path, change):
    assert run(HITS, f"from numba.core import caching; {change}") == ["1", "1", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_failed_check_stops_every_run_and_a_warm_cache_needs_none(run):
    # The comparison fails just the same if it is NumPy's side that is off.
    wrong = "import numpy; numpy.log = numpy.arctan\n"
    refused = (
        "for _ in range(2):\n"
        "    try: caller.call()\n"
        "    except sketchkern.SketchkernError as error: print('log' in str(error))\n"
        "raise SystemExit"
    )
    assert run(wrong + refused) == run(wrong + refused) == ["True", "True"]
    assert run(HITS) == ["1", "1", "0"]
    assert run(wrong + HITS) == ["1", "1", "1"]


@pytest.mark.parametrize("wrong", [1.0, np.nan])
def test_the_check_names_the_function_and_a_remedy(wrong):
    def miscompiled(x, out):
        out[0] = wrong

    with pytest.raises(sketchkern.SketchkernError, match=r"compiles log wrongly.*NUMBA_CPU_NAME"):
        selfcheck.verify(miscompiled)


SIGNAL_IN_CALLBACKS = """
import signal, sys
signal.signal(signal.{name}, signal.default_int_handler)

def trace(frame, event, argument):
    if frame.f_code.co_name.startswith("_raw_object_cache"):  # LLVM calls these through ctypes
        signal.raise_signal(signal.{name})

sys.settrace(trace)
try:
    caller.call()
except KeyboardInterrupt:
    print("interrupted", signal.getsignal(signal.{name}) is signal.default_int_handler)
sys.settrace(None)
"""


def test_signals_wait_until_a_loop_is_compiled_or_loaded(run):
    for name in ("SIGINT", "SIGTERM"):  # the second run finds the cache that the first wrote
        assert run(SIGNAL_IN_CALLBACKS.format(name=name)) == ["interrupted", "True", "1", "1"]


@pytest.mark.numerical
@pytest.mark.parametrize(("outer", "inner"), [(jit, jit), (sum_jit, exact_jit)])
def test_operations_keep_their_order(outer, inner):
    @inner
    def rounded(x):
        return (x + 2.0**52) - 2.0**52

    assert outer(lambda x: rounded(x))(2.7) == 3


@pytest.mark.numerical
@pytest.mark.parametrize("size", [0, 3, 263])
def test_sums(size):
    a, b = np.random.default_rng(0).standard_normal((2, size))
    a = a.astype(np.float32)
    wide = a.astype(np.float64)
    found = sums.dot(a, b), sums.squared_norm(a), sums.squared_distance(a, b)
    np.testing.assert_allclose(found, [wide @ b, wide @ wide, (wide - b) @ (wide - b)], rtol=1e-12)


def test_emitted_code_is_kept_and_a_damaged_copy_is_passed_over(tmp_path, monkeypatch):
    from sketchkern.runtime import cache, native

    monkeypatch.setattr(cache, "_object_file", lambda key: tmp_path / str(hash(key)))
    saved, save = [], cache.save_object
    monkeypatch.setattr(cache, "save_object", lambda *what: saved.append(save(*what)))

    def stores(number):
        function, out = native.Function(1), bytearray(8)
        function.store(native.INDEX(number), function.arguments[0])
        function.compile()(np.frombuffer(out, np.int64))
        return int.from_bytes(out, sys.byteorder)

    assert ([stores(3), stores(3), stores(4)], len(saved)) == ([3, 3, 4], 2)
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-9])
    assert (stores(3), len(saved)) == (3, 3)
