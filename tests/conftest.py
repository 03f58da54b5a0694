import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def real_data():
    """The folder of real data sets. Tests that need it are skipped without it."""
    folder = os.environ.get("SKETCHKERN_DATA")
    if not folder:
        pytest.skip("SKETCHKERN_DATA is not set")
    return Path(folder)
