"""A fit in the place of a model: its estimates as settings, and intervals about what follows from them."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from kermack.analysis.errors import Undefined
from kermack.analysis.phase import Phase
from kermack.analysis.reproduction.next_generation import leading
from kermack.analysis.reproduction.number import reproduction_of
from kermack.analysis.result import Analysis, ranges_table
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.inference.result import Fit
from kermack.language.user_expressions import target
from kermack.model.dates import dated
from kermack.model.model import Parameter
from kermack.model.queries import definition
from kermack.options.dates import as_date
from kermack.simulation.engine.batch import Batch
from kermack.simulation.parameters import Overrides, given_by_name, overrides
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.results.run import Run
from kermack.simulation.settings import StepOptions, read_settings
from kermack.studies.compare.scenarios import Scenario
from kermack.support.errors import InputError
from kermack.support.result import Table

ENDS = (0.025, 0.975)
MAX_VALUES, FEWEST_SETS = 20_000_000, 100
SETS_FOR_R0 = 400
UNLIKE_THE_DATA = (
    "this starts the fitted model afresh, so it is not the course that the filter found in the data; for "
    "that course, give 'fit' --show and --view states, and to go on from the last row, use 'forecast' or "
    "'compare'"
)
DIED_OUT = 1e-12  # as a share of the peak


def at_estimates(fit: Fit, options: Mapping[str, Any], accepted: Collection[str]) -> dict[str, Any]:
    """The options of a call, with what the fit supplies. The user's own `params` come after the estimates."""
    spec, found = fit._record.spec, dict(options)
    origin, own = as_date(options.get("origin")), options.get("params") or {}
    if not isinstance(own, Mapping):
        raise InputError("params must be a dict of names and values, such as {'beta': 0.4}")
    if origin is not None and fit.origin not in (None, origin):
        raise InputError(f"the fit has t = 0 on {fit.origin}; leave out --origin")
    model, estimates = dated(fit.model, fit.origin or origin), fit.estimates
    if (
        "samples" in accepted and options.get("vary") is None
    ):  # `sensitivity` varies all that is bounded and not set
        parts = {name: definition(model, target(model, name)[0]) for name in estimates}
        estimates = {
            n: v
            for n, v in estimates.items()
            if not (isinstance(part := parts[n], Parameter) and part.bounds)
        }
    settings = Overrides([*spec.params.items(), *estimates.items(), *own.items()])
    supplied: dict[str, Any] = {
        "params": given_by_name(model, overrides(model, settings)),
        "origin": model.origin,
    }
    takes_chance = "replicates" in accepted
    inherits = StepOptions.__annotations__.keys() <= set(accepted) and (
        takes_chance or not spec.settings.method.stochastic
    )
    if inherits and not any(options.get(name) is not None for name in StepOptions.__annotations__):
        supplied |= {name: value for name, value in spec.solver.items() if name != "threads"}
    settles = (
        "algebra_seconds" in accepted or "starts" in accepted
    )  # `analyze` and `phase` find their own end
    if not settles and model.end is None and options.get("until") is None and options.get("at") is None:
        supplied["until"] = float(spec.series._in_model_time(model.unit, model.origin)[0][-1])
    return found | {name: value for name, value in supplied.items() if name in accepted and value is not None}


def warnings_from(fit: Fit, result: Any) -> list[str]:
    """What the reader of `result`, which is of the fitted model at its estimates, should know of the fit."""
    of_a_course = fit.states and not isinstance(result, Analysis | Phase)
    return fit._notes() + [UNLIKE_THE_DATA] * bool(of_a_course)


class FittedRun(Run):
    """A run of a fitted model at its estimates. It has all that a `Run` has.

    Attributes
    ----------
    bands : dict
        For each output, {"low", "high"}: at each time, the range of 95% of the plausible parameter sets.

    Examples
    --------
    >>> run = km.run(km.demo(), at=[400], show="I")
    >>> bool(run.bands["I"]["low"][0] < run["I"][0] < run.bands["I"]["high"][0])
    True
    """

    def __init__(self, run: Run, batch: Batch, warnings: list[str]) -> None:
        super().__init__(run._record, run.t, warnings)
        sound, names = ~batch.failed, list(run.values)
        low, high = np.quantile(batch.values[: len(names)][..., sound], ENDS, axis=2)
        self.bands = {name: {"low": low[row], "high": high[row]} for row, name in enumerate(names)}
        self._ranges = _summary_ranges(batch, names)

    def to_pandas(self, *, tidy: bool = False) -> Any:
        """As for a `Run`. Each output has two more columns, for the ends of its band."""
        table = super().to_pandas(tidy=tidy)
        if tidy:
            return table
        return table.assign(
            **{f"{name} ({end})": band[end] for name, band in self.bands.items() for end in band}
        )

    def _fields(self) -> dict[str, Any]:
        return {**super()._fields(), "bands": self.bands}

    def _sections(self) -> list[Table | str]:
        *tables, notes = super()._sections()
        return [*tables, ranges_table(self._ranges), notes]


