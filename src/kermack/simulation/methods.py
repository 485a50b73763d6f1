"""One run by each of several methods, side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from kermack.options.splitting import several, split
from kermack.simulation.results.run import SHOWN_OUTPUTS, Run
from kermack.simulation.settings import method_named
from kermack.support.errors import InputError, SolveError
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

MAX_METHODS = 12
REFERENCE_RTOL = 1e-12
HEADINGS = {"peak_time": "at t", "peak_error": "peak's error", "error": "final error"}


class MethodRuns(Result):
    """A run by each of several methods. `runs["euler"]` is one of them.

    Attributes
    ----------
    runs : dict
        Each `Run`, by its method as that was spelled.
    rows : list of dict
        For each `method` and `output`: its `peak`, `peak_time` and `final` value; the `peak_error`, and the
        `error` of the final value, against a solution at rtol 1e-12; and the method's `steps` and
        `evaluations`.
    model : Model
        The model that was solved.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        Those of each run.

    Examples
    --------
    >>> found = km.run("sir", method=["euler", "rk4"], step=1, until=50, show="I")
    >>> [abs(row["error"]) < 0.01 for row in found.rows]
    [False, True]
    """

    def __init__(self, runs: dict[str, Run], reference: Run) -> None:
        self.runs, self.model, self.origin = runs, reference.model, reference.origin
        self.warnings = [f"{name}: {warning}" for name, run in runs.items() for warning in run.warnings]
        self.rows = [
            {
                "method": name,
                "output": output,
                "peak": run.summary["peak"][output]["value"],
                "peak_time": run.summary["peak"][output]["t"],
                "peak_error": run.summary["peak"][output]["value"]
                - reference.summary["peak"][output]["value"],
                "final": run.summary["final"][output],
                "error": run.summary["final"][output] - reference.summary["final"][output],
                "steps": run.stats["steps"],
                "evaluations": run.stats["evaluations"],
            }
            for output in reference.values
            for name, run in runs.items()
        ]

    def to_pandas(self) -> pd.DataFrame:
        """The `rows`."""
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self.rows)

    def _fields(self) -> dict[str, Any]:
        return {"rows": self.rows, "runs": {name: run._fields() for name, run in self.runs.items()}}

    def _sections(self) -> list[Table | str]:
        rows = self.rows[: SHOWN_OUTPUTS * len(self.runs)]
        columns = {HEADINGS.get(key, key): [row[key] for row in rows] for key in rows[0]}
        for heading in (HEADINGS["peak_error"], HEADINGS["error"]):
            columns[heading] = [float(f"{error:.3g}") for error in columns[heading]]
        settings = "; ".join(f"{name} {_setting(run)}" for name, run in self.runs.items())
        note = f"Settings: {settings}.\nThe errors are against a solution at rtol {REFERENCE_RTOL:g}."
        return [Table(columns, self.model.title, most=200), note]


def _setting(run: Run) -> str:
    settings, request = run._plan.settings, run._record.batch.request
    if step := settings.step or (settings.steps and (request.until - run._plan.start) / settings.steps):
        return f"with steps of {step:.6g}"
    return f"with seed {run.seed}" if settings.method.stochastic else f"at rtol {settings.rtol:g}"


def method_names(given: Any) -> list[str]:
    """Several if `given` is a list, or names with commas between; otherwise none."""
    if (
        given is None
        or (isinstance(given, str) and "," not in given)
        or not isinstance(given, str | list | tuple)
    ):
        return []
    names = list(dict.fromkeys(name.strip() for text in several(given) for name in split(str(text), ",")))
    if not 0 < len(names) <= MAX_METHODS:
        raise InputError(f"give from 1 to {MAX_METHODS} methods, as in --method euler,rk45")
    return names


def by_each_method(
    solve: Callable[..., Run], names: list[str], solver: Mapping[str, Any], seed: Any
) -> MethodRuns:
    """A step is for the methods that cannot choose their own, and for leaps; tolerances are for the rest."""
    methods, runs = {name: method_named(name) for name in names}, {}
    stepped = {name for name, method in methods.items() if not method.adaptive or method.leaps}
    if not stepped and (solver.get("step") or solver.get("steps")):
        raise InputError(
            "these methods choose their own steps; leave out --step and --steps, or add euler, heun or rk4"
        )
    for name, method in methods.items():
        keys = (
            ["threads", "step", "steps"]
            if name in stepped
            else ["threads", *["rtol", "atol"] * (not method.stochastic)]
        )
        try:
            runs[name] = solve(
                method=name,
                seed=seed if method.stochastic else None,
                **{key: solver.get(key) for key in keys},
            )
        except SolveError as error:
            raise SolveError(f"by {name}: {error}\nto see the other methods, leave {name} out") from None
    return MethodRuns(runs, solve(rtol=REFERENCE_RTOL, threads=solver.get("threads")))
