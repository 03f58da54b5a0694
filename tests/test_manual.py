"""The manual's examples run as typed, and its links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

from sketchkern_cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    console = re.search(r"```console\n(.*?)```", PAGES[0].read_text(), re.DOTALL)[1]
    for step in console.split("$ sketchkern ")[1:]:
        words, *shown = step.splitlines()
        result = CliRunner().invoke(main, shlex.split(words))
        assert result.exit_code == 0, result.output
        assert set(shown) - {"..."} <= set(result.output.splitlines())
    for page in (PAGES[0], ROOT / "docs" / "library.md"):
        failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
        assert attempted
        assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tests_that_it_names_exist():
    written = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("*.py"))
    named = {name for page in PAGES for name in re.findall(r"`(test_\w{20,})`", page.read_text())}
    assert named
    assert [name for name in named if f"def {name}(" not in written] == []
