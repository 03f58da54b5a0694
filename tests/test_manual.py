"""The manual's examples run as typed, and its links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import sketchkern
from asv_bench.report import filled
from asv_bench.results import load
from sketchkern_cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "name", ["README", "tutorial", "large-files", "tables", "streams", "library"]
)
def test_the_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CliRunner().invoke(main, ["example", "demo"])
    page = next(page for page in PAGES if page.stem == name)
    consoles = re.findall(r"```console\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    for step in "".join(consoles).split("$ sketchkern ")[1:]:
        words, *shown = step.splitlines()
        result = CliRunner().invoke(main, shlex.split(words))
        assert result.exit_code == 0, result.output
        assert set(shown) - {"..."} <= set(result.output.splitlines())
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert consoles or attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_figures_are_those_of_the_results(page):
    assert filled(text := page.read_text("utf-8"), load()) == text


def test_the_citation_has_this_version():
    assert f"version: {sketchkern.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tests_that_it_names_exist():
    written = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    named = {name for page in PAGES for name in re.findall(r"`(test_\w{20,})`", page.read_text())}
    assert named
    assert [name for name in named if f"def {name}(" not in written] == []
