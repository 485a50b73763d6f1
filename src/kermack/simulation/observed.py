"""A run as surveillance would see it: a draw of each of the model's observations."""

from __future__ import annotations

from typing import Any

import numpy as np

from kermack.expressions.tree import ZERO
from kermack.simulation.diagnostics import explain
from kermack.simulation.outputs.observations import Arguments, columns_read, elements_of
from kermack.simulation.outputs.spec import OutputSpec
from kermack.simulation.plan import Plan
from kermack.simulation.results.run import SHOWN_OUTPUTS, spread
from kermack.simulation.results.trajectories import Trajectories
from kermack.simulation.times import check_size, output_times
from kermack.simulation.values import moment
from kermack.support.errors import InputError, listing
from kermack.support.result import Table


class ObservedRun(Trajectories):
    """Simulated data, from `run` with `observed`. `fit` reads its `to_pandas()`.

    Attributes
    ----------
    t : ndarray
        The ends of the reporting periods.
    values : dict
        Each observed column, and then the outputs that `show` asked for.
    dates : list of date or None
        The day in which each time falls, if the run has an origin.
    origin : date or None
        The date of t = 0.
    seed : int
        Gives the same data again.
    model : Model
        The model that was solved.
    warnings : list of str
        What may be wrong with the result.

    Examples
    --------
    >>> model = km.parse(km.load("sir").text + "observe cases ~ poisson(new(infection))")
    >>> list(km.run(model, observed=True, at="7:7:70", seed=1).to_pandas())
    ['t', 'cases']
    """

    def __init__(self, plan: Plan, t: np.ndarray, rows: np.ndarray, warnings: list[str]) -> None:
        super().__init__(plan, t, warnings)
        self._drawn = rows

    @property
    def _rows(self) -> np.ndarray:
        return self._drawn

    def _sections(self) -> list[Table | str]:
        rows = spread(self.t)
        columns = self._time_columns() | dict(list(self.values.items())[:SHOWN_OUTPUTS])
        table = Table({name: np.asarray(column)[rows] for name, column in columns.items()}, self.model.title)
        return [table, f"Simulated data; --seed {self.seed} gives them again. -o FILE saves them for 'fit'."]


def observed_run(plan: Plan, shown: tuple[OutputSpec, ...], until: Any, at: Any) -> ObservedRun:
    """The plan has the seed. Without `at`, there is a row for each unit of time."""
    model = plan.model
    if not model.observations:
        raise InputError(
            "the model does not say what is observed; add a line such as 'observe cases ~ "
            "poisson(new(infection))'"
        )
    every = [each for observation in model.observations for each in elements_of(model, observation)]
    drawable = [each for each in every if not columns_read(*each.arguments)]
    needy = listing(f"'{each.name}'" for each in every if each not in drawable)
    left_out = f"{needy} cannot be drawn, as it reads column(); put a parameter or an input there"
    if not drawable:
        raise InputError(left_out)
    times, end = output_times(plan, until, at)
    if at is None:
        check_size(int(end - plan.start) * len(drawable), "choose fewer times with --at")
        times = np.arange(plan.start + 1, end + 1e-9) if end >= plan.start + 1 else times[-1:]
    # As a reader of the table would have it, the first period is as long as the second.
    since = np.append(2 * times[0] - times[1] if len(times) > 1 else plan.start, times[:-1])
    arguments = Arguments(model, [expr for each in drawable for expr in each.arguments])
    wider = plan.with_outputs([*arguments.outputs, *shown])
    batch = explain.checked(wider, wider.solve({}, times, since=since, until=end, hold=True))
    assert plan.seed is not None
    rng, rows = np.random.default_rng([plan.seed, 1]), []
    for name, _, family, exprs in drawable:
        values = [arguments.value(expr, batch.values, slice(None), {})[:, 0] for expr in exprs]
        if not (valid := family.valid(*values)).all():
            row = int(valid.argmin())
            given = ", ".join(f"{column[row]:.6g}" for column in values)
            raise InputError(
                f"at {moment(model, times[row])}, '{name}' is {family.name}({given}), but {family.rule}"
            )
        rows.append(family.draw(rng, times.shape, *values))
    titles = plan.with_outputs([*(OutputSpec.of(each.name, ZERO) for each in drawable), *shown])
    warnings = explain.warnings(wider, batch) + [left_out] * bool(needy)
    return ObservedRun(
        titles, times, np.vstack([*rows, batch.values[len(arguments.outputs) :, :, 0]]), warnings
    )
