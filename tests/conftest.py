import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# Everything under these is `numerical`. Elsewhere, mark a test or a module by hand.
NUMERICAL = [
    Path(__file__).parent / name
    for name in (
        "kernels",
        "sketches",
        "io/test_numbers.py",
        "features/test_random_maps.py",
        "linalg",
    )
]


def pytest_configure(config):
    config.addinivalue_line("markers", "numerical: `make test-cpus` runs it for other processors")


def pytest_itemcollected(item):
    if any(item.path.is_relative_to(path) for path in NUMERICAL):
        item.add_marker("numerical")


@pytest.fixture
def real_data():
    """The folder of real data sets. Tests that need it are skipped without it."""
    folder = os.environ.get("SKETCHKERN_DATA")
    if not folder:
        pytest.skip("SKETCHKERN_DATA is not set")
    return Path(folder)
