"""``--help`` with the flags under headings."""

import click

from sketchkern_cli import flags

_OWN = "Options"
# A flag goes by its setting, or by its spelling where several flags share that setting.
_SECTIONS = {
    "Kernel": (*flags.KERNEL[:-1], "gammas"),
    "Solver": (
        *("solver", "time_budget", "features", "--components", "landmarks", "levels", "m", "r"),
        *("pool", "sample_size", "tol", "max_iter", "preconditioner_alpha", "checkpoint"),
    ),
    "Streams and sampled rows": (
        *("stream_method", "sketch_size", "epsilon", "resume", "checkpoint_seconds"),
        *("n_adaptive", "n_leverage", "sampling", "exact_gram"),
    ),
    "Weights": flags.WEIGHTS,
    "Reading": flags.READING,
    "Cluster": flags.CLUSTER,
    "Running": ("random_state", *flags.RUNNING, "--help"),
}
_HEADINGS = {name: heading for heading, names in _SECTIONS.items() for name in names}


class Sectioned(click.Command):
    """Lists a command's own flags first, and then the shared ones by subject."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in (_OWN, *_SECTIONS)}
        for flag in self.get_params(ctx):
            if isinstance(flag, click.Option) and (record := flag.get_help_record(ctx)):
                known = (_HEADINGS[key] for key in (flag.name, *flag.opts) if key in _HEADINGS)
                sections[next(known, _OWN)].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
