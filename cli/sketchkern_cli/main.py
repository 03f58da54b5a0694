"""The ``sketchkern`` command group. Nothing heavier than click is imported until a command runs."""

from typing import Any

import click

from sketchkern import __version__
from sketchkern_cli.commands.cca import cca
from sketchkern_cli.commands.cluster import cluster
from sketchkern_cli.commands.compare import compare
from sketchkern_cli.commands.example import example
from sketchkern_cli.commands.features import features
from sketchkern_cli.commands.info import info
from sketchkern_cli.commands.merge import merge
from sketchkern_cli.commands.pca import pca
from sketchkern_cli.commands.pcr import pcr
from sketchkern_cli.commands.predict import predict
from sketchkern_cli.commands.ridge import ridge
from sketchkern_cli.commands.select import select
from sketchkern_cli.commands.transform import transform
from sketchkern_cli.commands.tune import tune
from sketchkern_cli.spelling import spell_out_symbols

COMMANDS = [
    cca,
    cluster,
    compare,
    example,
    features,
    info,
    merge,
    pca,
    pcr,
    predict,
    ridge,
    select,
    transform,
    tune,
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

    Data is svmlight text (plain, gz, bz2 or xz), CSV, .npy or SciPy .npz; - is standard input.

    \b
    Example:
      sketchkern example demo
      sketchkern ridge demo/digits.train.svm --test demo/digits.test.svm

    \b
    Completion for bash (likewise zsh_source, fish_source):
      eval "$(_SKETCHKERN_COMPLETE=bash_source sketchkern)"
    """
