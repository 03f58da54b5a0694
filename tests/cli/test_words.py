"""A message names each setting as its reader would set it."""

import ast
import inspect
import pickle
import re
from pathlib import Path

import click
import numpy as np
import pytest

import sketchkern as sk
from sketchkern_cli.flag_names import in_flags
from sketchkern_cli.main import main

X = np.random.default_rng(0).normal(size=(40, 3))
MARKED = {
    name
    for path in Path(sk.__file__).parent.rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
    for name in re.findall(r"(?<![`:])`(\w+)(?:=[^`]*|`(?!`))", node.value)
}


def spelt(command, text):
    return in_flags(text, click.Context(main.commands[command], click.Context(main)))


def test_every_marked_setting_is_a_parameter_or_a_flag():
    public = [getattr(sk, name) for name in sk.__all__ if not name.endswith(("Error", "Warning"))]
    names = {name for value in public for name in inspect.signature(value).parameters}
    names |= {option.name for command in main.commands.values() for option in command.params}
    assert {"n_components", "gamma", "label_column"} <= MARKED <= names


@pytest.mark.parametrize("name", [n for n in main.commands if n not in ("info", "example")])
def test_a_flag_in_a_message_exists(name):
    for setting in MARKED - {"alpha_per_target"}:  # a file has one target
        flag, *rest = spelt(name, f"`{setting}`").split()
        fits = any(option.name == "kernel" for option in main.commands[name].params)
        homes = [rest[2]] if rest else [name] if fits else main.commands
        assert any(flag in option.opts for home in homes for option in main.commands[home].params)


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        ("ridge", "`n_components` `solver=cg`", "--components --solver cg"),
        ("pca", "`n_components` `n_random_features` `r`", "-k -m -r"),
        ("pca", "`method=nystrom` `center=False`", "--stream-method nystrom --no-center"),
        ("tune", "`gamma` `cv` `random_state`", "--gammas --folds --seed"),
        ("tune", "`tol=0.1`", "--tol 0.1 (in the pca command)"),
        ("predict", "`scale=maxabs`", "--scale maxabs"),
        ("cluster", "`n_init`", "the library's n_init"),
    ],
)
def test_flags(command, text, words):
    assert spelt(command, text) == words


@pytest.mark.parametrize(
    ("estimator", "setting"),
    [
        (sk.KSpacePCA(m=2**25), "m"),
        (sk.KSpacePCA(r=2**25), "r"),
        (sk.StreamingKernelPCA(n_random_features=2**25), "n_random_features"),
        (sk.StreamingKernelPCA(n_random_features=2**22, memory="64M"), "n_random_features"),
        (sk.StreamingKernelPCA(2, 2**16, method="rnca", memory="64M"), "n_random_features"),
        (sk.DistributedKernelPCA(n_random_features=0), "n_random_features"),
        (sk.KernelRidgeCV(kernel="inverse-poly", gammas=[9]), "gammas"),
    ],
)
def test_an_error_names_the_estimators_own_parameter(estimator, setting):
    with pytest.raises(sk.SketchkernError) as caught:
        estimator.fit(X, X[:, 0])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.settings) == (str(caught.value), caught.value.settings)
    assert setting in copy.settings
    assert "n_components" not in copy.settings
    assert set(copy.settings) <= set(estimator.get_params())


def test_a_setting_that_an_estimator_lacks():
    with pytest.raises(sk.SettingError, match=r"Set features \(as in KernelFeatures\) to"):
        sk.FourierFeatures(kernel="poly").fit(X)


@pytest.mark.parametrize("name", [n for n in sk.__all__ if n.endswith(("Error", "Warning"))])
def test_errors_pickle_as_dask_sends_them(name):
    error = getattr(sk, name)("Lower `m`.")
    pytest.importorskip("tblib.pickling_support").install(error)
    copy = pickle.loads(pickle.dumps(error))
    assert (type(copy), str(copy), copy.settings) == (type(error), "Lower m.", ("m",))
