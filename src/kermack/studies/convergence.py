"""How the error of a fixed-step method falls as its steps shrink."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.expressions.tree import Call, Expr, names, walk
from kermack.language.user_expressions import default_outputs, output
from kermack.model.model import Model
from kermack.model.queries import is_field, prerequisites, random_statements
from kermack.options.dates import as_date
from kermack.options.numbers import is_integer
from kermack.options.splitting import assignment
from kermack.simulation.run import run
from kermack.simulation.settings import Settings, read_settings
from kermack.simulation.values import number_list
from kermack.support.errors import InputError, SolveError
from kermack.support.progress import task
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

    from kermack.simulation.results.run import Run

METHODS = ("euler", "heun", "rk4")
ROUNDING = 1e-14  # an error below this share of the solution's size is mostly rounding
MAX_RUNS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Result):
    """What `kermack.converge` found.

    Attributes
    ----------
    rows : list of dict
        The `method`, `steps`, `error` and `order` of each run. The order is measured from the row
        before, so a method's first row has None. The error of a run that failed is None.
    model : Model
        The model that was run.
    warnings : list of str
        What a reader of these numbers should know.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.converge("sir", method="heun", steps=[400, 800])
    >>> [(row["steps"], row["order"] is None) for row in found.rows]
    [(400, True), (800, False)]
    """

    rows: list[dict[str, Any]]
    model: Model
    _against: str
    warnings: list[str] = field(default_factory=list)

    def _by_method(self, key: str) -> dict[str, dict[int, float | None]]:
        found: dict[str, dict[int, float | None]] = {}
        for row in self.rows:
            found.setdefault(row["method"], {})[row["steps"]] = row[key]
        return found

    def _table(self, key: str, form: str, title: str, first: int = 0) -> Table:
        methods = self._by_method(key)
        columns = {"method": list(methods)}
        for steps in list(next(iter(methods.values())))[first:]:
            values = [row[steps] for row in methods.values()]
            columns[f"{steps} steps"] = ["-" if value is None else format(value, form) for value in values]
        return Table(columns, title)

    def _sections(self) -> list[Table | str]:
        errors = self._table("error", ".3e", f"Largest error over all steps, against {self._against}")
        orders = self._table("order", ".2f", "Observed order, from the step count before", first=1)
        return [errors, orders] if len(orders.columns) > 1 else [errors]

    def _fields(self) -> dict[str, Any]:
        return {"rows": self.rows}

    def to_pandas(self) -> pd.DataFrame:
        with IMPORTING:
            import pandas as pd

        return pd.DataFrame(self.rows).astype({"error": float, "order": float})


def converge(
    model: Model,
    *,
    method: str | Sequence[str] | None = None,
    steps: int | str | Sequence[int | str] = (100, 200, 400, 800),
    exact: str | Sequence[str] | Mapping[str, str] | None = None,
    until: float | str | date | None = None,
    show: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    rtol: float = 1e-13,
    atol: float = 1e-20,
    threads: int | None = None,
) -> Convergence:
    """Measure the error and the observed order of methods, as their fixed steps shrink.

    The error of a run is its largest absolute error over all its steps.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or a built-in name.
    method : str or list of str, optional
        The methods. Default: euler, heun and rk4; or rosenbrock, for a model with constraints.
    steps : int, str or list, default (100, 200, 400, 800)
        The numbers of steps. Every method is run with each.
    exact : str, list of str or dict, optional
        Known solutions, such as ``"y = exp(-t)"``. Only the outputs that they give are compared.
        Without one, the truth is a reference solution at the tolerances `rtol` and `atol`.
    until : float, str or date, optional
        The end of each run. Default: the model's.
    show : str or list of str, optional
        The outputs to compare with the reference solution. Default: every state, at every grid point.
    params : dict, optional
        Parameters and starting values.
    origin : date or str, optional
        The date of t = 0.
    rtol, atol : float, default 1e-13 and 1e-20
        The relative and absolute tolerances of the reference solution.
    threads : int, optional
        How many threads a run may use. Default: one for each core.

    Returns
    -------
    Convergence
        The error and the order for each method and number of steps.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.converge("sir", method="heun", steps=[400, 800])
    >>> round(found.rows[-1]["order"])
    2
    """
    methods, counts = _methods_and_counts(model, method, steps)
    if drawn := random_statements(model):
        raise InputError(
            f"the model draws values at random, in '{drawn[0]}', so no two runs can be compared; write '=' "
            "for '~'"
        )
    solve = partial(run, model, until=until, params=params or {}, origin=as_date(origin), threads=threads)
    if exact:
        if show:
            raise InputError("the exact solutions already say which outputs to compare; leave out 'show'")
        judge: _Judge = _Exact(model, solve, _exact_solutions(model, exact))
    else:
        judge = _Reference(
            model, solve, _several(show) if show else None, read_settings(rtol=rtol, atol=atol)
        )
    rows: list[dict[str, Any]] = []
    with task("converge", len(methods) * sum(counts)) as progress:
        for name in methods:
            for count in counts:
                error = judge.error(name, count)
                order = _order(rows[-1], count, error) if count != counts[0] else None
                rows.append({"method": name, "steps": count, "error": error, "order": order})
                progress.advance(count)
    if all(row["error"] is None for row in rows):
        raise SolveError(f"every run failed; {judge.warnings[-1]}")
    return Convergence(rows, model, judge.against, list(dict.fromkeys(judge.warnings)))


def _methods_and_counts(model: Model, method: Any, steps: Any) -> tuple[tuple[str, ...], tuple[int, ...]]:
    if method is None:
        method = "rosenbrock" if model.constraints else METHODS
    methods, counts = tuple(dict.fromkeys(_several(method))), _step_counts(steps)
    if not 0 < len(methods) * len(counts) <= MAX_RUNS:
        raise InputError(f"give at least one method and one number of steps, and at most {MAX_RUNS} pairs")
    for name in methods:
        _check_method(name, counts[0])
    return methods, counts


def _several(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or np.ndim(given) == 0 else list(given)


def _step_counts(steps: Any) -> tuple[int, ...]:
    counts = [n for item in _several(steps) for n in (number_list(item) if isinstance(item, str) else [item])]
    for count in counts:
        if not (is_integer(count) and count >= 1):
            raise InputError(f"a number of steps must be a whole number, 1 or more, not {count}")
    return tuple(sorted({int(count) for count in counts}))


def _check_method(name: str, count: int) -> None:
    if name in ("auto", "gillespie", "tau-leap"):
        raise InputError(f"'{name}' has no order to measure; name a method such as euler, heun or rk4")
    read_settings(method=name, steps=count)


def _order(before: dict[str, Any], steps: int, error: float | None) -> float | None:
    """The observed order: LeVeque (2007), Finite Difference Methods for ODEs and PDEs, appendix A.6."""
    if not (error and before["error"]):
        return None
    return (math.log(before["error"]) - math.log(error)) / math.log(steps / before["steps"])


def _exact_solutions(model: Model, exact: str | Sequence[str] | Mapping[str, str]) -> dict[str, str]:
    texts = (
        [f"{name} = {value}" for name, value in exact.items()]
        if isinstance(exact, Mapping)
        else _several(exact)
    )
    solutions: dict[str, str] = {}
    for text in texts:
        if not (sides := assignment(str(text))):
            raise InputError(
                f"the exact solution '{text}' needs a state, '=' and an expression, as in y = exp(-t)"
            )
        name, formula = sides[0].removesuffix("(t)"), sides[1]
        if name in solutions:
            raise InputError(f"there are two exact solutions for '{name}'; keep one")
        (_, left), *others = output(model, name)
        if others:
            raise InputError(
                f"'{name}' has strata; give the exact solution of one element, such as {others[0][0]}"
            )
        if not _solved_for(model, left):
            raise InputError(f"'{name}' is not solved for; put a state on the left of '{text}'")
        for _, right in output(model, formula):
            if read := _solved_for(model, right):
                raise InputError(
                    f"the exact solution '{text}' reads '{min(read)}'; write it with t and parameters only"
                )
        solutions[name] = formula
    return solutions


def _solved_for(model: Model, expression: Expr) -> set[str]:
    """The states and flows that an expression reads, directly or through lets."""
    found = prerequisites(model, names(expression))
    return found & {
        *(state.name for state in model.state_parts),
        *(flow.name for flow in model.flow_parts),
        *(let.name for let in model.offered),
    }


class _Judge:
    """Runs a method, and compares it with the truth that a subclass supplies."""

    against: str
    floor: float

    def __init__(self, model: Model, solve: Callable[..., Run], show: list[str] | None) -> None:
        self.solve, self.show = solve, show
        self.warnings: list[str] = []
        outputs = [pair for text in show for pair in output(model, text)] if show else default_outputs(model)
        for name, expression in outputs:
            if any(isinstance(node, Call) and node.function == "new" for node in walk(expression)):
                raise InputError(f"'{name}' shrinks with the step, so it has no order; use total() for new()")
        self.fields = {name for name, expression in outputs if is_field(model, expression)}

    def values(self, result: Run, name: str) -> np.ndarray:
        """An output with a row for each time, and a column for each grid point if it is a field."""
        return (result.field(name) if name in self.fields else result[name]).reshape(len(result.t), -1)

    def compared(self, trial: Run) -> list[tuple[np.ndarray, np.ndarray]]:
        """The computed and the true values of each output."""
        raise NotImplementedError

    def error(self, method: str, steps: int) -> float | None:
        try:
            trial = self.solve(method=method, steps=steps, show=self.show)
        except SolveError as failure:
            self.warnings.append(f"{method} in {steps} steps failed: {failure}")
            return None
        compared = self.compared(trial)
        error = float(np.max([np.abs(computed - true).max() for computed, true in compared]))
        if not math.isfinite(error):
            self.warnings.append(f"{method} in {steps} steps has no error, as a compared value is not finite")
            return None
        if error < self.floor * max(np.abs(true).max() for _, true in compared):
            self.warnings.append(
                f"{method} in {steps} steps is too accurate to measure against {self.against}, "
                "so its order there means little; use fewer steps"
            )
        return error


class _Exact(_Judge):
    floor = ROUNDING

    def __init__(self, model: Model, solve: Callable[..., Run], solutions: dict[str, str]) -> None:
        super().__init__(model, solve, list(dict.fromkeys([*solutions, *solutions.values()])))
        self.solutions = solutions
        self.against = f"the exact {', '.join(solutions)}"

    def compared(self, trial: Run) -> list[tuple[np.ndarray, np.ndarray]]:
        pairs = [
            (self.values(trial, name), self.values(trial, text)) for name, text in self.solutions.items()
        ]
        for (name, text), (computed, true) in zip(self.solutions.items(), pairs, strict=True):
            if np.abs(computed[0] - true[0]).max() > 1e-9 * np.abs(true).max():
                self.warnings.append(
                    f"{name} starts at {computed[0].mean():.10g}, but its exact solution {text} "
                    f"starts at {true[0].mean():.10g}; correct one of them"
                )
        return pairs


class _Reference(_Judge):
    def __init__(
        self, model: Model, solve: Callable[..., Run], show: list[str] | None, tight: Settings
    ) -> None:
        super().__init__(model, solve, show)
        self.tolerances = {"rtol": tight.rtol, "atol": tight.atol}
        self.against, self.floor = f"a solution at rtol {tight.rtol:g}", 10 * tight.rtol
        self.references: dict[bytes, Run] = {}

    def compared(self, trial: Run) -> list[tuple[np.ndarray, np.ndarray]]:
        if (key := trial.t.tobytes()) not in self.references:
            try:
                self.references[key] = self.solve(
                    at=trial.t, until=trial.t[-1], show=self.show, **self.tolerances
                )
            except SolveError as failure:
                raise SolveError(f"there is no reference solution to compare with: {failure}") from None
        reference = self.references[key]
        self.warnings += reference.warnings
        # After 'stop when', the two end at different instants.
        _, ours, theirs = np.intersect1d(trial.t, reference.t, return_indices=True)
        return [
            (self.values(trial, name)[ours], self.values(reference, name)[theirs]) for name in trial.values
        ]
