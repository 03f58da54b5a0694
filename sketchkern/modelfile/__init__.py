"""Model files: one uncompressed zip of ``model.json`` and ``.npy`` arrays. No pickle.

Reading runs no code from the file. Only the record types listed here can be built, each field is
checked against its annotation, and each record then checks its own shapes and indices.
"""

import importlib
import io
import json
import math
import os
import sys
import types
import typing
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from sketchkern import __version__
from sketchkern.data.rows import Array, Rows, as_rows, check_csr
from sketchkern.features.registry import MAPS
from sketchkern.io.output import atomic_output
from sketchkern.kernels.registry import KERNELS
from sketchkern.methods.models import Model
from sketchkern.modelfile.migrations import MIGRATIONS
from sketchkern.runtime.errors import ModelFileError
from sketchkern.runtime.record import Record

FORMAT, VERSION = "sketchkern-model", len(MIGRATIONS) + 1
_MANIFEST = "model.json"
_FOREIGN = (
    "not a sketchkern model. Give a file that a command or sketchkern.save wrote; "
    "predict and transform take MODEL DATA, in that order."
)
_HOMES = {
    "data.encoding": "Encoding",
    "data.losses": "Link",
    "data.quantiles": "Curves",
    "data.origin": "Origin",
    "data.scaling": "Scaler",
    "data.targets": "Targets",
    "linalg.moments": "Moments",
    "sketches.frequent_directions": "DirectionSketch",
    "sketches.projection": "RandomProjection",
    "sketches.srht": "SRHT",
    "kernels.base": "Kernel",
    "kernels.dot": "Series",
    "kernels.given": "Precomputed",
    "kernels.mapped": "PerColumn Transformed",
    "features.joined": "Joined Member",
    "features.process": "Kriging",
    "features.mapped": "OfMapped",
    "features.compressed": "Compressed",
    "features.identity": "Identity Selected",
    "features.linear": "Linear",
    "features.nystrom": "KernelColumns",
    "features.sampled.monomials": "Monomials",
    "features.widened": "Widened",
    "methods.models": "AutoModel CCAModel Choice ClusterModel Convergence Evidence FeatureModel "
    "Inputs PCAModel PCRModel "
    "PrimalModel RidgeModel RidgeSums SampledPCAModel Shortfall Spectrum TunedModel",
    "methods.pca.stream": "StreamModel",
    "methods.pca.stream_state": "CovarianceState DirectionsState ReservoirState",
}
RECORDS = {name: f"sketchkern.{home}" for home, names in _HOMES.items() for name in names.split()}
RECORDS |= dict(place.rsplit(".", 1)[::-1] for place in (KERNELS | MAPS).values())


@dataclass(frozen=True)
class Saved:
    """A model, with the name and parameters of the estimator that stands for it."""

    estimator: str
    parameters: dict[str, Any]
    model: Model
    feature_names: tuple[str, ...] | None = None


class _UnreadableError(ModelFileError):
    """A file that is not damaged, but comes from a later release or another program."""


class _Encoder:
    def __init__(self) -> None:
        self.arrays: dict[int, tuple[str, Array]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, Record):
            fields = {name: self.encode(field) for name, field in value.fields().items()}
            return {"record": type(value).__name__, "fields": fields}
        if sp.issparse(value):
            parts = [self.encode(part) for part in (value.data, value.indices, value.indptr)]
            return {"csr": parts, "shape": [int(length) for length in value.shape]}
        if isinstance(value, np.ndarray):
            return {
                "array": self.arrays.setdefault(id(value), (f"{len(self.arrays)}.npy", value))[0]
            }
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return (
            {"float": str(value)}
            if isinstance(value, float) and not math.isfinite(value)
            else value
        )


