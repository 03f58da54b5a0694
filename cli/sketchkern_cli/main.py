"""The ``sketchkern`` command group. Nothing heavier than click is imported until a command runs."""

import pkgutil
from typing import Any

import click

from sketchkern import __version__
from sketchkern_cli import commands
from sketchkern_cli.spelling import spell_out_symbols

# Each file of the folder holds the command of its name.
COMMANDS = [
    pkgutil.resolve_name(f"{commands.__name__}.{file.name}:{file.name}")
    for file in pkgutil.iter_modules(commands.__path__)
]


class _Program(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        spell_out_symbols()  # before the flags are parsed, which may print help
        return super().main(*arguments, **options)


@click.group(
    cls=_Program,
    commands=COMMANDS,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 100,
        "show_default": True,
    },
)
@click.version_option(__version__, prog_name="sketchkern")
def main() -> None:
    """Kernel methods for data too large for a kernel matrix.

    Data is svmlight text, a table (CSV, Parquet, ARFF and more), .npy or .npz, plain or compressed;
    - is standard input.

    \b
    Example:
      sketchkern example demo
      sketchkern fit demo/diabetes.csv --target progression
      sketchkern ridge demo/digits.train.svm --test demo/digits.test.svm

    \b
    Completion for bash (likewise zsh_source, fish_source):
      eval "$(_SKETCHKERN_COMPLETE=bash_source sketchkern)"
    """
