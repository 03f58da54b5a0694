import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from sketchkern import dump_svmlight
from sketchkern_cli.main import main


class Shell:
    """Runs command lines in a folder that holds train.svm, test.svm and values.svm."""

    def __init__(self):
        rng = np.random.default_rng(0)
        X = rng.normal(size=(160, 4)).round(3)
        y = np.where(X[:, 0] * X[:, 1] + X[:, 2] > 0, 1.0, -1.0)
        self.X, self.y, self.X_test, self.y_test = X[:120], y[:120], X[120:], y[120:]
        self.values = np.sin(self.X[:, 0]) + self.X[:, 1]
        dump_svmlight(self.X, self.y, "train.svm")
        dump_svmlight(self.X_test, self.y_test, "test.svm")
        dump_svmlight(self.X, self.values, "values.svm")

    def run(self, line, status=0, stdin=None):
        """Run in this process. An exception that would print a traceback fails the test."""
        result = CliRunner().invoke(
            main, shlex.split(line), stdin, catch_exceptions=False, prog_name="sketchkern"
        )
        assert result.exit_code == status, result.output
        return result

    def json(self, line, stdin=None):
        """Return the report, which must be strict JSON."""
        return json.loads(self.run(f"{line} --json", 0, stdin).stdout, parse_constant=pytest.fail)

    def fails(self, line, status=1):
        """Return the message of a run that fails and leaves no file behind."""
        before = set(Path().iterdir())
        result = self.run(line, status)
        assert result.stdout == ""
        assert set(Path().iterdir()) == before
        return result.stderr

    def start(self, line, before="", **options):
        """Start a real process, which first runs the Python code ``before``."""
        code = f"{before}\nfrom sketchkern_cli.main import main\nmain(prog_name='sketchkern')"
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        return subprocess.Popen([sys.executable, "-c", code, *shlex.split(line)], **options)


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Shell()
