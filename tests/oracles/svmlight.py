"""A naive svmlight reader, and exact rounding to float32."""

import re
from fractions import Fraction

import numpy as np


def read(text):
    """Return ``(labels, qid, {index: value})`` for each row. Malformed text raises ValueError."""
    rows = []
    for line in re.split(r"\r\n|\r|\n", text):
        words = line.split("#")[0].replace("\ufeff", " ").split()
        if not words:
            continue
        labels = [] if ":" in words[0] else [float(label) for label in words.pop(0).split(",")]
        qid = int(words.pop(0)[4:]) if words and words[0].startswith("qid:") else None
        pairs = {int(index): float(value) for index, value in (word.split(":") for word in words)}
        if len(pairs) < len(words):
            raise ValueError("duplicate index")
        rows.append((labels, qid, pairs))
    return rows


def dense(rows, base, width):
    """Return the rows of :func:`read` as an array."""
    X = np.zeros((len(rows), width))
    for i, (_, _, pairs) in enumerate(rows):
        for index, value in pairs.items():
            X[i, index - base] = value
    return X


def nearest_float32(token):
    """Round decimal text to float32 in one step, ties to even."""
    exact = Fraction(token)
    guess = np.float32(float(token))
    around = [np.nextafter(guess, np.float32(side)) for side in (-np.inf, np.inf)]
    return min(
        (x for x in (guess, *around) if np.isfinite(x)),
        key=lambda x: (abs(Fraction(float(x)) - exact), x.view(np.uint32) % 2),
    )
