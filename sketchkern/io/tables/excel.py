"""A sheet of an Excel workbook as a table. It is read as the CSV text that it would be saved as."""

import csv
import importlib.util
import io
import itertools
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sketchkern.data.rows import Array
from sketchkern.io.inputs import Input, loading
from sketchkern.io.options import ReadOptions
from sketchkern.io.shards import Place
from sketchkern.io.streams import check_growth
from sketchkern.io.tables.base import Opened, Remarks, check_skipped
from sketchkern.io.tables.delimited import open_lines
from sketchkern.io.tables.dialects import SAMPLE_LINES
from sketchkern.runtime.errors import DataError


def _chunks(source: Input, chunk_bytes: int, remarks: Remarks) -> Iterator[tuple[Array, Place]]:
    import openpyxl

    name, place, file = source.shard.name, source.place, source.whole()
    packed = file.seek(0, io.SEEK_END)
    with loading(name, ".xlsx"):
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in sheets:
            sheet.reset_dimensions()  # which some programs write wrongly
            if any(any(row) for row in itertools.islice(sheet.values, SAMPLE_LINES)):
                break
        else:
            return
        if sheets[1:]:
            remarks.note(f"{name}: reading {sheet.title!r}, the first sheet that has cells.")
        rows, width, size, n_lines = iter(sheet.values), 0, SAMPLE_LINES, 0
        text, n_bytes = io.StringIO(), 0
        while batch := list(itertools.islice(rows, size)):
            width, n_lines = max(width, *map(len, batch)), n_lines + len(batch)
            check_skipped(n_lines, 0, place)
            padded = ([*row, *[None] * (width - len(row))] if row else () for row in batch)
            csv.writer(text, lineterminator="\n").writerows(padded)
            if text.tell() >= chunk_bytes:
                check_growth(n_bytes := n_bytes + text.tell(), packed)
                yield np.frombuffer(text.getvalue().encode(errors="replace"), np.uint8), place
                text, place = io.StringIO(), source.place.after(n_lines)
        if text.tell():
            yield np.frombuffer(text.getvalue().encode(errors="replace"), np.uint8), place


def open_excel(source: Input, options: ReadOptions, chunk_bytes: int, remarks: Remarks) -> Opened:
    """Open the first sheet that has cells."""
    if importlib.util.find_spec("openpyxl") is None:
        raise DataError(
            f"{source.shard.name}: reading a workbook needs openpyxl. Save the sheet as CSV, or "
            "run: pip install openpyxl"
        )
    options = replace(options, separator=",", decimal=options.decimal or ".")
    return open_lines(_chunks(source, chunk_bytes // 4, remarks), options, remarks)
