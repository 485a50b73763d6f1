"""The list of commands, and the reading of a command line."""

import inspect
import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from itertools import takewhile

from cyclopts import App, CycloptsError, MissingArgumentError, Parameter, UnusedCliTokensError

from kermack.cli.mistakes import manual, stray_word, unknown_command, unknown_option
from kermack.cli.options import Options
from kermack.cli.paths import checked_outputs, sparing_inputs
from kermack.support.errors import InputError
from kermack.support.version import __version__

# The function NAME of the module cli/NAME.py, which is imported only when it is asked for.
COMMANDS = {
    "demo": "Fit a real influenza season, and save the figure.",
    "models": "List the built-in models, or print one to copy.",
    "explore": "Open a web page with an editor, sliders, curves and fitting.",
    "check": "Report every error in a model, without solving it.",
    "convert": "Write a model as SBML, or SBML as a model to read and edit.",
    "run": "Solve a model.",
    "sweep": "Solve a model for many values of its parameters.",
    "sensitivity": "Find which parameters decide the outcomes: Sobol indices and PRCC.",
    "compare": "Compare scenarios with a baseline: peaks, final sizes and cases averted.",
    "optimize": "Find the best intervention: what to do, and when.",
    "converge": "Measure the error and the order of fixed-step methods.",
    "analyze": "Find R0, the equilibria, what is conserved, the peak and the final state.",
    "phase": "Draw the phase plane of two states.",
    "data": "Read a surveillance file, and say what was understood.",
    "fit": "Fit a model to data, with intervals or a posterior.",
    "rt": "Estimate the reproduction number over time from new cases alone.",
    "forecast": "Forecast the coming observations, as hubverse quantiles.",
    "report": "Write one web page from saved fits, with a forecast and scenarios.",
    "score": "Score quantile forecasts against what happened.",
    "ensemble": "Combine several quantile forecasts into one.",
}

ABOUT = """Write an epidemic model in plain text, then solve, analyse and fit it.

Start with:  kermack run sir --plot sir.png
Write your own from a copy:  kermack models sir -o mine.epi
'kermack COMMAND --help' gives a command's options and an example.
"""

typed_words: ContextVar[Sequence[str]] = ContextVar("typed_words")  # of the command at work, for its report


def application() -> App:
    app = App(
        name="kermack",
        help=ABOUT,
        help_format="plaintext",
        version=f"kermack {__version__}",
        default_parameter=Parameter(
            negative=(), json_dict=False, json_list=False, allow_leading_hyphen=True, show_default=False
        ),
    )
    for position, (name, summary) in enumerate(COMMANDS.items()):
        app.command(f"kermack.cli.{name}:{name}", name=name, help=summary, sort_key=position)
    return app


def parse(words: Sequence[str]) -> Callable[[], object]:
    """The work that a command line asks for, with its options and its output paths checked."""
    if words and words[0] == "help":
        words = [*words[1:], "--help"]
    if words and words[0].startswith("-") and words[0] not in ("-h", "--help", "--version"):
        raise InputError(f"the command comes first, as in 'kermack run sir {words[0]}'; see 'kermack --help'")
    app = application()
    name = words[0] if words and not words[0].startswith("-") else None
    if name is not None and name not in COMMANDS:
        raise unknown_command(name, COMMANDS)
    if name and {"-h", "--help"} & set(words):
        app[name].help = inspect.getdoc(app[name].default_command) or COMMANDS[name]
        app[name].usage = f"Usage: {usage(app, name)}"
    elif name:
        _check_option_names(app[name], words)
    try:
        command, bound, _ = app.parse_args(list(words), print_error=False, exit_on_error=False)
    except UnusedCliTokensError as error:
        raise stray_word((error.unused_tokens or words)[0], name) from None
    except MissingArgumentError as error:
        missing = error.argument.name if error.argument else "an argument"
        raise InputError(f"{missing} is missing from: {usage(app, words[0])}; {manual(name)}") from None
    except CycloptsError as error:
        error.verbose = False
        raise InputError(f"{str(error).strip().rstrip('.')}; {manual(name)}") from None
    outputs = checked_outputs(bound.arguments)
    for value in bound.arguments.values():
        if isinstance(value, Options):
            value.check()
    typed_words.set(words)
    return partial(sparing_inputs, outputs, command, *bound.args, **bound.kwargs)


def usage(app: App, name: str) -> str:
    words = ["kermack", name]
    for each in inspect.signature(app[name].default_command or print).parameters.values():
        if each.kind is each.VAR_POSITIONAL:
            words.append(f"[{each.name.upper()}...]")
        elif each.kind is each.POSITIONAL_ONLY:
            words.append(each.name.upper() if each.default is each.empty else f"[{each.name.upper()}]")
    return " ".join([*words, "[OPTIONS]"])


def _check_option_names(command: App, words: Sequence[str]) -> None:
    """A value may start with a hyphen (-, -5, -I), so Cyclopts alone would take a mistyped option for one."""
    wants = {
        name: argument.token_count()[0]
        for argument in command.assemble_argument_collection()
        for name in argument.names
        if name.startswith("-") and not argument.children
    }
    last, owed = "", 0
    for word in takewhile(lambda word: word != "--", words[1:]):
        name, equals, _ = word.partition("=")
        if owed and name not in wants:
            owed -= 1
        elif owed:
            break
        elif name in wants:
            last, owed = name, max(wants[name] - bool(equals), 0)
        elif re.match(r"--?[^\W\d]", word):
            raise unknown_option(name, wants, words)
    if owed:
        raise InputError(
            f"{last} needs {'a value' if wants[last] == 1 else f'{wants[last]} values'}; {manual(words[0])}"
        )
