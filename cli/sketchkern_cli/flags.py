"""Every shared flag, defined once so that it means the same in each command that has it."""

import functools
import re
from collections.abc import Callable
from typing import Any

import click

from sketchkern.data.names import MOST_AUTO_CLASSES, SCALES
from sketchkern.features.registry import MAPS
from sketchkern.kernels import registry as kernels
from sketchkern.methods.settings import FEWEST_M, FEWEST_RANDOM_R, MOST_M, SAMPLINGS
from sketchkern.runtime import DEFAULT_SHARE

Decorator = Callable[[Any], Any]
FILE = click.Path(allow_dash=True, readable=False)
KERNELS = (*kernels.KERNELS, *kernels.ALIASES)
M_RULE = f"4k within {FEWEST_M} to {MOST_M}"
data = click.argument("data", nargs=-1, required=True, type=FILE)
training_data = click.argument("data", metavar="TRAIN...", nargs=-1, required=True, type=FILE)


def number_or_word(kind: type, *words: str) -> Callable[[Any], Any]:
    """Return a converter for a number of this kind or one of ``words``; median takes a factor."""

    def convert(text: Any) -> Any:
        if re.sub(r"^[\d.]+\s*[*x]?\s*(?=median)", "", str(text)) in words:
            return text
        try:
            return kind(text)
        except ValueError:
            raise ValueError(f"{text!r} is not a number or one of: {', '.join(words)}.") from None

    return convert


def number_list(kind: type) -> Callable[[Any], Any]:
    """Return a converter for numbers separated by commas."""

    def convert(text: Any) -> Any:
        try:
            return tuple(map(kind, text.split(",") if isinstance(text, str) else text))
        except ValueError:
            raise ValueError(f"{text!r} is not a list of numbers such as 10,20.") from None

    return convert


def count_or_share(text: Any) -> Any:
    """Convert a number of components, a share of the variance, or ``all``."""
    if str(text) == "all" or not re.fullmatch(r"0?\.\d+", str(text)):
        return number_or_word(int, "all")(text)
    return float(text)


def _gamma(text: Any) -> Any:
    one = number_or_word(float, "scale", "auto", "median")
    return (number_list(float) if "," in str(text) else one)(text)


def _class_weight(text: Any) -> Any:
    if text == "balanced":
        return text
    try:
        pairs = (re.split(r"[=:](?=[^=:]*$)", entry) for entry in text.split(","))
        return {name.strip(): float(weight) for name, weight in pairs}
    except ValueError:
        raise ValueError(f"{text!r} is not balanced, or a list such as yes=5,no=1.") from None


def _flag(*names: str, help: str, **more: Any) -> tuple[tuple[str, ...], dict[str, Any]]:
    return names, {"help": help, **more}


