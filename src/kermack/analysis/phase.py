"""`phase`: trajectories of one quantity against another, and the plane's structure if it has one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np

from kermack.analysis.context import AnalysisContext
from kermack.analysis.dynamics.long_run import LongRun, follow, precise
from kermack.analysis.dynamics.planar_system import PlanarSystem
from kermack.analysis.errors import Undefined
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.language.user_expressions import default_outputs, output
from kermack.model.model import Model
from kermack.options.splitting import assignment, split
from kermack.simulation.outputs.spec import OutputSpec, stage_outputs
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.settings import SolverOptions
from kermack.simulation.values import as_number, as_times
from kermack.support.errors import InputError, KermackError, listing
from kermack.support.progress import task
from kermack.support.result import Result, Table
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pandas as pd

Start = str | Mapping[str, Any]
MAX_STARTS = 200
SHARES = (0.8, 0.6, 0.4)  # of the first trajectory's reach, for the starts that are chosen
POINTS, MAX_POINTS = 600, 6_000  # along a curve once across the graph, and in all


@dataclass(kw_only=True, repr=False, eq=False)
class Phase(Result):
    """What `phase` found: trajectories in a plane, and the plane's structure.

    Attributes
    ----------
    model : Model
        The model that was solved.
    x, y : str
        What is on each axis.
    trajectories : list of dict
        Each has its times `t`, and `values` with an array for `x`, for `y` and for each output shown.
    closed : bool
        Whether `x` and `y` form a system of their own. Only then are there `equilibria`, a `threshold`
        and a direction field.
    equilibria : list of dict
        As in `Analysis`.
    threshold : dict or None
        The `name` of the susceptibles, and the `value` above which the infected grow.
    origin : date or None
        The date of t = 0.
    warnings : list of str
        Reasons to doubt the results.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.phase("sir", "S", "I")
    >>> found.closed, round(found.threshold["value"])
    (True, 333)
    """

    model: Model
    x: str
    y: str
    trajectories: list[dict[str, Any]]
    closed: bool = False
    equilibria: list[dict[str, Any]] = field(default_factory=list)
    threshold: dict[str, Any] | None = None
    origin: date | None = None
    warnings: list[str] = field(default_factory=list)
    _plane: PlanarSystem | None = None
    _signed: bool = True

    def _rates(self, x: np.ndarray, y: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """The rates of x and y on a grid. NaN where a compartment is negative by over `margin` of it."""
        assert self._plane
        outside = (x < -margin * np.ptp(x)) | (y < -margin * np.ptp(y))
        return np.where(outside & (not self._signed), np.nan, self._plane.rates(x, y))

    def _fields(self) -> dict[str, Any]:
        keys = ("x", "y", "trajectories", "closed", "equilibria", "threshold", "origin")
        return {key: getattr(self, key) for key in keys}

    def to_pandas(self) -> pd.DataFrame:
        """A row for each point, with its trajectory's number from 1."""
        with IMPORTING:
            import pandas as pd

        numbered = enumerate(self.trajectories, 1)
        frames = [pd.DataFrame({"trajectory": n, "t": each["t"], **each["values"]}) for n, each in numbered]
        return pd.concat(frames, ignore_index=True)

    def _sections(self) -> list[Table | str]:
        x, y = ([each["values"][name] for each in self.trajectories] for name in (self.x, self.y))
        columns: dict[str, Any] = {
            f"first {self.x}": [values[0] for values in x],
            f"first {self.y}": [values[0] for values in y],
            f"largest {self.y}": [values.max() for values in y],
            f"last {self.x}": [values[-1] for values in x],
            f"last {self.y}": [values[-1] for values in y],
            "at t": [each["t"][-1] for each in self.trajectories],
        }
        lines = [
            f"At {self.x} = {each['state'][self.x]:.7g}, {self.y} = {each['state'][self.y]:.7g}: "
            + each["description"]
            for each in self.equilibria
        ]
        if self.threshold:
            lines.append(f"Threshold: {self.threshold['name']} = {self.threshold['value']:.7g}")
        return [
            Table(columns, f"Trajectories of {self.y} against {self.x}"),
            *(["\n".join(lines)] if lines else []),
        ]


