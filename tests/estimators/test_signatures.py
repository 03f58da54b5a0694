"""Released parameters keep their places and defaults, and the docstrings state those defaults."""

import inspect
import re

import pytest

import sketchkern

KERNEL = "kernel='rbf', gamma='scale', degree=None, coef0=1.0"
KSPACE = f"{KERNEL}, features='auto', m=None, r=None, pool=True"
LOCAL = "*, scale='none', random_state=None, n_threads=None, memory=None"
CLUSTER = f"{LOCAL}, client=None, n_partitions=None"
RELEASED = {
    "CountSketch": f"n_components=1024, {LOCAL}",
    "DistributedKernelPCA": "n_components=10, n_adaptive=400, n_partitions=None, client=None, "
    f"{KERNEL}, center=True, whiten=False, sampling='adaptive', features='auto', "
    f"n_random_features=2000, n_leverage=None, sketch_size=None, exact_gram=True, {LOCAL}",
    "FourierFeatures": f"n_components=1024, kernel='rbf', gamma='scale', {LOCAL}",
    "FrequentDirections": "sketch_size=50, *, n_threads=None, memory=None",
    "KSpacePCA": f"n_components=10, {KSPACE}, sample_size=None, center=True, whiten=False, "
    f"{CLUSTER}",
    "KernelCCA": f"n_components=10, {KSPACE}, center=True, rank=None, {LOCAL}",
    "KernelFeatures": f"n_components=1024, {KERNEL}, features='auto', levels=None, alpha=1.0, "
    f"{LOCAL}",
    "KernelKMeans": f"n_clusters=8, n_components=None, n_adaptive=400, {KERNEL}, "
    f"sampling='adaptive', n_init=10, max_iter=100, tol=0.0001, {CLUSTER}",
    "KernelPCR": f"n_components=200, {KSPACE}, sample_size=None, center=True, learner='ridge', "
    f"alpha=0.0, C=1.0, fit_intercept=True, {CLUSTER}",
    "KernelRidge": f"alpha=1.0, {KERNEL}, solver='auto', features='auto', n_components='auto', "
    "tol=None, fit_intercept=True, levels=None, max_iter=1000, preconditioner_alpha=None, "
    f"checkpoint=None, {CLUSTER}",
    "KernelRidgeCV": "alphas=(0.0001, 0.001, 0.01, 0.1, 1.0, 10.0, 100.0), gammas=None, "
    "kernel='rbf', degree=None, coef0=1.0, features='auto', n_components=1000, cv=5, "
    f"fit_intercept=True, {CLUSTER}",
    "NystromFeatures": f"n_components=1024, {KERNEL}, method='uniform', {LOCAL}",
    "SampledFeatures": f"n_components=1024, {KERNEL}, method='adaptive', alpha=1.0, {LOCAL}",
    "StreamingKernelPCA": f"n_components=10, n_random_features=None, sketch_size=None, {KERNEL}, "
    f"features='auto', epsilon=None, method='directions', center=True, whiten=False, {CLUSTER}",
    "TensorSketch": f"n_components=1024, degree=2, gamma=1.0, coef0=0.0, method='fft', {LOCAL}",
    "column_subset": "X, n_components=10, n_adaptive=400, *, parameters",
}
RELEASED["KernelPCRClassifier"] = RELEASED["KernelPCR"]
RELEASED["KernelRidgeClassifier"] = RELEASED["KernelRidge"]
RELEASED["KernelRidgeClassifierCV"] = RELEASED["KernelRidgeCV"]


@pytest.mark.parametrize("name", RELEASED)
def test_released_parameters(name):
    positional, keywords = [], set()
    for p in inspect.signature(getattr(sketchkern, name)).parameters.values():
        text = p.name if p.default is p.empty else f"{p.name}={p.default!r}"
        (positional.append if p.kind is p.POSITIONAL_OR_KEYWORD else keywords.add)(text)
    before, after = RELEASED[name].split(", *, ")
    assert ", ".join(positional) == before
    assert keywords >= set(after.split(", "))


@pytest.mark.parametrize("name", [n for n in sketchkern.__all__ if not re.search("Error|Warn", n)])
def test_every_public_name_is_documented_whole(name):
    thing = getattr(sketchkern, name)
    sections = dict(re.findall(r"(?s)(\w+)\n-{4,}\n(.*?)(?:\n\n|$)", inspect.getdoc(thing)))
    assert ">>> " in sections["Examples"]
    assert "Attributes" in sections or not inspect.isclass(thing)
    heads = " ".join(re.findall(r"(?m)^\S[^:\n]*", sections["Parameters"]))
    assert set(re.findall(r"\w+", heads)) == set(inspect.signature(thing).parameters)


@pytest.mark.parametrize("name", [n for n in RELEASED if n[0].isupper()])
def test_documented_defaults(name):
    kind = getattr(sketchkern, name)
    stated = dict(re.findall(r'(?m)^\s*(\w+) : .*default="?([\w.-]+)"?$', kind.__doc__))
    actual = kind().get_params()
    assert stated
    for parameter, text in stated.items():
        value = actual[parameter]
        assert str(value) == text or value == float(text)