def with_intervals(result: Any, fit: Fit, options: Mapping[str, Any]) -> Any:
    """`result` is of the fitted model at its estimates, and `options` are the user's own."""
    if not fit.intervals or not isinstance(result, Run | Analysis):
        return result
    draws, model = fit._record.draws(), dated(result.model, result.origin)
    scenario = Scenario(model, (*fit._record.spec.params.items(), *fit.estimates.items()), draws)
    scenario = scenario.with_values(options.get("params") or {})
    if not scenario.varied:
        return result
    if isinstance(result, Analysis):
        result.intervals = _of_analysis(result, fit, scenario, options)
        return result
    plan, request = result._record.plan, result._record.batch.request
    plan = compile_model(model, plan.outputs, params=scenario.params, settings=plan.settings, seed=plan.seed)
    batch = _solved(plan, scenario, result.t, request.until, result.warnings)
    return result if batch is None else FittedRun(result, batch, result.warnings)


def _solved(
    plan: Plan, scenario: Scenario, times: np.ndarray, until: float, warnings: list[str]
) -> Batch | None:
    most = max(
        FEWEST_SETS, MAX_VALUES // (max(len(times), 1) * len(plan.names) * int(np.prod(plan.grid.shape)))
    )
    varied = {name: values[:most] for name, values in scenario.varied.items()}
    batch = plan.solve(varied, times, until=until, hold=True, summary=True)
    if lost := int(batch.failed.sum()):
        warnings.append(
            f"{lost:,} of {batch.request.runs:,} plausible parameter sets could not be solved, and are left "
            "out of the intervals"
        )
    return None if batch.failed.all() else batch


def _summary_ranges(batch: Batch, names: list[str]) -> dict[str, Any]:
    peaks, times, finals = (
        np.quantile(batch.summary[..., ~batch.failed], ENDS, axis=2).transpose(1, 2, 0).tolist()
    )
    return {
        "peak": {
            name: {"t": tuple(t), "value": tuple(v)} for name, t, v in zip(names, times, peaks, strict=False)
        },
        "final": dict(zip(names, map(tuple, finals), strict=False)),
    }


def _of_analysis(
    result: Analysis, fit: Fit, scenario: Scenario, options: Mapping[str, Any]
) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if result.R0 is not None:
        numbers, rates = np.reshape(list(_growth(scenario)), (-1, 2)).T
        if len(numbers):
            # The fit's own interval stands, unless a setting has moved R0.
            own = not options.get("params") and (
                fit.intervals.get("R0") or fit.derived.get("R0", {}).get("interval")
            )
            stated = fit.estimates.get("R0") or fit.derived.get("R0", {}).get("value") or np.nan
            agrees = own and (fit.diagnostics or np.isclose(stated, result.R0, rtol=1e-6))
            found["R0"] = tuple(own if agrees else np.quantile(numbers, ENDS).tolist())  # type: ignore[arg-type]
            found["growth_rate"] = tuple(np.quantile(rates, ENDS).tolist())
            if result.R0 > 1 and np.isclose(result.herd_immunity or np.nan, 1 - 1 / result.R0):
                found["herd_immunity"] = tuple(1 - 1 / max(end, 1) for end in found["R0"])
    if result.peak and result.final_time is not None:
        plan = compile_model(
            scenario.model, options.get("show"), params=scenario.params, settings=read_settings(rtol=1e-8)
        )
        # A slower epidemic than the estimates' takes longer to settle.
        until = plan.start + (result.final_time - plan.start) * (4 if result.settled else 1)
        if plan.is_direct and (batch := _solved(plan, scenario, np.empty(0), until, result.warnings)):
            found |= _summary_ranges(batch, plan.names)
            for name, ends in found["final"].items():
                if result.settled and max(map(abs, ends)) < DIED_OUT * found["peak"][name]["value"][1]:
                    found["final"][name] = (0.0, 0.0)
    return found


def _growth(scenario: Scenario) -> Iterator[tuple[float, float]]:
    """R0 and the early growth rate, for each of some parameter sets that has them."""
    reproduction = reproduction_of(scenario.model)
    for values in list(zip(*scenario.varied.values(), strict=True))[:SETS_FOR_R0]:
        params = Overrides([*scenario.overrides, *zip(scenario.varied, map(float, values), strict=True)])
        with suppress(Undefined):
            found = reproduction.at(ParameterizedSystem.of(scenario.model, params, scenario.model.origin))
            yield float(found.number[0]), leading((found.F - found.V)[0])[0]
