"""The contributors' examples, added to a copy of the package just as their page says."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import sketchkern

PAGE = Path(__file__).parents[1] / "docs" / "extending.md"
PROGRAM = """
import numpy as np, sketchkern as sk
from click.testing import CliRunner
from sketchkern_cli.main import main

def run(line):
    result = CliRunner().invoke(main, line, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output

X = np.random.default_rng(0).normal(size=(1600, 3))
y = np.sin(X[:, 0])
sk.dump_svmlight(X, y, "rows.svm")
assert all(name in run("ridge --help") for name in ("cauchy", "projected"))

K = 1 / (1 + 0.2 * ((X[:, None] - X) ** 2).sum(axis=2))
exact = K @ np.linalg.solve(K + np.eye(1600), y)
for flags, close in [
    ("--solver direct", 1e-4), ("--features neighbours --workers 2", 1e-4),
    ("--solver sketch -s 400", 0.01), ("--solver sketch --features fourier -s 1000", 0.02),
]:
    run(f"ridge rows.svm --kernel cauchy --gamma 0.2 --no-intercept -o model {flags}")
    assert np.std(sk.load("model").predict(X) - exact) < close, flags
top = np.linalg.eigvalsh(K - K.mean(0) - K.mean(1)[:, None] + K.mean())[::-1][:3]
for method in ("kspace", "stream", "distributed"):
    run(f"pca rows.svm --kernel cauchy --gamma 0.2,0.2,0.2 -k 3 --method {method} -o model")
    assert np.allclose(sk.load("model").eigenvalues_, top, rtol=0.2), method

run("features rows.svm --kernel linear --features projected -s 20000 -o model")
Z = sk.load("model").transform(X[:20])
assert abs(Z @ Z.T - X[:20] @ X[:20].T).max() < 0.3
assert "yes" in run("ridge rows.svm --kernel linear --solver cg --features projected -s 16")
run("pca rows.svm --kernel linear --features projected --method stream -k 2")
print(sk.__file__)
"""


def test_a_new_kernel_and_a_new_map_work_everywhere(tmp_path):
    shutil.copytree(Path(sketchkern.__file__).parent, tmp_path / "sketchkern")
    blocks = re.findall(
        r"```python\n# (?:in \w+, in )?(\S+)\n(.*?)```", PAGE.read_text("utf-8"), re.S
    )
    assert len(blocks) == 4
    for name, code in blocks:
        path = tmp_path / name
        text = (
            path.read_text("utf-8").replace("\n}", f"\n    {code}}}", 1) if path.exists() else code
        )
        path.write_text(text, "utf-8")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(tmp_path))
