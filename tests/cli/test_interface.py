"""Help, start-up, and what appears on a terminal or in a picture."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

import sketchkern
from sketchkern.features.registry import MAPS
from sketchkern.kernels import dot
from sketchkern.kernels.registry import ALIASES, KERNELS
from sketchkern.runtime import memory
from sketchkern_cli.main import main

LIST_MODULES = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
AWKWARD = ["$x^$", "[red]", "_under", "\x1b[2Jgone", "猫"]


def awkward_labels():
    rows = [f"{i % 5 + i / 100},{i % 3},{AWKWARD[i % 5]}\n" for i in range(40)]
    Path("a.csv").write_text("a,b,label\n" + "".join(rows), "utf-8")


def on_a_terminal(shell, line, before=""):
    """Return all that a command writes to a pseudo-terminal."""
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    process = shell.start(line, before, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    with suppress(OSError):
        while data := os.read(ours, 1 << 16):
            shown += data
    os.close(ours)
    assert process.wait() == 0
    return shown.decode()


@pytest.mark.parametrize("name", sorted(main.commands))
def test_help_has_defaults_and_an_example_that_parses(shell, name):
    command, text = main.commands[name], shell.run(f"{name} --help").stdout
    examples = re.findall(rf"sketchkern {name} (.*)", text.partition("Example")[2])
    assert examples
    for example in examples:
        command.make_context(name, shlex.split(example))
    options = [option for option in command.params if option.param_type_name == "option"]
    assert all(option.help for option in options)
    defaults = command.context_settings["default_map"]
    with_default = [
        o for o in options if type(defaults.get(o.name, o.default)) in (str, int, float)
    ]
    assert len(re.findall(r"\[default:", text)) >= len(with_default)


def test_help_groups_the_flags(shell):
    text = shell.run("ridge --help").stdout
    sections = dict(re.findall(r"(?m)^(\w+):\n((?:  .*\n)+)", text))
    assert list(sections) == [
        "Options",
        "Kernel",
        "Solver",
        "Weights",
        "Reading",
        "Cluster",
        "Running",
    ]
    assert "--gamma" in sections["Kernel"]
    counts = [len(re.findall(r"(?m)^  -", lines)) for lines in sections.values()]
    assert max(counts) <= 12
    assert sum(counts) == len(main.commands["ridge"].params)  # less TRAIN, and with --help


def test_the_reference_names_every_command_and_flag():
    page = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    words = set(re.findall(r"[\w-]+", page))
    for name, command in main.commands.items():
        flags = [option.opts + option.secondary_opts for option in command.params]
        assert name in words
        assert [f for f in flags if f[0].startswith("-") and words.isdisjoint(f)] == []


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "numba"}),
        ("ridge --help", {"numpy", "numba"}),
        ("ridge train.svm --test test.svm -o m", {"sklearn", "pyfftw", "rich", "dask"}),
    ],
)
def test_a_command_imports_only_what_it_uses(shell, line, unwanted):
    process = shell.start(line, LIST_MODULES)
    modules = set(process.communicate()[1].split())
    assert process.returncode == 0
    assert modules & {"click", *unwanted} == {"click"}


def test_version_as_a_module():
    shown = subprocess.check_output(
        [sys.executable, "-m", "sketchkern_cli", "--version"], text=True
    )
    assert shown == f"sketchkern, version {sketchkern.__version__}\n"


@pytest.mark.parametrize(
    ("words", "offer"),
    [("ri", "plain,ridge"), ("ridge --kernel la", "plain,laplacian"), ("ridge tr", "file,tr")],
)
def test_completion(words, offer):
    environment = {
        "_SKETCHKERN_COMPLETE": "bash_complete",
        "COMP_WORDS": f"sketchkern {words}",
        "COMP_CWORD": str(len(words.split())),
    }
    assert CliRunner().invoke(main, env=environment, prog_name="sketchkern").stdout.strip() == offer


def test_results_and_notes_go_to_different_streams(shell):
    result = shell.run("ridge train.svm -o m")
    assert "Task: classify" in result.stderr
    assert "Task" not in result.stdout
    assert shell.run("ridge train.svm --quiet").stderr == ""
    result = shell.run("predict m test.svm")
    assert len(result.stdout.splitlines()) == 40
    assert "test error" in result.stderr


def test_progress_on_a_terminal_and_none_in_a_pipe(shell):
    at_once = "from sketchkern_cli import terminal; terminal._DELAY = -1"
    shown = on_a_terminal(shell, "info train.svm", at_once)
    assert re.search(r"Reading.*%.*:[-\d]{2}:", shown)
    assert "\x1b" not in "".join(shell.start("info train.svm", at_once).communicate())


def test_labels_cannot_drive_the_terminal(shell):
    awkward_labels()
    shell.run("ridge a.csv -o m")
    assert r"\x1b[2Jgone $x^$ [red]" in shell.run("info a.csv").stdout
    shown = on_a_terminal(shell, "predict m a.csv -q")
    assert "\x1b" not in shown
    assert "[red]" in shown
    shell.run("predict m a.csv -o out")
    assert set(Path("out").read_text("utf-8").splitlines()) == set(AWKWARD)


@pytest.mark.parametrize(
    ("line", "text"),
    [
        ("pca -k 3", "$x^$"),
        ("pcr -k 1", "_under"),
        ("cca a.csv -k 2", "[red]"),
        ("cluster --clusters 3", "cluster"),
        ("ridge", "tolerance"),
        ("tune -s 10", "alpha"),
        ("compare -s 4,8 --features fourier", "fourier"),
    ],
)
def test_plots(shell, line, text):
    pytest.importorskip("matplotlib")
    awkward_labels()
    assert "Glyph" not in shell.run(f"{line} a.csv --plot out.svg").stderr
    picture = Path("out.svg").read_text("utf-8")
    assert f"<!-- {text} -->" in picture or f">{text}</text>" in picture
    assert "\x1b" not in picture


def test_help_lists_every_kernel_and_map(shell):
    words = re.findall(r"[\w-]+", re.sub(r"-\n +", "-", shell.run("ridge --help").stdout))
    assert {*KERNELS, *ALIASES, *MAPS} <= set(words)


def test_help_states_the_defaults_that_only_numerical_modules_know(shell):
    text = " ".join(shell.run("ridge --help").stdout.split())
    assert f"{dot.Polynomial.degree} for poly, {dot.ArcCosine.degree} for arccos" in text
    assert f"{memory.DEFAULT_SHARE:.0%} of what is free" in text


def test_no_summary_of_a_command_is_cut_short(shell):
    listing = shell.run("--help").stdout.partition("Commands:")[2]
    assert len(listing.strip().splitlines()) == len(main.commands)
    assert "..." not in listing


@pytest.mark.parametrize("flags", ["", "-o m", "--test test.svm"])
def test_a_fit_that_is_neither_kept_nor_scored_says_so(shell, flags):
    assert ("will not be saved" in shell.run(f"ridge train.svm {flags}").stderr) == (not flags)


@pytest.mark.parametrize(("flags", "said"), [("-s 10", False), ("-s 40", True), ("-s 60", False)])
def test_tuning_says_when_held_out_rows_are_landmarks(shell, flags, said):
    Path("few.svm").write_text("".join(f"{i / 7} 1:{i + 1}\n" for i in range(60)))
    assert ("--solver exact scores" in shell.run(f"tune few.svm {flags}").stderr) == said
