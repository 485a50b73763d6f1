"""`prepare`: a model as a fast function of a vector, for other people's optimisers and samplers."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import date
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from kermack.model.model import Model
from kermack.simulation.diagnostics import explain
from kermack.simulation.parameters import check_distinct
from kermack.simulation.plan import compile_model
from kermack.simulation.settings import SolverOptions, read_settings
from kermack.simulation.simulator import Simulator
from kermack.simulation.times import check_size, output_times
from kermack.simulation.values import all_finite, as_times
from kermack.support.errors import InputError, listing, warn
from kermack.support.threads import IMPORTING, cached_property

if TYPE_CHECKING:
    from kermack.simulation.gradients.jacobian import Jacobian


class Prepared:
    """A model that is ready to be solved for any values of some of its parameters, from `prepare`.

    Threads may share it, and it can be pickled for other processes.

    Attributes
    ----------
    vary : tuple of str
        What the entries of a vector stand for.
    t : ndarray
        The times of a result's rows.
    outputs : tuple of str
        The names of its columns. A stratified output has one for each element.

    Examples
    --------
    >>> sim = km.prepare("sir", vary=["beta", "gamma"], at=[10, 20, 30], show=["S", "I"])
    >>> sim.outputs
    ('S', 'I')
    """

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._shape = simulator, (len(simulator.vary),)
        self.vary = tuple(map(str, simulator.vary))
        self.t, self.outputs = simulator.times.copy(), tuple(simulator.plan.names)

    def __repr__(self) -> str:
        return f"<{listing(self.outputs)} at {len(self.t):,} times, as a function of {listing(self.vary)}>"

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """Solve for one vector of values, or for a matrix with a row for each run.

        Parameters
        ----------
        values : array_like
            A number for each name in `vary`, or a row of them for each run.

        Returns
        -------
        ndarray
            For a vector, (times, outputs); a run that fails raises. For a matrix, (runs, times, outputs);
            runs that fail are NaN, and are counted in a warning. A stopped run keeps its last values.
        """
        try:
            theta = np.asarray(values, float)
        except (TypeError, ValueError):
            raise InputError(f"{self._wanted()}, not {values!r:.60}") from None
        if theta.shape == self._shape:
            found = self._simulator(theta)
            if found is not None and all_finite(found):
                return found
            return self._explained(theta[None], single=True)[0]
        if theta.shape[1:] != self._shape:
            raise InputError(f"{self._wanted()}, not an array of shape {theta.shape}")
        return self._explained(theta, single=False)

    def jacobian(self, values: ArrayLike) -> np.ndarray:
        """The derivative of each output by each of the varied values, at one vector of them.

        It includes the effect of moving a switch, an event or the start, and is as accurate as the outputs.

        Parameters
        ----------
        values : array_like
            A number for each name in `vary`.

        Returns
        -------
        ndarray
            (times, outputs, varied). A run that fails raises.

        Examples
        --------
        >>> decay = km.parse("param rate = 1\\nstate x = 1\\nx' = -rate * x")
        >>> km.prepare(decay, vary=["rate", "x"], at=[2]).jacobian([0, 5]).round(6).tolist()
        [[[-10.0, 1.0]]]
        """
        try:
            theta = np.array(values, float)
        except (TypeError, ValueError):
            theta = np.empty(())
        if theta.shape != self._shape:
            raise InputError(
                f"jacobian() takes a number for each of {listing(self.vary)}, not {values!r:.60}"
            )
        check_size(
            len(self.t) * len(self.outputs) * len(theta), "choose fewer times, outputs or varied values"
        )
        self(theta)
        return self._jacobian(theta)

    @cached_property
    def _jacobian(self) -> Jacobian:
        with IMPORTING:
            from kermack.simulation.gradients.jacobian import Jacobian

        return Jacobian(self._simulator)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prepared, (self._simulator,)

    def _explained(self, thetas: np.ndarray, *, single: bool) -> np.ndarray:
        plan = self._simulator.plan
        check_size(len(thetas) * len(self.t) * len(self.outputs), "give fewer rows at a time")
        if not len(thetas):
            return np.empty((0, len(self.t), len(self.outputs)))
        batch = self._simulator.solve(thetas)
        found = batch.saved.transpose(2, 0, 1)
        if batch.all_done and all_finite(found):
            return found
        if single:
            explain.checked(plan, batch)
        found[batch.failed] = np.nan
        for warning in explain.warnings(plan, batch) + explain.undefined(plan, self.t, batch):
            warn(warning, stacklevel=3)
        return found

    def _wanted(self) -> str:
        return f"give a number for each of {listing(self.vary)}, or a matrix with such a row for each run"


def prepare(
    model: Model,
    vary: Sequence[str] | str,
    *,
    at: Sequence[Any] | np.ndarray | str | None = None,
    until: float | str | date | None = None,
    show: Sequence[str] | str | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    **solver: Unpack[SolverOptions],
) -> Prepared:
    """Make a model into a fast function of some of its parameters, for an optimiser or a sampler.

    The options are checked once, here. Each call then copies its numbers and makes one native call.

    Parameters
    ----------
    model : Model, str or path
        A model, the path of its file, or the name of a built-in one.
    vary : str or list of str
        The parameters and starting values that each call gives, in order, such as "beta" or "N[child]".
    at : list or str
        The times of the outputs, in ascending order: numbers, dates, or text such as "0:7:70".
        Default: as in `run`.
    until : float, str or date
        When the runs end. Default: the last of `at`, or the model's own end.
    show : str or list of str
        The outputs, such as "I" or "new(infection)". Default: every state.
    params : dict
        Values for parameters and starting states that do not vary.
    origin : date or str
        The date of t = 0.

    Returns
    -------
    Prepared
        Called with a vector it gives an array of (times, outputs), and with a matrix one of
        (runs, times, outputs).

    Examples
    --------
    >>> sim = km.prepare("sir", vary=["beta", "gamma"], at=[10, 20, 30], show=["S", "I"])
    >>> sim([0.3, 0.1]).shape
    (3, 2)
    >>> sim([[0.3, 0.1], [0.4, 0.1]]).shape
    (2, 3, 2)
    """
    settings = read_settings(**solver)
    if settings.method.stochastic:
        raise InputError(
            f"a prepared model gives one result for one set of values, and {settings.method} is stochastic; "
            "leave out method, or use sweep with replicates"
        )
    plan = compile_model(model, show, params=params, origin=origin, settings=settings)
    names = _names(vary)
    check_distinct(plan.model, names)
    if at is not None and (np.diff(as_times(plan.model, at)) < 0).any():
        raise InputError(
            "the times in 'at' must ascend, since a result has a row for each in turn; sort them"
        )
    times, end = output_times(plan, until, at)
    check_size(len(times) * len(plan.names), "choose fewer times with at, or fewer outputs with show")
    plan.recorder.engine()  # refuses a method that cannot solve this model
    return Prepared(Simulator(plan, times, names, until=end))


def _names(vary: Any) -> list[str]:
    ordered = isinstance(vary, Iterable) and not isinstance(vary, str | Set)
    names = list(vary) if ordered else [vary]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("vary takes a list of the names of parameters or states, such as ['beta', 'gamma']")
    return [str(name) for name in names]
