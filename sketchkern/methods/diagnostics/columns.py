"""What will be learnt from each column of a table."""

from typing import Any

from sketchkern.data.encoding import levels_of, why_left_out
from sketchkern.data.names import MOST_AUTO_CLASSES
from sketchkern.data.origin import Origin
from sketchkern.data.tables import LEVELLED
from sketchkern.io.facts import Facts


def _entry(name: str, kind: str | None, role: str, **more: Any) -> dict[str, Any]:
    levels = more.pop("levels", None) or None
    found = {"name": name, "type": kind, "role": role, "missing": more.get("missing")}
    return found | {"n_levels": levels and len(levels), "levels": levels and levels[:100]}


def describe_columns(facts: Facts, classes: list[str]) -> list[dict[str, Any]] | None:
    """Return each column's type, role, missing share and commonest levels; None for no table."""
    if not (survey := facts.survey):
        return None
    profile, schema = survey.profile, survey.profile.schema
    entries = [_entry(name, None, "ignored") for name in survey.names]
    for i, (place, kind) in enumerate(zip(schema.places, schema.kinds, strict=True)):
        reason = why_left_out(profile, i)
        if kind in LEVELLED:
            kind = "text" if reason else "category"
        entries[place] = _entry(
            survey.names[place],
            kind,
            f"left out: {reason}" if reason else "feature",
            missing=None if schema.kinds[i] == "text" else profile.missing[i] / profile.n_rows,
            levels=None if reason else levels_of(profile, i),
        )
    if survey.label is not None:
        kind = "category" if facts.text_labels or survey.declared_classes else "number"
        missing = survey.n_missing / (facts.n_rows + survey.n_missing)
        name = survey.names[survey.label]
        levels = classes if kind == "category" or len(classes) <= MOST_AUTO_CLASSES else None
        entries[survey.label] = _entry(name, kind, "label", missing=missing, levels=levels)
    return entries


def describe_inputs(origin: Origin) -> list[dict[str, Any]] | None:
    """Return the columns that a model takes, or None if it was not fitted on a table."""
    if not (encoding := origin.encoding):
        return None
    names = origin.columns or [str(place + 1) for place in encoding.places]
    columns = zip(names, encoding.kinds, encoding.levels, strict=True)
    entries = [_entry(name, kind, "feature", levels=list(levels)) for name, kind, levels in columns]
    if origin.label_place is not None:
        name = origin.label_name or str(origin.label_place + 1)
        entries.append(_entry(name, "category" if origin.text_labels else "number", "label"))
    return entries
