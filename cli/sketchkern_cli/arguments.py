"""What the user typed, and the settings that it makes."""

from collections.abc import Sequence
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from sketchkern.methods.settings import filled, kernel_parameters
from sketchkern.runtime.checks import check_number
from sketchkern.runtime.errors import SettingError, warn

S = TypeVar("S")


def _gamma_of(sigma: float | str) -> float | str:
    """Return γ = 1 / (2σ²). A multiple of the median is left for the method to work out."""
    if isinstance(sigma, str):
        return sigma
    if not 1e-150 <= check_number("sigma", sigma) <= 1e150:
        raise SettingError(f"`sigma` must be from 1e-150 to 1e150, not {sigma!r}.")
    return 0.5 / sigma / sigma


class Arguments:
    """The parsed flags, by ``self[name]``; None for one that the command does not have."""

    def __init__(self) -> None:
        self._context = click.get_current_context()
        for first, second in (
            ("gamma", "sigma"),
            ("workers", "scheduler"),
            ("weight_column", "weight_file"),
        ):
            if self.given(first) and self.given(second):
                raise click.UsageError(f"Give --{first} or --{second}, not both.".replace("_", "-"))

    def __getitem__(self, name: str) -> Any:
        return self._context.params.get(name)

    def paths(self, *names: str) -> list[str]:
        """Return all the files that these arguments name."""
        values = [self[name] for name in names if self[name] is not None]
        return [path for v in values for path in ([v] if isinstance(v, str) else v)]

    def given(self, name: str) -> bool:
        """Tell whether the user typed this flag."""
        return self._context.get_parameter_source(name) is ParameterSource.COMMANDLINE

    def typed(self, names: Sequence[str]) -> list[click.Parameter]:
        """Return those of these flags that the user typed."""
        return [p for p in self._context.command.params if p.name in names and self.given(p.name)]

    def refuse(self, names: Sequence[str], reason: str) -> None:
        """Treat any of these flags as wrong usage, rather than ignore it."""
        for flag in self.typed(names):
            spelling = "/".join(flag.opts + flag.secondary_opts)
            raise click.UsageError(f"{spelling} does not apply {reason}.")

    def _check_kernel(self, settings: Any) -> None:
        """Before any file is read: refuse a meaningless kernel, and point out idle flags."""
        from sketchkern.kernels.choice import kernel_class, make_kernel

        shape = kernel_parameters(settings)
        gamma = self["gamma"] if isinstance(self["gamma"], float | tuple) else 1.0
        kernel = make_kernel(gamma=gamma, **shape)
        used = ("kernel", *kernel_class(settings.kernel).parameters())
        idle = [name for name in shape if name not in used]
        idle += [] if "gamma" in used else ["gamma", "sigma", "gammas"]
        for flag in filter(self.given, idle):
            warn(f"The {kernel.name} kernel ignores `{flag}`. Leave it out, or change `kernel`.")

    def settings(self, kind: type[S], **changes: Any) -> S:
        """Fill a settings class from the flags that have its fields' names."""
        if self["sigma"] is not None:
            changes["gamma"] = _gamma_of(self["sigma"])
        values = self._context.params | changes
        settings = filled(kind, {k: v for k, v in values.items() if v is not None})
        if hasattr(settings, "kernel"):
            self._check_kernel(settings)
        return settings
