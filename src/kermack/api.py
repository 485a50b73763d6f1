"""The public functions: each is a lower layer's function, imported on first use, behind one wrapper."""

import functools
import inspect
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from kermack.model.model import Model
from kermack.support.errors import InputError, KermackWarning
from kermack.support.keywords import check_keywords, full_signature
from kermack.support.result import Result

P = ParamSpec("P")
R = TypeVar("R")
ModelLike = Model | str | os.PathLike[str]

HOMES = {
    "analyze": "analysis.analyze",
    "check": "language.check",
    "compare": "studies.compare.compare",
    "converge": "studies.convergence",
    "data": "surveillance.read",
    "demo": "inference.demo",
    "fit": "inference.fit",
    "forecast": "forecasting.forecast",
    "load": "language.load",
    "load_fit": "inference.serialization",
    "models": "language.check",
    "parse": "language.load",
    "phase": "analysis.dynamics.phase",
    "plot": "plots.figures",
    "run": "simulation.run",
    "score": "forecasting.score",
    "sensitivity": "studies.sensitivity.sensitivity",
    "solve": "simulation.ivp.solve",
    "sweep": "simulation.ensemble.sweep",
}

if TYPE_CHECKING:
    from kermack.analysis.analyze import analyze as _analyze
    from kermack.analysis.dynamics.phase import phase as _phase
    from kermack.forecasting.forecast import forecast as _forecast
    from kermack.forecasting.score import score as score
    from kermack.inference.demo import demo as demo
    from kermack.inference.fit import fit as _fit
    from kermack.inference.result import Fit
    from kermack.inference.serialization import load_fit as load_fit
    from kermack.language.check import check as _check
    from kermack.language.check import models as models
    from kermack.language.load import load as load
    from kermack.language.load import parse as parse
    from kermack.plots.figures import plot as plot
    from kermack.simulation.ensemble.sweep import sweep as _sweep
    from kermack.simulation.ivp.solve import solve as solve
    from kermack.simulation.run import run as _run
    from kermack.studies.compare.compare import compare as _compare
    from kermack.studies.convergence import converge as _converge
    from kermack.studies.sensitivity.sensitivity import sensitivity as _sensitivity
    from kermack.surveillance.read import data as data

    def _of_any_model(function: Callable[Concatenate[Model, P], R]) -> Callable[Concatenate[ModelLike, P], R]:
        """What `_public` does to the type of a function whose first argument is a model."""

    def _of_any_fit(
        function: Callable[Concatenate[Model | Fit, P], R],
    ) -> Callable[Concatenate[ModelLike | Fit, P], R]:
        """The same for one that takes a fit too."""

    analyze = _of_any_model(_analyze)
    check = _of_any_model(_check)
    compare = _of_any_fit(_compare)
    converge = _of_any_model(_converge)
    fit = _of_any_model(_fit)
    forecast = _of_any_fit(_forecast)
    phase = _of_any_model(_phase)
    run = _of_any_model(_run)
    sensitivity = _of_any_model(_sensitivity)
    sweep = _of_any_model(_sweep)


def _public(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, made to take a path or a built-in name for a `Model`, to refuse a wrong call with an
    `InputError`, and to send its result's warnings through `warnings.warn`."""
    signature = full_signature(function)
    first = next(iter(signature.parameters), "")
    annotation = function.__annotations__.get(first)
    takes_model, takes_fit = annotation in (Model, "Model"), annotation == "Model | Fit"
    grouped = set(signature.parameters) - set(inspect.signature(function).parameters)
    if takes_model:
        model, *rest = signature.parameters.values()
        signature = signature.replace(parameters=[model.replace(annotation=ModelLike), *rest])

    @functools.wraps(function)
    def public(*arguments: Any, **keywords: Any) -> Any:
        check_keywords(f"{function.__name__}()", signature, keywords)
        keywords = {key: value for key, value in keywords.items() if value is not None or key not in grouped}
        try:
            call = signature.bind(*arguments, **keywords)
        except TypeError as error:
            raise InputError(
                f"{function.__name__}(): {error}; see help(kermack.{function.__name__})"
            ) from None
        if takes_fit and (fit := _fit_for(call.arguments[first])):
            call.arguments[first] = fit
        elif takes_model or takes_fit:
            call.arguments[first] = _model_for(call.arguments[first], call.arguments)
        result = function(*call.args, **call.kwargs)
        if isinstance(result, Result):
            if isinstance(model := call.arguments.get(first), Model):
                result.warnings[:0] = [
                    warning for warning in model.warnings if warning not in result.warnings
                ]
            for warning in result.warnings:
                warnings.warn(warning, KermackWarning, stacklevel=2)
        return result

    public.__signature__ = signature  # type: ignore[attr-defined]
    public.__module__ = "kermack"
    return public


def _model_for(given: ModelLike, arguments: dict[str, Any]) -> Model:
    """The model, offering R0 and Rt where an output names them. A fit reports R0 wherever it is defined."""
    from kermack.language.load import as_model
    from kermack.model.queries import definitions

    model, params = as_model(given), arguments.get("params")
    if arguments.get("replicates") is not None and "vary" not in arguments:
        from kermack.analysis.structure.incidence import with_outbreak

        model = with_outbreak(model, params)
    needed = set(re.findall(r"\bR[0t]\b", str([arguments.get(key) for key in ("show", "observe", "x", "y")])))
    wanted = ["R0"] if "observe" in arguments and "R0" not in definitions(model) else []
    if not needed and not wanted:
        return model
    from kermack.analysis.reproduction.outputs import with_outputs

    return with_outputs(model, params if isinstance(params, Mapping) else None, wanted=wanted, needed=needed)


def _fit_for(given: Any) -> "Fit | None":
    """The fit that `given` is, or that it names as a saved file; None if it stands for a model."""
    from kermack.inference.result import Fit
    from kermack.inference.serialization import load_fit

    if isinstance(given, str | os.PathLike) and os.fspath(given).lower().endswith(".json"):
        given = load_fit(given)
    if not isinstance(given, Fit):
        return None
    job = given._job
    model = _model_for(job.model, {"observe": job.observe, "params": job.params})
    return given if model is job.model else replace(given, _job=replace(job, model=model))


def __getattr__(name: str) -> Any:
    if name not in HOMES:
        raise AttributeError(f"module 'kermack.api' has no attribute {name!r}")
    function = globals()[name] = _public(getattr(import_module(f"kermack.{HOMES[name]}"), name))
    return function
