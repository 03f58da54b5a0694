"""svmlight text to pieces: the threads, and the rare cases that the compiled loop hands back."""

import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from sketchkern.data.cells import quoted
from sketchkern.data.rows import MAX_WIDTH, Array
from sketchkern.io.facts import Facts, Tally, first_occurrences
from sketchkern.io.inputs import LINE_END, Input
from sketchkern.io.numbers.decimals import exact_value
from sketchkern.io.options import ReadOptions
from sketchkern.io.pieces import Piece, empty_piece, file_key, label_numbers
from sketchkern.io.svmlight.scanner import (
    ENTRY_END,
    LABEL_END,
    LINE,
    MAX_INDEX,
    NO_QID,
    QID,
    START,
    count_marks,
    scan,
)
from sketchkern.runtime import threads
from sketchkern.runtime.errors import DataError

SMALLEST_PART = 1 << 17
LARGEST_PART = 1 << 21
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


@dataclass
class _Part:
    """What one thread made of its lines. ``fault`` is the earliest line at fault, and the cause."""

    rows: Array
    labels: Array
    n_entries: int
    n_lines: int
    lowest: int
    highest: int
    fault: tuple[int, str] | None


def _token(text: Array, start: int) -> str:
    window = text[start : start + 200].tobytes().decode(errors="replace")
    return re.split(r"[\s#\ufeff\u200b\x1a]", window, maxsplit=1)[0] or window[:1]


def _diagnose(text: Array, start: int) -> str:
    """Say what is wrong with the token at ``start``."""
    token = _token(text, start)
    index, colon, value = token.partition(":")
    before = re.split(rb"[\r\n]", text[max(0, start - 200) : start].tobytes())[-1]
    found = f"found {quoted(token)}"
    if _NOT_FINITE.fullmatch(value if colon else token):
        return f"NaN and infinity are not allowed, {found}"
    if not colon and not re.search(rb"[!-~]", before):
        hint = (
            ". For text labels or a table, use a .csv file" if re.search("[a-zA-Z;]", token) else ""
        )
        return f"expected a numeric label, {found}{hint}"
    if colon and index == "qid":
        return f"expected one qid, a whole number below 2^63, before the features; {found}"
    if colon and re.fullmatch(r"-[0-9]+", index):
        return f"an index cannot be negative, {found}"
    if colon and re.fullmatch(r"[0-9]+", index):
        if int(index) > MAX_INDEX:
            return f"the index is past the limit of {MAX_INDEX}, {found}"
        if not value:
            return f"the pair is cut off: expected index:value, {found}"
        if re.fullmatch(r"[+-]?\d*,\d+", value):
            return f"expected index:value with a decimal point, not a comma, {found}"
    return f"expected index:value, {found}"


def _parse_part(text: Array, counts: tuple[int, int, int], indices: Array, data: Array) -> _Part:
    """Parse lines into the start of ``indices`` and ``data``, sorted and without zeros."""
    ends, colons, commas = counts
    single = data.dtype == np.float32
    labels, rows = np.empty(ends + commas), np.empty((ends, 5), np.int64)
    unsettled = np.empty((colons + labels.size, 4), np.int64)  # hardly ever touched
    values = (np.empty(0), data) if single else (data, np.empty(0, np.float32))
    n_rows, n_lines, n_unsettled, bad, lowest, highest, disordered, zeros = scan(
        text, single, indices, values[0], values[1], labels, rows, unsettled
    )
    rows = rows[:n_rows]
    n_entries, n_labels = (rows[-1, ENTRY_END], rows[-1, LABEL_END]) if n_rows else (0, 0)
    faults = []
    for slot, start, end, line in unsettled[:n_unsettled].tolist():
        value = exact_value(text[start:end].tobytes(), single and slot >= 0)
        if math.isinf(value):
            kind = data.dtype if slot >= 0 else "a label"
            faults.append((line, f"{quoted(_token(text, start))} is too large for {kind}"))
            break
        if slot >= 0:
            data[slot], zeros = value, zeros or value == 0
        else:
            labels[~slot] = value
    if bad >= 0:
        faults.append((n_lines, _diagnose(text, bad)))
    if n_entries and (disordered or zeros):
        indptr = np.append(0, rows[:, ENTRY_END])
        X = sp.csr_matrix((data[:n_entries], indices[:n_entries], indptr), (n_rows, MAX_WIDTH))
        if disordered:
            X.sort_indices()
            repeats = np.flatnonzero(X.indices[1:] == X.indices[:-1]) + 1
            repeats = repeats[indptr[np.searchsorted(indptr, repeats)] != repeats]
            if repeats.size:
                line = rows[np.searchsorted(indptr, repeats[0]) - 1, LINE]
                faults.append((int(line), f"duplicate index {X.indices[repeats[0]]}"))
        X.eliminate_zeros()
        n_entries, rows[:, ENTRY_END] = X.nnz, X.indptr[1:]
        data[:n_entries], indices[:n_entries] = X.data, X.indices
    fault = min(faults, key=lambda fault: fault[0], default=None)
    return _Part(rows, labels[:n_labels], int(n_entries), n_lines, lowest, highest, fault)


