"""pandas and Polars data frames as tables. Neither library is imported."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern.data import cells
from sketchkern.data.columns import Column, Sheet, Text, kind_of, require_columns
from sketchkern.data.encoding import learn_encoding
from sketchkern.data.origin import Origin
from sketchkern.data.rows import Array, Rows, as_rows, to_dense
from sketchkern.data.tables import LEVELLED, Profile, Schema, Table, settle_dates, tabulate
from sketchkern.runtime.errors import DataError

_WHERE = "The data frame"


def _library(thing: Any) -> str:
    modules = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((name for name in modules if name in ("pandas", "polars")), "")


def is_frame(X: Any) -> bool:
    """Tell a pandas or Polars data frame. One of sparse columns is a sparse matrix instead."""
    if not _library(X) or len(getattr(X, "shape", ())) != 2:
        return False
    return not (X.shape[1] and all(type(dtype).__name__ == "SparseDtype" for dtype in X.dtypes))


def frame_names(frame: Any) -> tuple[str, ...] | None:
    """Return the names of the columns, if they are all strings."""
    names = tuple(getattr(frame, "columns", ()))
    return (
        tuple(map(str, names)) if names and all(isinstance(name, str) for name in names) else None
    )


def _text(values: list[Any], missing: Array) -> Text:
    if any(isinstance(v, list | dict | np.ndarray | complex) for v in values):
        raise DataError(f"{_WHERE} has lists or complex numbers in its cells. Drop that column.")
    return Text.of("" if gap else str(v) for v, gap in zip(values, missing.tolist(), strict=True))


def _pandas_column(series: Any, exact: bool) -> Column:
    kind = series.dtype.kind
    if kind == "M" and getattr(series.dt, "tz", None) is not None:
        series = series.dt.tz_convert(None)
    if kind in "Mm":
        return series.to_numpy(f"{kind}8[us]", na_value=np.array("NaT", f"{kind}8[us]")[()])
    if kind in "biuf" and isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if kind in "iuf" and not exact:
        return series.to_numpy(np.float64, na_value=np.nan)
    try:
        codes, levels = series.factorize()
    except (TypeError, NotImplementedError):  # cells that cannot be compared
        return _text(series.tolist(), series.isna().to_numpy())
    text = _text([*levels.tolist(), ""], np.zeros(len(levels) + 1, np.bool_))
    return text[codes]


def _polars_column(series: Any, exact: bool) -> Column:
    dtype, complete = series.dtype, not series.null_count()
    numeric = dtype.is_float() or (dtype.is_integer() and (complete or not exact))
    if numeric or dtype.base_type().__name__ in ("Date", "Datetime", "Duration"):
        return series.to_numpy()
    if str(dtype) == "Boolean" and complete:
        return series.to_numpy()
    return _text(series.to_list(), series.is_null().to_numpy())


def _array_column(column: Array) -> Column:
    if column.dtype.kind not in "OU":
        return column
    return _text(column.tolist(), missing_labels(column))


def _is_declared(dtype: Any) -> bool:
    return str(dtype).startswith(("category", "Categorical", "Enum", "dictionary"))


def _sheet(frame: Any, places: Any, levelled: set[int]) -> Sheet:
    if isinstance(frame, np.ndarray):
        columns = {j: _array_column(frame[:, j]) for j in places}
        return Sheet(np.empty((len(frame), 0)), (), columns)
    dtypes, polars = list(frame.dtypes), _library(frame) == "polars"
    if not levelled and all(isinstance(d, np.dtype) and d.kind in "iuf" for d in dtypes):
        chosen = frame if list(places) == list(range(len(dtypes))) else frame.iloc[:, list(places)]
        return Sheet(np.ascontiguousarray(chosen.to_numpy(frame_dtype(chosen))), places)
    others = {
        j: _polars_column(frame.to_series(j), j in levelled)
        if polars
        else _pandas_column(frame.iloc[:, j], j in levelled)
        for j in places
    }
    return Sheet(np.empty((len(frame), 0)), (), others)


def frame_dtype(frame: Any) -> str:
    """Return float32 if the frame has such columns and no numbers that need more; else float64."""
    names = {
        str(dtype).lower().removesuffix("[pyarrow]")
        for dtype in (frame.dtypes if is_frame(frame) else [frame.dtype])
    }
    wide = {"float64", "double", "int32", "int64", "uint32", "uint64", "object"}
    return "float32" if names & {"float32", "float"} and not names & wide else "float64"


def _row(row: int) -> str:
    return f"{_WHERE}, row {row + 1}"


def training_table(frame: Any) -> Table:
    """Judge and convert all columns."""
    if 0 in frame.shape:
        raise DataError(f"{_WHERE} has shape {frame.shape}. Give at least one row and one column.")
    places, names = tuple(range(frame.shape[1])), frame_names(frame)
    declared = {j for j, dtype in enumerate(frame.dtypes) if _is_declared(dtype)}
    sheet = _sheet(frame, places, declared)
    kinds = [
        "category" if j in declared else kind_of(sheet.column(j), names[j] if names else "")
        for j in places
    ]
    if set(kinds) <= {"number", "boolean", "id"}:  # a matrix: its columns were chosen in code
        kinds = ["number"] * len(kinds)
    schema = settle_dates(sheet, Schema(places, names, tuple(kinds)), None, _WHERE)
    return tabulate(sheet, schema, frame_dtype(frame), _row)


def frame_origin(profile: Profile) -> Origin:
    """Learn the encoding of frames with this profile."""
    encoding, schema = learn_encoding(profile, _WHERE), profile.schema
    names = schema.names and tuple(schema.names[j] for j in encoding.places)
    return Origin(columns=names, encoding=encoding, n_columns=len(schema.places))


def new_table(frame: Any, origin: Origin) -> Table:
    """Convert the columns that a model takes: by name if both have names, and else by place."""
    if not is_frame(frame):
        frame = frame if sp.issparse(frame) else np.asarray(frame)
        if frame.ndim != 2 or frame.dtype.kind not in "OU":
            frame = to_dense(as_rows(frame))
    if not len(frame):
        raise DataError(f"{_WHERE} has no rows. Give at least one.")
    names, encoding = frame_names(frame), origin.encoding
    count = len(encoding.kinds) if encoding else len(origin.columns or ())
    if names and origin.columns:
        places = require_columns(origin.columns, names, _WHERE)
    elif frame.shape[1] == count:
        places = list(range(count))
    elif encoding and frame.shape[1] == origin.n_columns:
        places = encoding.places.tolist()
    else:
        raise DataError(f"X has {frame.shape[1]} features, but the model takes {count}.")
    kinds = encoding.kinds if encoding else ("number",) * count
    sheet = _sheet(frame, places, {j for j, k in zip(places, kinds, strict=True) if k in LEVELLED})
    schema = Schema(tuple(places), origin.columns, kinds)
    schema = settle_dates(sheet, schema, encoding.day_first if encoding else None, _WHERE)
    return tabulate(sheet, schema, frame_dtype(frame), _row)


def needs_table(X: Any, origin: Origin) -> bool:
    """Tell whether new rows must be matched to a model's columns, or are a matrix as it takes."""
    encoding = origin.encoding
    if is_frame(X):
        return bool(encoding or (origin.columns and frame_names(X)))
    spare = encoding and origin.label_place is None and origin.n_columns != encoding.width
    return bool(spare or not origin.is_plain)


def encoded(table: Table, origin: Origin, dtype: Any) -> Iterator[Rows]:
    """Yield a table's rows as a model takes them, block by block."""
    if origin.encoding:
        return origin.encoding.blocks(table, dtype)
    return iter([as_rows(table.X, dtype)])


def warn_of_news(profile: Profile, origin: Origin) -> None:
    """Say what new frames have that the training rows did not."""
    if origin.encoding:
        origin.encoding.warn_of_news(profile, _WHERE)


def missing_labels(y: Any) -> Array:
    """Tell which of a vector's labels are missing."""
    labels = np.asarray(y)
    if labels.dtype.kind in "OUT":
        absent = cells.MISSING
        return np.array([v is None or str(v).strip().lower() in absent for v in labels.tolist()])
    return np.isnan(labels) if labels.dtype.kind == "f" else np.zeros(labels.shape, np.bool_)
