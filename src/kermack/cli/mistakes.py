"""What to say of a command line that cannot be read."""

import re
from collections.abc import Collection, Sequence

from kermack.model.queries import own_states
from kermack.support.errors import InputError, suggestion

# What other tools call our commands and options.
OTHER_COMMANDS = {
    "run": "solve simulate sim integrate plot ode23 ode45 ode113 ode15s",
    "fit": "calibrate estimate",
    "forecast": "predict",
    "explore": "gui app serve web",
    "models": "list new init",
    "analyze": "r0",
}
OTHER_OPTIONS = {
    "--until": "--tspan --tmax --tend --end --days --duration",
    "--step": "--dt",
    "--method": "--solver",
    "--set": "--param --params",
    "--output": "--out --csv --save",
    "--plot": "--figure --png",
}


def manual(command: str | None) -> str:
    return f"see 'kermack {command} --help'" if command else "see 'kermack --help'"


def unknown_command(word: str, commands: Collection[str]) -> InputError:
    from kermack.language.load import builtin_names

    if word.lower().endswith(".epi") or word in builtin_names():
        return InputError(f"the command comes first, as in 'kermack run {word}'; {manual(None)}")
    hint = _nearest(word, commands, OTHER_COMMANDS) or f"choose from {', '.join(commands)}"
    return InputError(f"there is no command '{word}'; {hint}")


def unknown_option(name: str, options: Collection[str], words: Sequence[str]) -> InputError:
    """`words` is the whole line, whose first argument is usually the model."""
    bare = name.lstrip("-")
    if "--set" in options and bare in _settable(words[1]):
        hint = f"to set the model's '{bare}', write --set {bare}=VALUE"
    elif name == "--report":
        hint = "run, fit, forecast and compare have it, and kermack.report in Python takes any result"
    else:
        hint = _nearest(name, options, OTHER_OPTIONS)
    remedy = hint if hint and hint.endswith("?") else "; ".join(filter(None, [hint, manual(words[0])]))
    return InputError(f"there is no option '{name}'; {remedy}")


def stray_word(word: str, command: str | None) -> InputError:
    if re.fullmatch(r"[^\W\d]\w*=\S+", word):
        hint = f"name the option before each value, as in --set {word}"
    elif word.startswith("="):
        hint = "leave out the spaces round '=', or put quotes round the whole value"
    else:
        hint = "put quotes round a value that has spaces, and repeat an option for each of its values"
    return InputError(f"'{word}' belongs to no option; {hint}; {manual(command)}")


def _nearest(word: str, known: Collection[str], others: dict[str, str]) -> str:
    for ours, theirs in others.items():
        if ours in known and word.lower() in theirs.split():
            return f"did you mean '{ours}'?"
    hint = suggestion(word, known)
    return hint if hint.startswith("did") else ""


def _settable(model: str) -> list[str]:
    from kermack.language.load import load

    try:
        loaded = load(model)
    except InputError:
        return []
    return [part.name for part in loaded.parameter_parts] + own_states(loaded)
