"""The library's settings as this command's flags, for messages."""

from functools import partial

import click

from sketchkern.runtime.errors import Message, as_parameter, spell

# The options that may stand for a setting, if not only the one of its own name.
_OPTIONS = {
    "method": ("stream_method",),
    "n_random_features": ("m",),
    "client": ("scheduler",),
    "n_components": ("n_components", "sizes"),
    "features": ("features", "names"),
    "gamma": ("gamma", "gammas"),
    "alpha": ("alpha", "alphas"),
}


def _option(command: click.Command, setting: str) -> click.Parameter | None:
    return next((p for p in command.params if p.name in _OPTIONS.get(setting, (setting,))), None)


def _typed(option: click.Parameter, value: str | None) -> str:
    if value == "False" and option.secondary_opts:
        return option.secondary_opts[0]
    letter = f"-{option.name}"  # the papers' own letter comes before any long name
    flag = letter if letter in option.opts else max(option.opts, key=len)
    return flag if value in (None, "True") else f"{flag} {value}"


def _as_flag(context: click.Context, setting: str, value: str | None) -> str:
    """Spell a setting as the running command's flag, or else as that of a command that has it."""
    if (setting, value) == ("method", "exact"):
        return "pca --method exact"
    if option := _option(context.command, setting):
        spelt = _typed(option, value)
        return (
            spelt.replace("--label-column", "--target") if context.command.name == "fit" else spelt
        )
    commands = getattr(context.find_root().command, "commands", {})
    for name in sorted(commands, key=lambda name: name not in ("pca", "ridge")):
        if option := _option(commands[name], setting):
            # A command that fits nothing speaks of the fit, whichever command makes that.
            fits = _option(context.command, "kernel")
            return _typed(option, value) + (f" (in the {name} command)" if fits else "")
    return f"the library's {as_parameter(setting, value)}"


def in_flags(message: object, context: click.Context | None = None) -> str:
    """Write a note, a warning or an error for a user of the command."""
    text = message.text if isinstance(message, Message) else str(message)
    return spell(text, partial(_as_flag, context or click.get_current_context()))