def _plain(value: Any) -> Any:
    """Return a parameter as JSON. A client, a path or a generator belongs to one run: None."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {"pairs": _plain(list(value.items()))}
    return value if isinstance(value, str | int | float) else None


def write_model(saved: Saved, path: Any) -> None:
    """Write atomically. The same model always gives the same bytes."""
    encoder = _Encoder()
    local = {"client", "checkpoint", "landmarks"}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "estimator": saved.estimator,
        "parameters": {k: _plain(v) for k, v in saved.parameters.items() if k not in local},
        "feature_names": saved.feature_names,
        "model": encoder.encode(saved.model),
    }
    with atomic_output(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
        for name, array in encoder.arrays.values():
            if array.dtype == object:  # class labels from pandas
                array = np.array(array.tolist())
            with archive.open(zipfile.ZipInfo(name), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), (1, 0), False)


def _matches(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint == Rows:
        return sp.issparse(value) or (isinstance(value, np.ndarray) and value.ndim == 2)
    if hint == Array:
        return isinstance(value, np.ndarray)
    if origin in (types.UnionType, typing.Union):
        return any(_matches(value, option) for option in arguments)
    if origin is tuple:
        if not isinstance(value, tuple):
            return False
        hints = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return len(hints) == len(value) and all(map(_matches, value, hints))
    if hint in (int, float):
        return type(value) in (int, hint) and not (type(value) is int and abs(value) >= 2**64)
    return isinstance(value, hint)


class _Decoder:
    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._size = archive, size
        self._arrays: dict[str, Array] = {}

    def member(self, name: str) -> zipfile.ZipInfo:
        """Find a member that cannot unpack to more than the file's own size."""
        info = self._archive.getinfo(name)
        if info.compress_type != zipfile.ZIP_STORED or info.file_size > self._size:
            raise ModelFileError(f"{name} is compressed or has a false size")
        return info

    def _array(self, name: str) -> Array:
        info = self.member(name)
        with self._archive.open(info) as file:
            np.lib.format.read_magic(file)
            shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            n_bytes = math.prod(shape) * dtype.itemsize
            if dtype.kind not in "biufUS" or file.tell() + n_bytes != info.file_size:
                raise ModelFileError(f"{name} is not an array of the size that it states")
            file.seek(0)
            array = np.lib.format.read_array(file, allow_pickle=False)
        return np.ascontiguousarray(array, None if dtype.isnative else dtype.newbyteorder("="))

    def _record(self, name: str, fields: dict[str, Any]) -> Record:
        if name not in RECORDS:
            raise _UnreadableError(f"this release knows no {name!r}. Upgrade sketchkern.")
        kind = getattr(importlib.import_module(RECORDS[name]), name)
        values, hints = {k: self.decode(v) for k, v in fields.items()}, typing.get_type_hints(kind)
        for field, value in values.items():
            if not _matches(value, hints[field]):
                raise ModelFileError(f"{name}.{field} has the wrong type")
            if hints[field] == Rows:
                values[field] = as_rows(value)
            elif hints[field] is float:  # JSON may spell it as an integer too large for a loop
                values[field] = float(value)
            elif hints[field] == tuple[float, ...]:
                values[field] = tuple(map(float, value))
        return kind(**values)

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return tuple(self.decode(item) for item in node)
        if not isinstance(node, dict):
            return node
        if "record" in node:
            return self._record(node["record"], node["fields"])
        if "csr" in node:
            (data, indices, indptr), shape = self.decode(node["csr"]), tuple(node["shape"])
            check_csr(indptr, indices, data, shape)
            return sp.csr_matrix((data, indices, indptr), shape)
        if "pairs" in node:
            return dict(self.decode(node["pairs"]))
        if "float" in node:
            return float(node["float"])
        if node["array"] not in self._arrays:
            self._arrays[node["array"]] = self._array(node["array"])
        return self._arrays[node["array"]]


def _starts_as_model(file: typing.BinaryIO) -> bool:
    file.seek(0)
    head = file.read(64)
    return head.startswith(b"PK") and _MANIFEST.encode() in head


def is_model_file(path: Any) -> bool:
    """Tell a model, even a damaged one, from a data file, without consuming a pipe."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return _starts_as_model(file)


def _read(file: typing.BinaryIO) -> Saved:
    size = file.seek(0, os.SEEK_END)
    with zipfile.ZipFile(file) as archive:
        decoder = _Decoder(archive, size)
        manifest = json.loads(archive.read(decoder.member(_MANIFEST)))
        if manifest.get("format") != FORMAT:
            raise _UnreadableError(_FOREIGN)
        if type(manifest["version"]) is not int or manifest["version"] < 1:
            raise ModelFileError("it has no valid version")
        if manifest["version"] > VERSION:
            raise _UnreadableError(
                f"the model has format version {manifest['version']}, which is newer than "
                f"this release's {VERSION}. Upgrade sketchkern."
            )
        for migrate in MIGRATIONS[manifest["version"] - 1 :]:
            manifest = migrate(manifest)
        parameters = {k: decoder.decode(v) for k, v in manifest["parameters"].items()}
        model, names = (decoder.decode(manifest[key]) for key in ("model", "feature_names"))
    if not (isinstance(model, Model) and _matches(names, tuple[str, ...] | None)):
        raise ModelFileError("it holds no model")
    if names is not None and len(names) != (model.inputs.origin.n_columns or model.inputs.width):
        raise ModelFileError("it does not name each column once")
    return Saved(str(manifest["estimator"]), parameters, model, names)


def read_model(path: Any) -> Saved:
    """Read and check a model file; ``"-"`` is standard input."""
    name = os.fsdecode(path)
    try:
        file = io.BytesIO(sys.stdin.buffer.read()) if name == "-" else open(path, "rb")  # noqa: SIM115
    except OSError as error:
        raise ModelFileError(f"{name}: cannot be read: {error.strerror}") from None
    with file:
        content = file if file.seekable() else io.BytesIO(file.read())
        try:
            return _read(content)
        except MemoryError:
            raise
        except _UnreadableError as error:
            reason = str(error)
        except Exception as error:  # zipfile, json and NumPy raise many kinds on damaged input
            damage = f"the model file is corrupt or truncated ({error}). Copy it again, or refit."
            reason = damage if _starts_as_model(content) else _FOREIGN
    raise ModelFileError(f"{name}: {reason}")
