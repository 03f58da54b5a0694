"""Alter the saved models inside a valid zip, and use whatever still loads.

``NUMBA_BOUNDSCHECK=1 python -m tests.saved_models.fuzz SEED COUNT`` prints each alteration that
raises anything but one of sketchkern's errors, and then how many files loaded.
"""

import io
import json
import random
import sys
import tempfile
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import sketchkern as sk
from sketchkern.modelfile import RECORDS
from sketchkern.runtime.memory import use_memory
from tests.saved_models.make import FOLDER, ROWS, output

NUMBERS = [0, 1, -1, 2, 3, 65, 2**31 - 1, 2**31, 2**63, 2**64 - 1, 10**400, 0.5, 1e300, -1e-300]
ODDITIES = [None, True, "", "poly", "float32", [], [[]], {}, {"float": "nan"}, {"float": "inf"}]
RESHAPES = [
    lambda a: a[:-1],
    lambda a: a[..., :-1],
    lambda a: a[:0],
    lambda a: a[..., :0],
    lambda a: a[::-1],
    lambda a: a.T,
    lambda a: a[None],
    lambda a: a.ravel(),
    lambda a: np.zeros((), a.dtype),
    np.zeros_like,
    lambda a: np.concatenate([a, a]),
    lambda a: np.concatenate([a, a], axis=-1),
]


def unpack(path):
    """Return a model file's manifest, and its arrays by name."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members.pop("model.json"))
    return manifest, {name: np.load(io.BytesIO(data)) for name, data in members.items()}


def pack(path, manifest, arrays):
    """Write a zip with correct checksums, whatever its parts mean."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(name, "w") as member:
                np.save(member, array)


def places(node):
    """Yield ``(container, key)`` for every value under a JSON node."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


def _alter_manifest(manifest, arrays, rng):
    everywhere = list(places(manifest if rng.random() < 0.2 else manifest["model"]))
    node, key = rng.choice(everywhere)
    if rng.random() < 0.05:
        del node[key]
        return f"{key} deleted"
    if key in ("record", "array"):
        node[key] = rng.choice(sorted(RECORDS if key == "record" else arrays))
    elif type(node[key]) in (int, float) and rng.random() < 0.8:
        node[key] = rng.choice([*NUMBERS, node[key] + 1, node[key] - 1])
    else:
        node[key] = json.loads(json.dumps(rng.choice(ODDITIES + [n[k] for n, k in everywhere])))
    return f"{key} = {node[key]!r:.60}"


def _alter_array(arrays, rng):
    name, choice = rng.choice(sorted(arrays)), rng.random()
    array = arrays[name]
    if choice < 0.5 or array.dtype.kind == "U" or not array.size:
        array = rng.choice(RESHAPES)(array)
    elif choice < 0.7:
        array = array.astype(rng.choice(["f2", "f4", ">f8", "i1", "i8", "u8", "?", "U3", "S3"]))
    else:
        value = rng.choice([-1, 0, 5, 2**31 - 1, 1e300, np.nan, np.inf])
        array.flat[rng.randrange(array.size)] = np.array(value).astype(array.dtype)
    arrays[name] = array
    return f"{name} of {array.dtype} {array.shape}"


def _use(estimator):
    json.dumps(estimator.model_.summary())
    if estimator.n_features_in_ != ROWS.shape[1]:
        return
    for rows in (ROWS, sp.csr_matrix(ROWS)):
        output(estimator, rows)
        if hasattr(estimator, "predict"):
            estimator.predict(rows)
    if isinstance(estimator, sk.StreamingKernelPCA | sk.FrequentDirections):
        output(estimator.partial_fit(ROWS))
    elif isinstance(estimator, sk.KernelRidge) and estimator.model_.sums is not None:
        output(estimator.set_params(solver="sketch").partial_fit(ROWS, ROWS[:, 0]))


def main(seed, count):
    warnings.simplefilter("ignore")
    originals, loaded = sorted(FOLDER.glob("v*/*.model")), 0
    with tempfile.TemporaryDirectory() as folder, use_memory("200M"):
        path = Path(folder, "altered.model")
        for turn in range(count):
            rng, original = random.Random(f"{seed} {turn}"), originals[turn % len(originals)]
            manifest, arrays = unpack(original)
            if arrays and rng.random() < 0.4:
                change = _alter_array(arrays, rng)
            else:
                change = _alter_manifest(manifest, arrays or {"0.npy": None}, rng)
            pack(path, manifest, arrays)
            try:
                estimator = sk.load(path)
                loaded += 1
                _use(estimator)
            except sk.SketchkernError:
                pass
            except Exception as error:
                where = traceback.extract_tb(error.__traceback__)[-1]
                place = f"{Path(where.filename).name}:{where.lineno}"
                print(f"{turn} {original.stem}: {change}: {place}: {error!r:.120}", flush=True)
    print(loaded)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
