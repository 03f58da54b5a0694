"""Every benchmark runs once at a tiny size, so that none rots. No time is asserted."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EACH_ASV_BENCHMARK = """
import inspect, itertools, math
from asv_bench.benchmarks import kernels, methods, reading

count = 0
for module in (kernels, methods, reading):
    for name, suite in inspect.getmembers(module, inspect.isclass):
        if hasattr(suite, "params") and not name.startswith("_"):
            for params in itertools.product(*suite.params):
                benchmark = suite()
                benchmark.setup(*params)
                for method in dir(suite):
                    if method.startswith(("time_", "peakmem_", "track_")):
                        result = getattr(benchmark, method)(*params)
                        assert not method.startswith("track_") or math.isfinite(result)
                        count += 1
print(count)
"""


def run_tiny(*words):
    environment = os.environ | {"SKETCHKERN_BENCH_TINY": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, *words], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_the_asv_suite():
    done = run_tiny("-c", EACH_ASV_BENCHMARK)
    assert int(done.stdout) > 300
    assert "Using generated data" in done.stderr


@pytest.mark.parametrize(
    ("module", "rows"),
    [("peers", 50), ("papers", 100), ("races", 20), ("floors", 25), ("scale", 10)],
)
def test_the_tables(module, rows):
    lines = run_tiny("-m", f"asv_bench.{module}").stdout.splitlines()
    assert sum(line.startswith("| ") for line in lines) >= rows
    assert not any(" nan" in line for line in lines)