# The key is the name under which a command, and its settings class, gets the value.
_FLAGS = {
    "kernel": _flag(
        "--kernel", type=click.Choice(KERNELS), metavar="NAME", help=f"One of {', '.join(KERNELS)}."
    ),
    "gamma": _flag(
        "--gamma",
        type=_gamma,
        metavar="NUMBER",
        help="The kernel's γ, or one for each column as in 0.1,2,0.5. "
        "scale is 1 / (columns · variance); auto is 1 / columns.",
    ),
    "sigma": _flag(
        "--sigma",
        type=number_or_word(float, "median"),
        metavar="NUMBER",
        help="Instead of --gamma: γ = 1 / (2σ²). Also median, or a multiple such as 0.2median.",
    ),
    "degree": _flag(
        "--degree",
        type=int,
        show_default=f"{kernels.POLY_DEGREE} for poly, {kernels.ARCCOS_DEGREE} for arccos",
        help="The kernel's degree.",
    ),
    "coef0": _flag("--coef0", type=float, help="The constant added to γ x·y in poly and sigmoid."),
    "nu": _flag("--nu", type=float, help="The smoothness of matern: 0.5, 1.5 or 2.5."),
    "scale": _flag(
        "--scale",
        type=click.Choice(SCALES),
        metavar="NAME",
        help=f"{', '.join(SCALES)} (rows to length 1). Kept in the model.",
    ),
    "random_state": _flag("--seed", type=int, default=0, help="The seed of everything random."),
    "features": _flag(
        "--features",
        type=click.Choice(["auto", *MAPS]),
        metavar="NAME",
        help=f"The feature map: auto, {', '.join(MAPS)}.",
    ),
    "levels": _flag(
        "--levels",
        type=number_list(int),
        metavar="S1[,S2]",
        help="Make S1 features, then compress to -s by an SRHT; or by an SRHT to S2, "
        "then a Gaussian map.",
    ),
    "size": _flag("-s", "--components", type=int, help="The size of the feature map."),
    "n_components": _flag("-k", type=int, help="The number of principal components."),
    "m": _flag(
        "-m",
        "-s",
        "--components",
        type=int,
        show_default=f"{M_RULE}, at least 2k",
        help="The size of the feature map that gives the basis.",
    ),
    "pool": _flag(
        "--pool/--no-pool", help="Let both of k-Space's random sketches choose the directions."
    ),
    "r": _flag(
        "-r",
        type=int,
        show_default=f"2m; {FEWEST_RANDOM_R} or more for random maps",
        help="The size of k-Space's second sketch.",
    ),
    "sample_size": _flag(
        "--sample", type=int, metavar="ROWS", help="Learn k-Space's map on this many rows."
    ),
    "center": _flag("--center/--no-center", help="Centre in feature space. The papers do not."),
    "whiten": _flag("--whiten", is_flag=True, help="Scale the components to unit variance."),
    "n_adaptive": _flag(
        "--adaptive",
        type=int,
        metavar="ROWS",
        help="Representative rows drawn by distance, after those drawn by leverage.",
    ),
    "sampling": _flag(
        "--sampling",
        type=click.Choice(SAMPLINGS),
        metavar="NAME",
        help="How to choose representative rows: adaptive, "
        "or the baselines uniform and uniform-batch.",
    ),
    "alpha": _flag("--alpha", type=float, help="The ridge."),
    "fit_intercept": _flag("--intercept/--no-intercept", help="Fit an unpenalised constant."),
    "max_iter": _flag("--max-iter", type=int, help="The most iterations."),
    "task": _flag(
        "--task",
        type=click.Choice(["auto", "regress", "classify"]),
        default="auto",
        help=f"auto classifies text labels and up to {MOST_AUTO_CLASSES} whole numbers.",
    ),
    "class_weight": _flag(
        "--class-weight",
        type=_class_weight,
        metavar="WEIGHTS",
        help="balanced, or factors for some classes as in yes=5,no=1.",
    ),
    "weight_column": _flag("--weight-column", metavar="NAME", help="A table's weights of rows."),
    "weight_file": _flag(
        "--weight-file", type=FILE, metavar="FILE", help="The weights of the rows, one a line."
    ),
    "time_budget": _flag(
        "--time",
        metavar="TIME",
        type=lambda text: int(text) if str(text).isdecimal() else text,
        help="What the automatic choices may spend: seconds, or a time such as 10m.",
    ),
    "test": _flag("--test", type=FILE, metavar="FILE", help="Score the model on this file."),
    "output": _flag("-o", "--output", type=FILE, metavar="MODEL", help="Save the model."),
    "embed": _flag(
        "--embed",
        type=FILE,
        metavar="FILE",
        help="Write the training rows' features: .npy, .csv, .parquet or svmlight, by suffix.",
    ),
    "plot": _flag("--plot", type=FILE, metavar="FILE", help="Draw a picture: .png, .svg or .pdf."),
    "n_features": _flag(
        "--n-features", type=int, show_default="the largest index", help="The number of columns."
    ),
    "dtype": _flag(
        "--dtype",
        type=click.Choice(["float32", "float64"]),
        default="float64",
        help="float32 is up to twice as fast.",
    ),
    "zero_based": _flag(
        "--zero-based/--one-based",
        default=None,
        show_default="zero-based if index 0 occurs",
        help="The first svmlight index.",
    ),
    "label_column": _flag(
        "--label-column",
        "--target",
        metavar="NAME",
        show_default="detected",
        help="A table's labels: a name, a number from 1, or none.",
    ),
    "ignore": _flag(
        "--ignore", metavar="A,B", multiple=True, help="Leave out these columns of a table."
    ),
    "categorical": _flag(
        "--categorical",
        metavar="A,B",
        multiple=True,
        help="Take these columns as levels, even if they are numbers or seldom repeat.",
    ),
    "keep": _flag(
        "--keep", metavar="A,B", multiple=True, help="Copy these columns of a table to the output."
    ),
    "encoding": _flag(
        "--encoding",
        metavar="NAME",
        show_default="detected",
        help="A table's code page, such as cp1251.",
    ),
    "day_first": _flag(
        "--day-first/--month-first",
        default=None,
        show_default="detected",
        help="How to read a date such as 1/2/2024.",
    ),
    "separator": _flag(
        "--separator", metavar="MARK", show_default="detected", help="A table's separator."
    ),
    "header": _flag(
        "--header/--no-header",
        default=None,
        show_default="detected",
        help="Whether a table's first line has names.",
    ),
    "decimal": _flag(
        "--decimal", metavar="MARK", show_default="detected", help="A table's decimal mark."
    ),
    "workers": _flag(
        "--workers", type=int, metavar="N", help="Run on a local Dask cluster of N processes."
    ),
    "scheduler": _flag("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster."),
    "n_partitions": _flag(
        "--partitions",
        type=int,
        metavar="N",
        show_default="one for each worker",
        help="Cut the files into N partitions.",
    ),
    "n_threads": _flag(
        "--threads",
        type=int,
        show_default="all cores",
        help="Threads; on a cluster, for each worker.",
    ),
    "memory": _flag(
        "--memory",
        metavar="SIZE",
        show_default=f"{DEFAULT_SHARE:.0%} of what is free",
        help="The memory budget, such as 4G; on a cluster, for each worker.",
    ),
    "json": _flag("--json", is_flag=True, help="Print the result as one JSON object."),
    "quiet": _flag(
        "-q", "--quiet", is_flag=True, help="No progress and no notes; warnings still show."
    ),
}

KERNEL = ("kernel", "gamma", "sigma", "degree", "coef0", "nu", "scale", "random_state")
_FORM = ("separator", "header", "decimal", "encoding", "day_first")
DIALECT = ("zero_based", "label_column", "ignore", *_FORM)
TRAINING_DIALECT = ("zero_based", "label_column", "ignore", "categorical", *_FORM)
READING = ("n_features", "dtype", *TRAINING_DIALECT)
WEIGHTS = ("class_weight", "weight_column", "weight_file")
CLUSTER = ("workers", "scheduler", "n_partitions")
RUNNING = ("n_threads", "memory", "json", "quiet")


def flag(key: str, name: str | None = None, **changes: Any) -> Decorator:
    """Return a shared flag, perhaps changed or under another ``name``."""
    names, attributes = _FLAGS[key]
    return click.option(*names, name or key, **(attributes | changes))


def flags(*keys: str) -> Decorator:
    """Return several shared flags, in order."""
    return lambda function: functools.reduce(lambda f, key: flag(key)(f), keys[::-1], function)


def file_option(*names: str, help: str, metavar: str = "FILE", **more: Any) -> Decorator:
    """Return a command's own flag that names a file."""
    return click.option(*names, type=FILE, metavar=metavar, help=help, **more)
