"""Sizes and budgets."""

import pytest

from sketchkern import MemoryBudgetError, SettingError
from sketchkern.runtime import memory


@pytest.mark.parametrize(
    ("size", "n_bytes"),
    [("4G", 4 << 30), ("512 mb", 512 << 20), ("1.5GiB", 3 << 29), (".5k", 512), ("1e9", 10**9),
     (2e9, 2 * 10**9), (77, 77)],
)  # fmt: skip
def test_sizes(size, n_bytes):
    assert memory.parse_size(size) == n_bytes


@pytest.mark.parametrize("size", ["", "0", "0.1", "-1G", "4X", "1,5G", "9" * 400, float("inf"), -5])
def test_meaningless_sizes(size):
    with pytest.raises(SettingError, match="such as"):
        memory.parse_size(size)


def test_sizes_as_people_write_them():
    shown = [memory.format_size(n) for n in (12, 999.9, 1536, 31 << 30, 5 << 40)]
    assert shown == ["12 bytes", "0.976 KB", "1.5 KB", "31 GB", "5.0 TB"]


def test_budgets_nest_and_refusals_name_the_remedy():
    with memory.use_memory("2M"):
        with memory.use_memory("1M"), memory.use_memory(None):
            memory.require(1 << 20, "It", "Lower it")
            with pytest.raises(MemoryBudgetError) as refusal:
                memory.require(3 << 20, "It", "Lower it")
        assert memory.budget() == 2 << 20
    assert str(refusal.value) == "It needs 3 MB and the budget is 1 MB. Lower it or raise memory."
