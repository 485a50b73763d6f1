"""The public functions: each is a lower layer's function, imported on first use, behind one wrapper."""

import functools
import inspect
import os
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeAlias, TypeVar

import numpy as np

from kermack.model.model import Model
from kermack.model.queries import definitions
from kermack.support.docstrings import readable, with_options
from kermack.support.errors import InputError, warn
from kermack.support.keywords import check_keywords, full_signature, unpacked_options
from kermack.support.remarks import REMARKS, remark
from kermack.support.result import Result
from kermack.support.threads import IMPORTING

P = ParamSpec("P")
R = TypeVar("R")
ModelLike: TypeAlias = "Model | Fit | str | os.PathLike[str]"

_OUTPUT_OPTIONS = (
    "show",
    "observe",
    "x",
    "y",
    "minimize",
    "maximize",
    "keep",
)  # those that may name R0 or Rt
_MODEL_OPTIONS = frozenset({*_OUTPUT_OPTIONS, "replicates"})  # without these, a model is used as it is
_REPRODUCTION_NUMBER = re.compile(r"\bR[0t]\b")

HOMES = {
    "analyze": "analysis.analyze",
    "check": "language.outline",
    "compare": "studies.compare.compare",
    "converge": "studies.convergence",
    "convert": "exchange.convert",
    "data": "surveillance.read",
    "demo": "inference.demo",
    "ensemble": "forecasting.ensemble",
    "fit": "inference.fit",
    "forecast": "forecasting.forecast",
    "load": "language.load",
    "load_fit": "inference.result",
    "models": "language.outline",
    "optimize": "studies.control.optimize",
    "parse": "language.load",
    "phase": "analysis.phase",
    "plot": "plots.figures",
    "prepare": "simulation.prepare",
    "report": "reports.report",
    "rt": "inference.renewal.rt",
    "run": "simulation.run",
    "score": "forecasting.scoring.score",
    "sensitivity": "studies.sensitivity.sensitivity",
    "solve": "simulation.ivp.solve",
    "sweep": "simulation.ensemble.sweep",
}

if TYPE_CHECKING:
    from kermack.analysis.analyze import analyze as _analyze
    from kermack.analysis.phase import phase as _phase
    from kermack.exchange.convert import convert as _convert
    from kermack.forecasting.ensemble import ensemble as ensemble
    from kermack.forecasting.forecast import forecast as _forecast
    from kermack.forecasting.scoring.score import score as score
    from kermack.inference.demo import demo as demo
    from kermack.inference.fit import fit as _fit
    from kermack.inference.renewal.rt import rt as rt
    from kermack.inference.result import Fit
    from kermack.inference.result import load_fit as load_fit
    from kermack.language.load import load as load
    from kermack.language.load import parse as parse
    from kermack.language.outline import check as _check
    from kermack.language.outline import models as models
    from kermack.plots.figures import plot as plot
    from kermack.reports.report import report as report
    from kermack.simulation.ensemble.sweep import sweep as _sweep
    from kermack.simulation.ivp.solve import solve as solve
    from kermack.simulation.prepare import prepare as _prepare
    from kermack.simulation.run import run as _run
    from kermack.studies.compare.compare import compare as _compare
    from kermack.studies.control.optimize import optimize as _optimize
    from kermack.studies.convergence import converge as _converge
    from kermack.studies.sensitivity.sensitivity import sensitivity as _sensitivity
    from kermack.surveillance.read import data as data

    def _of_any_model(function: Callable[Concatenate[Model, P], R]) -> Callable[Concatenate[ModelLike, P], R]:
        """What `_public` does to the type of a function whose first argument is a model."""

    def _of_any_fit(
        function: Callable[Concatenate[Model | Fit, P], R],
    ) -> Callable[Concatenate[ModelLike, P], R]:
        """The same for one that takes a fit too."""

    analyze = _of_any_model(_analyze)
    check = _of_any_model(_check)
    compare = _of_any_fit(_compare)
    converge = _of_any_model(_converge)
    convert = _of_any_model(_convert)
    fit = _of_any_model(_fit)
    forecast = _of_any_fit(_forecast)
    optimize = _of_any_model(_optimize)
    phase = _of_any_model(_phase)
    prepare = _of_any_model(_prepare)
    run = _of_any_model(_run)
    sensitivity = _of_any_model(_sensitivity)
    sweep = _of_any_model(_sweep)


