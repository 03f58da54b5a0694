"""Consoles that lack symbols, and Pythons that lack compressors."""

import bz2
import lzma
import os
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from sketchkern import OutputError, dump_svmlight
from sketchkern_cli.main import main


def printed(encoding, *arguments):
    result = CliRunner(charset=encoding).invoke(main, arguments, catch_exceptions=False)
    return result.output_bytes.decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "cp437"])
def test_all_help_is_spelt_out(encoding):
    for command in ([], *([name] for name in main.commands)):
        text = printed(encoding, *command, "-h")
        assert text.startswith("Usage:")
        assert "\\" not in text.replace("\\\n", "").replace("\\t", "")


@pytest.mark.parametrize(
    ("encoding", "spelt"),
    [
        ("ascii", r"gamma-2sigma^2||Z^T||_2^-12Phi\xe9\u732b"),
        ("cp1252", r"gamma-2sigma²||Z^T||_2^-¹²Phié\u732b"),
        ("utf-8", "γ−2σ²‖Zᵀ‖₂⁻¹²Φé猫"),
    ],
)
def test_errors_keep_what_can_be_shown(shell, encoding, spelt):
    name = "γ−2σ²‖Zᵀ‖₂⁻¹²Φé猫"
    assert spelt in printed(encoding, "info", name)
    assert spelt in printed(encoding, "ridge", "train.svm", "--solver", name)


def test_a_report_on_a_real_ascii_stream(shell):
    Path("a.csv").write_text("x,y\n1,α\n2,猫\n3,α\n", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    out, err = shell.start("info a.csv", env=environment).communicate(timeout=120)
    assert (out + err).isascii()
    assert "alpha" in out
    assert r"\u732b" in out


@pytest.mark.parametrize(("module", "ending", "tool"), [(bz2, "bz2", "bzip2"), (lzma, "xz", "xz")])
def test_a_python_without_a_compressor(shell, monkeypatch, module, ending, tool):
    Path("packed").write_bytes(module.compress(Path("train.svm").read_bytes()))
    monkeypatch.setitem(sys.modules, module.__name__, None)
    cause = f"this Python was built without {module.__name__}"
    assert shell.fails("ridge packed") == f"packed: {cause}. Pipe it in: {tool} -dc FILE\n"
    assert cause in shell.fails(f"pca train.svm -o model --embed out.svm.{ending}")
    with pytest.raises(OutputError, match=cause):
        dump_svmlight(shell.X, shell.y, f"out.svm.{ending}")


def test_all_else_works_without_bz2_and_lzma(shell):
    before = "import sys; sys.modules['_bz2'] = sys.modules['_lzma'] = None"
    dump_svmlight(shell.X, shell.y, "a.svm.gz")
    process = shell.start("pca a.svm.gz -o model --embed out.svm.gz --quiet", before)
    assert (process.communicate(timeout=120)[1], process.returncode) == ("", 0)


def test_a_python_without_zlib(shell):
    process = shell.start("ridge train.svm", "import sys; sys.modules['zlib'] = None")
    (line,) = process.communicate(timeout=120)[1].splitlines()
    assert "built without zlib" in line