def phase(
    model: Model,
    x: str,
    y: str,
    *,
    starts: Start | Sequence[Start] | None = None,
    until: float | str | date | None = None,
    at: str | Sequence[Any] | None = None,
    show: str | Sequence[str] | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    **solver: Unpack[SolverOptions],
) -> Phase:
    """Trajectories of `y` against `x`. `plot` adds the direction field, nullclines and equilibria.

    The method must not be stochastic, and `rtol` is 1e-10 by default.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or the name of a built-in one.
    x, y : str
        What to put on each axis: a state, or an output such as "sum(I)".
    starts : mapping, str or a sequence of them, optional
        Starting values, each as {"S": 600, "I": 20} or "S=600,I=20"; what one leaves out is the model's
        own. Default: the model's start, and a few more with the same totals.
    until : float, str or date, optional
        The end time. Default: the model's own, or else when it has settled.
    at : str or sequence, optional
        The times to report. Default: enough for a smooth curve.
    show : str or sequence of str, optional
        Other outputs to report along each trajectory.
    params : mapping, optional
        Parameters and starting values to set for every trajectory, by name.
    origin : date or str, optional
        The date of t = 0. Default: the model's own.

    Returns
    -------
    Phase
        The trajectories and, if `x` and `y` are a closed system, its equilibria and threshold.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.phase("sir", "S", "I", starts=["S=900,I=10,R=90", "S=500,I=10,R=490"])
    >>> [round(each["values"]["I"].max()) for each in found.trajectories]
    [246, 42]
    """
    settings = precise(solver)
    given = [{**(params or {}), **start} for start in _starts(starts)]
    tracer = _Tracer(
        compile_model(model, show, params=given[0], origin=origin, settings=settings), x, y, until, at, show
    )
    context = None
    with suppress(Undefined):
        context = AnalysisContext(ParameterizedSystem.of(model, given[0], tracer.origin))
    counters = context.instance.counters if context else set()
    first = tracer.trace(given[0], counters)
    if context:
        context.visit(np.array([first.states[name] for name in context.system.names]))
    plane, warnings = None, list(first.warnings)
    try:
        plane = _closed_plane(context, (x, y), tracer.axes)
    except Undefined as reason:
        warnings.append(f"only trajectories are given: {x} and {y} are not a closed system, because {reason}")
    traces = [first]
    if starts is None and context:
        for start in _more_starts(context, plane):
            with suppress(KermackError):  # the user did not ask for this one
                traces.append(tracer.trace({**given[0], **start}, counters))
    with task("trajectories", len(given) - 1) as progress:
        for start in given[1:]:
            traces.append(tracer.trace(start, counters))
            warnings += traces[-1].warnings
            progress.advance()
    if plane and not all(_follows(plane, start) for start in given[1:]):
        warnings.append(
            "the direction field, nullclines and equilibria are those of the first start: "
            "another has different totals or parameters, and so does not follow them"
        )
    return Phase(
        model=model,
        x=x,
        y=y,
        trajectories=[each.trajectory for each in traces],
        closed=plane is not None,
        equilibria=_equilibria(context, plane, (x, y)) if context and plane else [],
        threshold=_threshold(context, plane, (x, y)) if context and plane else None,
        origin=tracer.origin,
        warnings=list(dict.fromkeys(warnings)),
        _plane=plane,
        _signed=context.signed if context else True,
    )


def _starts(starts: Start | Sequence[Start] | None) -> list[Mapping[str, Any]]:
    if starts is None:
        return [{}]
    listed = [starts] if isinstance(starts, str | Mapping) else starts
    if not isinstance(listed, Sequence) or not 0 < len(listed) <= MAX_STARTS:
        raise InputError(f'give 1 to {MAX_STARTS} starts, as in [{{"S": 600, "I": 20}}] or --from S=600,I=20')
    return [start if isinstance(start, Mapping) else _parsed(start) for start in listed]


def _parsed(start: object) -> dict[str, str]:
    pieces = split(start, ",") if isinstance(start, str) else []
    pairs = [assignment(piece) for piece in pieces if piece.strip()]
    values = dict(pair for pair in pairs if pair)
    if not pairs or len(values) < len(pairs):
        raise InputError(f"the start {start!r} must give each name one value, as in --from S=600,I=20")
    return values


class _Trace(NamedTuple):
    trajectory: dict[str, Any]
    states: dict[str, np.ndarray]
    warnings: list[str]


class _Tracer:
    def __init__(self, first: Plan, x: str, y: str, until: Any, at: Any, show: Any) -> None:
        numeric = first.model
        self._x, self._y, self._show = x, y, [show] if isinstance(show, str) else show
        states, shown = default_outputs(numeric), [output(numeric, text) for text in (x, y)]
        for text, pairs in zip((x, y), shown, strict=True):
            if len(pairs) != 1:
                raise InputError(
                    f"'{text}' has {len(pairs)} strata; name one, as in {pairs[0][0]}, or sum({text})"
                )
        if shown[0][0][1] == shown[1][0][1]:
            raise InputError(f"both axes are '{x}'; name two different things, as in S I")
        self.axes = [next((name for name, state in states if state == pairs[0][1]), None) for pairs in shown]
        named = [("#x", shown[0][0][1]), ("#y", shown[1][0][1]), *states]
        self._outputs = [*(OutputSpec.of(name, expr) for name, expr in named), *stage_outputs(numeric)]
        self._model, self._settings, self.origin = numeric, first.settings, numeric.origin
        self._times = None if at is None else np.unique(as_times(numeric, at))
        self._until = None if until is None else as_number(numeric, until)

    def trace(self, params: Mapping[str, Any], counters: set[str]) -> _Trace:
        """`counters` are the states that need not settle."""
        plan = compile_model(
            self._model, self._outputs, params=params, origin=self.origin, settings=self._settings
        )
        end = self._until
        if end is None:
            end = plan.end if self._times is None else self._times[-1]
        course = follow(plan, end, ignored={"#x", "#y", *counters})
        times = _smooth_times(plan, course) if self._times is None else self._times
        if course.batch.stopped[0]:
            times = np.append(times[times < course.batch.ended[0]], course.batch.ended[0])
        values = plan.solve({}, times, until=course.end, hold=True).values[:, :, 0]
        shown = {self._x: values[0], self._y: values[1]}
        if self._show is not None and len(self._show):
            other = plan.with_outputs(list(self._show))
            more = other.solve({}, times, until=course.end, hold=True).values[:, :, 0]
            shown |= dict(zip(other.names, more, strict=True))
        states = dict(zip(plan.names, values, strict=True))
        return _Trace({"t": times, "values": shown}, states, course.warnings)