def _cuts(text: Array) -> list[int]:
    """Return line starts that divide ``text`` among the threads, and its end."""
    size = min(LARGEST_PART, max(SMALLEST_PART, text.size // (8 * threads.thread_count())))
    cuts = [0]
    while cuts[-1] < text.size:
        match = LINE_END.search(text.data, cuts[-1] + size)
        cuts.append(match.end() if match else text.size)
    return cuts


def _parse_chunk(text: Array, source: Input, options: ReadOptions) -> Piece:
    """Parse whole lines. Counting first lets every thread write straight into the result."""
    cuts = _cuts(text)
    texts = [text[start:stop] for start, stop in itertools.pairwise(cuts)]
    counts = threads.run(count_marks, texts)
    slots = [0, *itertools.accumulate(colons for _, colons, _ in counts)]
    indices, data = np.empty(slots[-1], np.int32), np.empty(slots[-1], options.dtype)

    def parse(i: int) -> _Part:
        span = slice(slots[i], slots[i + 1])
        return _parse_part(texts[i], counts[i], indices[span], data[span])

    parts = threads.run(parse, range(len(texts)))
    place = source.place
    n_entries = n_labels = n_lines = 0
    for part, slot, cut in zip(parts, slots, cuts, strict=False):
        if part.fault:
            raise DataError(f"{place.after(n_lines + part.fault[0])}: {part.fault[1]}")
        if slot > n_entries:  # zeros, qids and colons in comments leave gaps
            for array in (indices, data):
                array[n_entries : n_entries + part.n_entries] = array[slot : slot + part.n_entries]
        part.rows += (n_entries, n_labels, n_lines, cut, 0)
        n_entries += part.n_entries
        n_labels += part.labels.size
        n_lines += part.n_lines
    source.place = place.after(n_lines)

    rows = np.concatenate([part.rows for part in parts])
    indptr = np.append(0, rows[:, ENTRY_END])
    X = sp.csr_matrix((data[:n_entries], indices[:n_entries], indptr), (len(rows), MAX_WIDTH))
    labels = np.concatenate([part.labels for part in parts])
    label_ptr = np.append(0, rows[:, LABEL_END])
    if not options.want_labels:
        labels, label_ptr = np.empty(0), np.zeros_like(label_ptr)
    per_row = np.diff(label_ptr)
    multilabel = bool((per_row > 1).any())
    firsts = first_occurrences(labels)
    spellings = {}
    for label in () if firsts is None else firsts:
        row = np.searchsorted(label_ptr, label, "right") - 1
        words = _token(text, rows[row, START]).split(",")[label - label_ptr[row] :]
        if words and (not multilabel or words[1:] or per_row[row] < 10):  # else perhaps cut short
            spellings[float(labels[label])] = words[0]
    max_label, unfit = label_numbers(labels)
    unlabelled = unnumbered = None
    if not per_row.all():
        unlabelled = place.after(rows[per_row.argmin(), LINE])
    if unfit is not None:
        unnumbered = place.after(rows[np.searchsorted(label_ptr, unfit, "right") - 1, LINE])
    highest = max(part.highest for part in parts)
    has_qid = bool((rows[:, QID] != NO_QID).any())
    tally = Tally(source.shard.name, len(rows), int(np.count_nonzero(per_row)), highest, max_label)
    facts = Facts(
        n_rows=len(rows),
        nnz=n_entries,
        min_index=min(part.lowest for part in parts) if highest >= 0 else None,
        max_index=highest if highest >= 0 else None,
        has_labels=bool(labels.size),
        multilabel=multilabel,
        has_qid=has_qid,
        label_spellings=spellings,
        many_labels=firsts is None,
        files={file_key(source.shard): tally},
        unlabelled=unlabelled,
        unnumbered=unnumbered,
    )
    return Piece(X, facts, labels, label_ptr, rows[:, QID].copy() if has_qid else None)


def read_svmlight(source: Input, options: ReadOptions, chunk_bytes: int) -> Iterator[Piece]:
    """Yield the pieces of svmlight text, one for about every ``chunk_bytes`` of it."""
    for number, text in enumerate(source.svmlight_chunks(chunk_bytes)):
        if not number and source.header:
            yield empty_piece(source.shard, source.header)
        yield _parse_chunk(text, source, options)
