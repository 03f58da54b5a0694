"""The library's settings as this command's flags, for messages."""

import click

from sketchkern.runtime.errors import Message, spell

# Where a command has no option of the setting's own name, or means something else by it.
_OPTIONS = {
    "method": ("stream_method",),
    "n_random_features": ("m",),
    "client": ("scheduler",),
    "n_components": ("n_components", "sizes"),
    "features": ("features", "names"),
    "gamma": ("gamma", "gammas"),
    "alpha": ("alpha", "alphas"),
}
_ELSEWHERE = {"random_state": "--seed", "n_components": "--components", "m": "-m", "r": "-r"}


def _as_flag(name: str, value: str | None) -> str:
    context = click.get_current_context(silent=True)
    options = {option.name: option for option in context.command.params} if context else {}
    option = next((options[n] for n in _OPTIONS.get(name, (name,)) if n in options), None)
    flag = (
        (option.opts[0] if name in ("m", "n_random_features") else max(option.opts, key=len))
        if option
        else _ELSEWHERE.get(name, "--" + name.replace("_", "-"))
    )
    if option and value == "False" and option.secondary_opts:
        return option.secondary_opts[0]
    return flag if value in (None, "True") else f"{flag} {value}"


def in_flags(message: object) -> str:
    """Write a note, a warning or an error for a user of the command."""
    return spell(message.text if isinstance(message, Message) else str(message), _as_flag)