def _public(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, made to take a path or a built-in name for a `Model`, to refuse a wrong call with an
    `InputError`, and to send its result's warnings through `warnings.warn`.

    `Signature.bind` takes as long as a small model's solve. So a call is bound only if it is not of the
    usual form: the required arguments by position, and then known keywords.
    """
    signature = full_signature(function)
    annotation = function.__annotations__.get(next(iter(signature.parameters), ""))
    takes_model, takes_fit = annotation in (Model, "Model"), annotation == "Model | Fit"
    unpacked = frozenset(signature.parameters) - set(inspect.signature(function).parameters)
    positional = [
        each.name for each in signature.parameters.values() if each.kind is each.POSITIONAL_OR_KEYWORD
    ]
    fits = "loss" in signature.parameters
    usual = _usual_calls(signature, positional)
    work = _under_usual_error_state(function)

    @functools.wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        allowed = usual.get(len(arguments))
        if allowed is None or not allowed.issuperset(keywords):
            arguments, keywords = _bound(function.__name__, signature, arguments, keywords)
        for key in unpacked.intersection(keywords):
            if keywords[key] is None:
                del keywords[key]
        if takes_model or takes_fit:
            options = keywords
            if len(arguments) > 1:
                options = dict(zip(positional, arguments, strict=False), **keywords)
            if takes_model and not isinstance(arguments[0], Model) and (fit := _fit_for(arguments[0])):
                return _at_estimates(public, fit, dict(options), signature.parameters)
            fit = _fit_for(arguments[0]) if takes_fit else None
            arguments = (
                _model_for(arguments[0], {"observe": None, **options} if fits else options)
                if fit is None
                else fit,
                *arguments[1:],
            )
        remarks: list[str] = []
        token = REMARKS.set(remarks)
        try:
            result = work(*arguments, **keywords)
        finally:
            REMARKS.reset(token)
        if not isinstance(result, Result):
            for each in remarks:
                remark(each)
        else:
            result.warnings[:0] = remarks
            if arguments and isinstance(model := arguments[0], Model) and model.warnings:
                result.warnings[:0] = [each for each in model.warnings if each not in result.warnings]
            for warning in result.warnings:
                warn(warning, stacklevel=2)
        return result

    public.__signature__ = _shown_signature(signature, takes_model, takes_fit)  # type: ignore[attr-defined]
    public.__module__ = "kermack"
    if group := unpacked_options(function):
        public.__doc__ = with_options(function.__doc__, group, unpacked)
    return public


def _at_estimates(
    public: Callable[..., Any], fit: "Fit", options: dict[str, Any], accepted: Collection[str]
) -> Any:
    """A function of a model, called with a fit."""
    with IMPORTING:
        from kermack.studies.fitted import at_estimates, warnings_from, with_intervals

    options.pop(next(iter(accepted)), None)
    result = public(fit.model, **at_estimates(fit, options, accepted))
    if not isinstance(result, Result):
        return result
    known = len(result.warnings)
    result = with_intervals(result, fit, options)
    if "loss" not in accepted:  # a new fit makes its own checks
        result.warnings.extend(warnings_from(fit, result))
    for warning in result.warnings[known:]:
        warn(warning, stacklevel=3)
    return result


def _under_usual_error_state(function: Callable[..., Any]) -> Callable[..., Any]:
    """A caller's `np.seterr(all="raise")` is about the caller's own arithmetic, not our harmless underflow.

    Setting the state takes a microsecond, which `run` spends only on a second try. `solve` leaves it alone,
    for the caller's function.
    """
    settled = np.errstate(all="warn", under="ignore")(function)
    if function.__name__ not in ("run", "solve"):
        return settled
    if function.__name__ == "solve":
        return function

    def at_first_as_it_is(*arguments: Any, **keywords: Any) -> Any:
        try:
            return function(*arguments, **keywords)
        except FloatingPointError:
            return settled(*arguments, **keywords)

    return at_first_as_it_is


def _usual_calls(signature: inspect.Signature, positional: list[str]) -> dict[int, frozenset[str]]:
    """For each number of positional arguments that leaves nothing required, the keywords that may follow."""
    parameters = signature.parameters.values()
    named = [each for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    optional = frozenset(each.name for each in named if each.default is not each.empty)
    return {
        count: optional.difference(positional[:count])
        for count in range(len(positional) + 1)
        if all(each.name in optional for each in named[count:])
    }


def _bound(
    name: str, signature: inspect.Signature, arguments: tuple[Any, ...], keywords: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The same call with its leading arguments by position, or an error that says what is wrong with it."""
    check_keywords(f"{name}()", signature, keywords)
    try:
        call = signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(f"{name}(): {error}; see help(kermack.{name})") from None
    return call.args, call.kwargs


def _shown_signature(signature: inspect.Signature, takes_model: bool, takes_fit: bool) -> inspect.Signature:
    if takes_model or takes_fit:
        first, *rest = signature.parameters.values()
        kinds = "Model | Fit | str | PathLike"
        signature = signature.replace(parameters=[first.replace(annotation=kinds), *rest])
    return readable(signature)


def _model_for(model: Model | str | os.PathLike[str], options: Mapping[str, Any]) -> Model:
    """The model, offering R0 and Rt where an output names them. A fit reports R0 wherever it is defined."""
    if not isinstance(model, Model):
        with IMPORTING:
            from kermack.language.load import load

        model = load(model)
    if _MODEL_OPTIONS.isdisjoint(options):
        return model
    params = options.get("params")
    if options.get("replicates") is not None and "vary" not in options:
        with IMPORTING:
            from kermack.analysis.reproduction.branching import with_outbreak

        model = with_outbreak(model, params)
    needed: set[str] = set()
    for key in _OUTPUT_OPTIONS:
        if key in options and "R" in (text := repr(options[key])):
            needed.update(_REPRODUCTION_NUMBER.findall(text))
    wanted = ["R0"] if "observe" in options and "R0" not in definitions(model) else []
    if not needed and not wanted:
        return model
    with IMPORTING:
        from kermack.analysis.reproduction.outputs import with_outputs

    return with_outputs(model, params if isinstance(params, Mapping) else None, wanted=wanted, needed=needed)


def is_saved_fit(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).lower().endswith(".json")


def _fit_for(given: Any) -> "Fit | None":
    """The fit that `given` is, or that it names as a saved file; None if it stands for a model."""
    if isinstance(given, str | os.PathLike) and not is_saved_fit(given):
        return None
    with IMPORTING:
        from kermack.inference.result import Fit, load_fit

    if isinstance(given, str | os.PathLike):
        given = load_fit(given)
    if not isinstance(given, Fit):
        return None
    spec = given._record.spec
    model = _model_for(spec.model, {"observe": spec.observe, "params": spec.params})
    return given if model is spec.model else replace(given, _record=given._record.with_model(model))


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'kermack.api' has no attribute {name!r}")
    with IMPORTING:
        function = _public(getattr(import_module(f"kermack.{HOMES[name]}"), name))
    return globals().setdefault(name, function)