def _smooth_times(plan: Plan, course: LongRun) -> np.ndarray:
    """Times at even distances along the curve, and those at which either quantity peaks."""
    times = np.linspace(plan.start, course.batch.ended[0], POINTS)
    for _ in range(3):
        points = np.nan_to_num(plan.solve({}, times, until=course.end, hold=True).values[:2, :, 0])
        spans = np.ptp(points, axis=1, keepdims=True)
        steps = np.hypot(*np.diff(points / np.where(spans > 0, spans, 1.0)))
        length = np.concatenate([[0.0], np.cumsum(steps)]) + np.linspace(0, 0.2, len(times))
        count = int(min(MAX_POINTS, POINTS * max(1.0, length[-1] / 3)))
        times = np.interp(np.linspace(0, length[-1], count), length, times)
    peaks = course.batch.peak_time[:2, 0]
    return np.union1d(times, peaks[np.isfinite(peaks)])


def _closed_plane(
    context: AnalysisContext | None, texts: tuple[str, str], axes: list[str | None]
) -> PlanarSystem:
    """`axes` has the state that each text stands for, if it is one. Raises `Undefined`."""
    if context is None:
        raise Undefined("the model is too large to analyse")
    names = context.system.names
    if loose := [text for text, name in zip(texts, axes, strict=True) if name not in names]:
        raise Undefined(f"{listing(loose)} has no flows or equation of its own")
    plane = PlanarSystem(context.instance, context.invariants, *(names.index(str(name)) for name in axes))
    if any(event.assignments for event in context.system.model.events):
        raise Undefined("'when' events change the model during a run")
    return plane


def _equilibria(
    context: AnalysisContext, plane: PlanarSystem, texts: tuple[str, str]
) -> list[dict[str, Any]]:
    """With the two states also under the names that the user gave them."""
    spelled = {context.system.names[row]: text for row, text in zip(plane.pair, texts, strict=True)}
    try:
        found = context.equilibria()
    except Undefined:
        return []
    return [
        {
            **each,
            "state": each["state"] | {text: each["state"][name] for name, text in spelled.items()},
            "free": [spelled.get(name, name) for name in each["free"]],
        }
        for each in found
    ]


def _threshold(
    context: AnalysisContext, plane: PlanarSystem, texts: tuple[str, str]
) -> dict[str, Any] | None:
    if context.threshold and context.epidemic_plane:
        for row, text in zip(plane.pair, texts, strict=True):
            if row == context.epidemic_plane.pair[0]:
                return {"name": text, "value": context.threshold}
    return None


def _more_starts(context: AnalysisContext, plane: PlanarSystem | None) -> list[dict[str, float]]:
    """Starts nearer the middle of the first trajectory, in the plane if there is one."""
    system, visited, start = context.system, context.visited, context.instance.start
    if system.model.space or system.size > 400:
        return []
    if plane is None:
        towards = visited[:, -1] if context.infection else visited.mean(axis=1)
        states = [share * start + (1 - share) * towards for share in SHARES]
    else:
        middle = visited[plane.pair].mean(axis=1)
        if context.infection and context.infection.susceptible:
            middle = np.where(np.isin(plane.pair, context.infection.infected), 0.15 * middle, 0.0)
        points = [share * start[plane.pair] + (1 - share) * middle for share in SHARES]
        states = [plane.lift(*point)[:, 0] for point in points]
    kept = [
        state for state in states if (context.signed or state.min() >= 0) and not np.allclose(state, start)
    ]
    return [dict(zip(system.names, state.tolist(), strict=True)) for state in kept]


def _follows(plane: PlanarSystem, params: Mapping[str, Any]) -> bool:
    other = ParameterizedSystem.of(plane.instance.system.model, params, plane.instance.model.origin)
    return np.array_equal(other.symbols, plane.instance.symbols) and plane.holds_for(other.start)
