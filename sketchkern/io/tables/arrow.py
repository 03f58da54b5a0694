"""Arrow's tables as sheets, and Parquet and Feather files as data.

Values are taken from buffers and tensors: ``to_numpy`` would import pandas, which is slow to load.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchkern.data.cells import clean
from sketchkern.data.columns import Column, Sheet, Text
from sketchkern.data.rows import Array
from sketchkern.io.inputs import Input, loading
from sketchkern.io.shards import Place
from sketchkern.io.streams import check_growth
from sketchkern.io.tables.base import CHUNK_ROWS, Heading, Opened, Wanted, check_columns
from sketchkern.runtime import blocking, memory, progress
from sketchkern.runtime.errors import DataError


def _matrix(batch: Any) -> Array:
    return np.ascontiguousarray(batch.to_tensor(null_to_nan=True), np.float64)


def _floats(array: Any) -> Array:
    return _matrix(pa.RecordBatch.from_arrays([array], ["values"]))[:, 0]


def _is_number(kind: Any) -> bool:
    return bool(pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64()))


def _column(array: Any, exact: bool) -> Column:
    kind = array.type
    if _is_number(kind) and not (exact and pa.types.is_integer(kind)):
        return _floats(array).astype(np.float32 if kind == pa.float32() else np.float64, copy=False)
    if pa.types.is_floating(kind) or (pa.types.is_decimal(kind) and not exact):
        return _floats(array.cast(pa.float64()))
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        unit = getattr(kind, "unit", "D" if kind == pa.date32() else "ms")
        ticks = _floats(array.view(pa.int32() if unit == "D" else pa.int64()))
        ticks = np.where(np.isnan(ticks), -(2.0**63), ticks).astype(np.int64)
        return ticks.view(f"{'m' if pa.types.is_duration(kind) else 'M'}8[{unit}]")
    if pa.types.is_null(kind) or pa.types.is_nested(kind):
        return np.full(len(array), np.nan)
    if not pa.types.is_dictionary(kind):
        array = array.dictionary_encode()
    levels = ["" if level is None else clean(str(level)) for level in array.dictionary.to_pylist()]
    codes = _floats(array.indices)
    return Text([*levels, ""], np.where(np.isnan(codes), len(levels), codes).astype(np.intp))


def to_sheet(batch: Any, places: list[int], wanted: Wanted) -> Sheet:
    """Convert a record batch whose columns stood at ``places``."""
    slots, kinds = {place: slot for slot, place in enumerate(places)}, batch.schema.types
    usable = {kind: _is_number(kind) for kind in set(kinds)}
    numeric = [j for j in wanted.together if j not in wanted.text and usable[kinds[slots[j]]]]
    if not batch.num_rows:
        return Sheet(np.empty((0, 0)))
    numbers = np.empty((batch.num_rows, 0))
    if numeric:
        numbers = _matrix(batch.select([slots[j] for j in numeric]))
    rest = {*wanted.together, *wanted.apart}.difference(numeric)
    others = {j: _column(batch.column(slots[j]), j in wanted.text) for j in sorted(rest)}
    return Sheet(numbers, numeric, others)


@dataclass(frozen=True)
class _Batch:
    batch: Any
    place: Place

    def read(self, wanted: Wanted) -> Sheet:
        with loading(self.place.name, "Arrow"):
            self.batch.validate(full=True)
            return to_sheet(self.batch, list(range(self.batch.num_columns)), wanted)

    def where(self, row: int) -> Place:
        return self.place.after(row)


def _parquet(file: Any, name: str) -> tuple[Any, Iterator[Any]]:
    import pyarrow.parquet

    reader = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
    facts = reader.metadata
    groups = [facts.row_group(i) for i in range(facts.num_row_groups)]
    row_bytes = max((g.total_byte_size / max(1, g.num_rows) for g in groups), default=0)
    memory.require(16 * row_bytes, f"A single row of {name}", "Use fewer columns")
    size = _batch_rows(max(row_bytes, 8 * facts.num_columns))
    return reader.schema_arrow, reader.iter_batches(size, use_threads=False)


def _feather(file: Any, is_stream: bool) -> tuple[Any, Iterator[Any]]:
    options = pa.ipc.IpcReadOptions(use_threads=False)
    if is_stream:
        reader = pa.ipc.open_stream(file, options=options)
        return reader.schema, iter(reader)
    reader = pa.ipc.open_file(file, options=options)
    return reader.schema, map(reader.get_batch, range(reader.num_record_batches))


def _batch_rows(row_bytes: float) -> int:
    return blocking.block_rows(row_bytes, CHUNK_ROWS, 1 / 8, blocking.BLOCK_BYTES // 8)


def open_arrow(source: Input) -> Opened:
    """Open a Parquet or Feather file. An index that pandas stored is not data."""
    name, file, place = source.shard.name, source.whole(), source.place
    n_bytes = file.seek(0, 2)
    file.seek(0)
    with loading(name, source.format):
        if source.format == "parquet":
            schema, batches = _parquet(file, name)
        else:
            schema, batches = _feather(file, source.format == "arrow")
        names = [clean(column) for column in schema.names]
    check_columns(len(names), place)
    if not (columns := [j for j, n in enumerate(names) if not n.startswith("__index_level_")]):
        raise DataError(f"{name}:1: the table has no columns")
    declared = frozenset(j for j, kind in enumerate(schema.types) if pa.types.is_dictionary(kind))

    def chunks() -> Iterator[_Batch]:
        n_rows, size = 0, _batch_rows(8 * len(names))
        with loading(name, source.format):
            for batch in batches:
                for start in range(0, batch.num_rows, size):
                    yield _Batch(batch.slice(start, size), place.after(n_rows + start))
                n_rows += batch.num_rows
                check_growth(n_rows * len(names), n_bytes)
        progress.advance((source.shard.size or 0) * source.plain, "bytes")

    return Heading(place, columns, names, declared=declared), chunks()
