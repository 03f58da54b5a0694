"""Deciding from a data set's labels whether to regress or classify."""

import numpy as np

from sketchkern.data import targets
from sketchkern.data.cells import loosely, quoted
from sketchkern.data.columns import never_repeats
from sketchkern.data.rows import Array
from sketchkern.data.targets import MOST_CLASSES, Targets
from sketchkern.methods.diagnostics.ordering import are_amounts
from sketchkern.partitions.dataset import Part
from sketchkern.partitions.files import Files
from sketchkern.runtime import progress
from sketchkern.runtime.checks import check_choice
from sketchkern.runtime.errors import DataError, warn

MOST_LABELS = 100_000  # in label sets
_SURE_CLASSES = 10  # more whole numbers than this could as well be counts


def _distinct_labels(part: Part) -> Array | None:
    labels = None
    for block in part.source.blocks():
        y = np.asarray(block.y)
        labels = np.unique(y) if labels is None else np.union1d(labels, y)
        if labels.size > MOST_CLASSES:
            break
    return labels


def distinct_labels(files: Files) -> Array:
    """Return the sorted labels of rows that have one each. The search stops past MOST_CLASSES."""
    if spellings := files.facts.label_spellings:
        return np.array(sorted(spellings))
    found = files.data.parts.map(_distinct_labels)
    return np.unique(np.concatenate([labels for labels in found if labels is not None]))


def _check_lookalikes(file_name: str, names: list[str]) -> None:
    known = set(names)
    for name in names:
        if "\t" in name and name.partition("\t")[0] in known:
            raise DataError(
                f"{file_name}: the label {quoted(name)} could be a class of its own, or another "
                "class with more text after a tab. Correct the cell."
            )
    seen: dict[str, str] = {}
    for name in names:  # single letters, such as a and A, often are different classes
        if (other := seen.setdefault(loosely(name), name)) != name and len(name) > 1:
            warn(
                f"{file_name}: the labels {other!a} and {name!a} count as two classes. "
                "Spell them alike if they are one."
            )
            return


def _classes(files: Files) -> Targets:
    spellings, classes = files.facts.label_spellings, distinct_labels(files)
    if classes.dtype.kind == "U":
        _check_lookalikes(files.name, classes.tolist())
        if never_repeats(classes.size, files.facts.n_rows) and classes.size <= MOST_CLASSES:
            warn(
                f"{files.name}: {files.facts.n_rows:,} rows have {classes.size:,} distinct labels, "
                "as identifiers or dates would. Check `label_column`."
            )
    try:
        return targets.classification(classes, tuple(spellings[c] for c in classes if spellings))
    except DataError as error:
        raise DataError(f"{files.name}:1: {error.text}") from None


def choose_targets(files: Files, task: str, by_rows: bool = False) -> Targets:
    """Describe the labels for ``regress`` or ``classify``; for ``auto``, choose and say which.

    With ``by_rows``, whole numbers are judged by how they lie among the rows, not by their count.
    """
    facts = files.facts
    check_choice("task", task, ("auto", "regress", "classify"))
    if not facts.has_labels:
        raise DataError(
            f"{files.name}:1: the rows have no labels to learn. In a table or an array, name them "
            "with `label_column`."
        )
    text = facts.text_labels
    declared = bool(facts.survey and facts.survey.declared_classes)
    if task == "regress":
        if text or facts.multilabel:
            kind = "text" if text else "sets"
            raise DataError(f"{files.name}:1: the labels are {kind}. Use `task=classify`.")
        return targets.regression()
    labels = np.array(sorted(facts.label_spellings))
    if facts.n_labels > MOST_LABELS:
        raise DataError(
            f"{files.name}: a label set has the label {facts.n_labels - 1:,}, and a model has a "
            f"score for each number up to the largest. Number the labels below {MOST_LABELS:,}."
        )
    if by_rows and task == "auto" and not (facts.multilabel or text or declared):
        whole = labels.size > 2 and not (labels % 1).any()
        if whole:
            usually = not targets.looks_like_classes(labels, facts.n_rows)
            found = targets.regression() if are_amounts(files.data, usually) else _classes(files)
            kind = (
                "amounts (`task=classify`" if found.task == "regress" else "codes (`task=regress`"
            )
            progress.note(
                f"Task: {found.task}, as the {labels.size} labels behave as {kind} overrides)."
            )
            return found
    if facts.multilabel:
        found, reason = targets.multilabel(facts.n_labels), "rows have several labels"
    elif (
        task == "classify"
        or text
        or declared
        or (labels.size and targets.looks_like_classes(labels, facts.n_rows))
    ):
        found = _classes(files)
        reason = f"there are {found.classes.size} distinct labels"
        reason += "" if text else " (`task=regress` fits their values)"
        if (
            task == "auto"
            and not (text or declared)
            and found.classes.size > _SURE_CLASSES
            and facts.table_width
        ):
            warn(
                f"{files.name}: the labels are {labels.size} whole numbers from {labels[0]:g} to "
                f"{labels[-1]:g}, and are taken for classes. Give `task=regress` if they are "
                "amounts, or `task=classify` if not."
            )
    else:
        found = targets.regression()
        reason = f"there are {labels.size or 'many'} distinct labels (`task=classify` overrides)"
    if task == "auto":
        progress.note(f"Task: {found.task}, as {reason}.")
    return found
