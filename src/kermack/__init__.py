"""Compartmental epidemic models: write one in plain text, then solve, analyse and fit it.

Only the names in ``__all__`` are public. Each is imported on first use, so that a command pays
only for the libraries it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kermack.support.errors import InputError, KermackError, KermackWarning, SolveError
from kermack.support.threads import IMPORTING
from kermack.support.version import __version__

if TYPE_CHECKING:
    from kermack.api import (
        analyze,
        check,
        compare,
        converge,
        convert,
        data,
        demo,
        ensemble,
        fit,
        forecast,
        load,
        load_fit,
        models,
        optimize,
        parse,
        phase,
        plot,
        prepare,
        report,
        rt,
        run,
        score,
        sensitivity,
        solve,
        sweep,
    )
    from kermack.explorer.server import explore
    from kermack.expressions.diagnostics import ModelError
    from kermack.inference.result import Fit
    from kermack.model.model import Model

# The classes and `explore`, and where each is defined. Every other name is a function of `kermack.api`.
_HOMES = {
    "Fit": "inference.result",
    "Model": "model.model",
    "ModelError": "expressions.diagnostics",
    "explore": "explorer.server",
}
_MATLAB = ("ode23", "ode45", "ode113", "ode15s")

__all__ = [
    "Fit",
    "InputError",
    "KermackError",
    "KermackWarning",
    "Model",
    "ModelError",
    "SolveError",
    "__version__",
    "analyze",
    "check",
    "compare",
    "converge",
    "convert",
    "data",
    "demo",
    "ensemble",
    "explore",
    "fit",
    "forecast",
    "load",
    "load_fit",
    "models",
    "optimize",
    "parse",
    "phase",
    "plot",
    "prepare",
    "report",
    "rt",
    "run",
    "score",
    "sensitivity",
    "solve",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        hint = f"; write solve(f, tspan, y0, method={name!r})" if name in _MATLAB else ""
        raise AttributeError(f"module 'kermack' has no attribute {name!r}{hint}")
    with IMPORTING:
        value = globals()[name] = getattr(import_module(f"kermack.{_HOMES.get(name, 'api')}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
