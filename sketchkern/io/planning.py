"""Dividing files among workers."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sketchkern.io.inputs import open_input
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Shard, whole_file
from sketchkern.runtime.checks import check_count
from sketchkern.runtime.errors import DataError

MOST_PARTITIONS = 10_000


def _can_cut(shard: Shard) -> bool:
    if not shard.size:
        return False
    with open_input(shard, ReadOptions()) as source:
        return source.plain and source.format == "svmlight"


def plan_shards(paths: Iterable[Any], count: int) -> list[list[Shard]]:
    """Divide files into ``count`` lists of shards, in row order and of about equal bytes.

    Only plain svmlight text is cut; any other file goes whole, so a list may be empty.
    """
    count = check_count("n_partitions", count, high=MOST_PARTITIONS)
    files = [whole_file(path) for path in paths]
    if sum(file.path == "-" and file.file is None for file in files) > 1:
        raise DataError("Standard input can be read only once. Give - once.")
    total = max(1, sum(file.size or 0 for file in files))
    plan: list[list[Shard]] = [[] for _ in range(count)]
    offset = 0
    for file in files:
        size = file.size or 0
        first, last = offset * count // total, (offset + size - 1) * count // total
        if first < last and _can_cut(file):
            for part in range(first, last + 1):
                start = max(0, -(-part * total // count) - offset)
                stop = min(size, -(-(part + 1) * total // count) - offset)
                if start < stop:
                    plan[part].append(replace(file, start=start, stop=stop, size=stop - start))
        else:
            plan[min(count - 1, (offset + size // 2) * count // total)].append(file)
        offset += size
    return plan
