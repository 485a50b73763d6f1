"""`analyze`: each part is tried in turn, and one that has no meaning for the model leaves the rest."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import partial
from numbers import Real
from typing import Any, Unpack

import numpy as np

from kermack.analysis.context import SIGNED, AnalysisContext
from kermack.analysis.dynamics.conservation import combination, constrained
from kermack.analysis.dynamics.equilibria import MAX_STATES, Equilibrium
from kermack.analysis.dynamics.long_run import follow, precise
from kermack.analysis.dynamics.planar_system import PlanarSystem
from kermack.analysis.errors import Undefined, within_depth
from kermack.analysis.flow_diagram import diagram
from kermack.analysis.reproduction.herd_immunity import Immunisation
from kermack.analysis.reproduction.next_generation import Linearised, leading
from kermack.analysis.reproduction.number import elasticities
from kermack.analysis.reproduction.warnings import is_of_the_start, reproduction_warnings
from kermack.analysis.result import Analysis
from kermack.analysis.symbolic.formulas import Formulas
from kermack.analysis.symbolic.worker import Algebra
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import StoichiometricSystem
from kermack.expressions.printing import to_latex, to_text
from kermack.expressions.tree import Name, call
from kermack.language.user_expressions import target
from kermack.model.model import Model
from kermack.model.queries import is_hidden, owners, stages, written_name, written_names
from kermack.options.splitting import split
from kermack.simulation.diagnostics.peaks import rising_warnings
from kermack.simulation.engine.base import RandomModel
from kermack.simulation.engine.batch import Batch
from kermack.simulation.outputs.spec import stage_outputs
from kermack.simulation.periods import counted, days
from kermack.simulation.plan import Plan, compile_model
from kermack.simulation.run import run
from kermack.simulation.settings import SolverOptions
from kermack.simulation.values import as_number, as_times
from kermack.support.errors import InputError, SolveError, listing


def analyze(
    model: Model,
    *,
    infected: str | Sequence[str] | None = None,
    until: float | str | date | None = None,
    show: str | Sequence[str] | None = None,
    at: str | Sequence[Any] | None = None,
    params: Mapping[str, Any] | None = None,
    origin: date | str | None = None,
    algebra_seconds: float = 10,
    **solver: Unpack[SolverOptions],
) -> Analysis:
    """R0, equilibria, conserved quantities, peaks and the final state. `plot` draws the flow diagram.

    R0 is the spectral radius of the next-generation matrix of van den Driessche and Watmough (2002).
    The method must not be stochastic, and `rtol` is 1e-10 by default.

    Parameters
    ----------
    model : Model, str or path
        A model, its file, or the name of a built-in one.
    infected : str or sequence of str, optional
        The infected compartments, as "E,I" or a list. Default: found from the model's structure.
    until : float, str or date, optional
        The time of the final state. Default: the model's end, or else when it has settled. The simple
        SIR epidemic is by default followed to its end, which has a closed form.
    show : str or sequence of str, optional
        Outputs such as "sum(I)" to give the peak and final value of. Default: the states.
    at : str or sequence, optional
        The times that end the periods of a `new(flow)` in `show`. The last is the default for `until`.
    params : mapping, optional
        Parameters and starting values to set, by name.
    origin : date or str, optional
        The date of t = 0. Default: the model's own.
    algebra_seconds : float, default 10
        The time limit for formulas, after which the numbers are given without. 0 asks for none.

    Returns
    -------
    Analysis
        Every part that has a meaning for the model, and the reason for each that has none.

    Examples
    --------
    >>> import kermack as km
    >>> found = km.analyze("sir", params={"beta": 0.4}, algebra_seconds=0)
    >>> round(found.R0, 6), round(found.herd_immunity, 6)
    (4.0, 0.75)
    """
    if not (isinstance(algebra_seconds, Real) and 0 <= algebra_seconds < math.inf):
        raise InputError(f"algebra_seconds is a number of seconds, 0 or more, not {algebra_seconds!r}")
    with Algebra(algebra_seconds) as algebra:
        algebra.start()
        plan = compile_model(model, params=params, origin=origin, settings=precise(solver))
        plan.with_outputs(show)  # a mistake in it is reported before the work
        if until is None and at is not None:
            until = as_times(plan.model, at).max()
        end = None if until is None else as_number(plan.model, until)
        result = Analysis(
            model=model,
            origin=plan.model.origin,
            _diagram=partial(diagram, model, None, None),
            _start=plan.start,
        )
        try:
            instance = ParameterizedSystem.of(model, params, plan.model.origin)
        except Undefined as reason:
            result.undefined |= dict.fromkeys(("R0", "equilibria", "conserved"), str(reason))
            _follow(result, plan, plan.end if end is None else end, None)
        else:
            context = AnalysisContext(
                instance, None if infected is None else _rows(instance.system, infected)
            )
            _Analyst(result, context, Formulas(instance, algebra)).fill(plan, end, peaks=show is None)
    if show is not None and result.final_time is not None:
        options: Any = {"rtol": plan.settings.rtol, **solver}
        shows = plan.with_outputs(show)
        if at is None and counted(shows) and result.final_time > plan.start:
            at = days(shows, plan.start, result.final_time).tolist()
        shown = run(model, until=result.final_time, at=at, show=show, params=params, origin=origin, **options)
        result.peak, result.final, result.closed_form = shown.summary["peak"], shown.summary["final"], {}
        result._period, (shows, batch, _) = shown._period, shown._record
        rows = range(len(shows.names) if batch.summary.size and not result.settled else 0)
        rising = rising_warnings(shows, batch, rows) if rows else []
        result.warnings = list(dict.fromkeys(result.warnings + shown.warnings + rising))
    return result


def _rows(system: StoichiometricSystem, given: str | Sequence[str]) -> list[int]:
    texts = [text for text in split(given, ",") if text.strip()] if isinstance(given, str) else list(given)
    rows: list[int] = []
    for text in texts:
        name, positions = target(system.model, text.strip() if isinstance(text, str) else text)
        chain = stages(system.model).get(owners(system.model).get(name, name), (name,))
        if name not in system.layout.states:
            raise InputError(
                f"'{name}' cannot be infected: it is not a state with flows or an equation; "
                f"choose from {listing(written_names(system.model, system.layout.states))}"
            )
        rows += np.ravel([system.layout.states[stage][positions or ()] for stage in chain]).tolist()
    if not rows:
        raise InputError("name at least one infected compartment, as in --infected E,I")
    return rows


def _whole_states(system: StoichiometricSystem, weights: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """A total's weights and names, with each state in place of its stages if these weigh alike."""
    whole = {
        written_name(system.model, name): weight for name, weight in zip(system.names, weights, strict=True)
    }
    if np.array_equal(weights, [whole[written_name(system.model, name)] for name in system.names]):
        return np.array(list(whole.values())), list(whole)
    return weights, system.names


def _follow(
    result: Analysis, plan: Plan, end: float | None, instance: ParameterizedSystem | None
) -> Batch | None:
    """Fill in the peaks and the final state, and return the run."""
    try:
        course = follow(plan, end, ignored=instance.counters if instance else ())
    except RandomModel:
        result.undefined["peak"] = result.undefined["final"] = (
            "the model draws at random; use 'run --replicates'"
        )
        return None
    except SolveError as error:
        result.undefined["peak"] = result.undefined["final"] = "the run fails"
        result.warnings.append(f"there is no peak or final state: {error}")
        return None
    batch = course.batch
    for row, name in enumerate(name for name in plan.names if not is_hidden(name)):
        result.peak[name] = {"t": float(batch.peak_time[row, 0]), "value": float(batch.peak[row, 0])}
        result.final[name] = float(batch.final[row, 0])
    result.final_time = float(batch.ended[0])
    result.settled = end is None and course.settled and not batch.stopped[0]
    result.warnings += course.warnings
    return batch


class _Analyst:
    def __init__(self, result: Analysis, context: AnalysisContext, formulas: Formulas) -> None:
        self.result, self.context, self.formulas = result, context, formulas
        self.instance, self.system = context.instance, context.system
        self.events = any(event.assignments for event in self.system.model.events)

    @contextmanager
    def _part(self, key: str) -> Iterator[None]:
        try:
            with within_depth():
                yield
        except Undefined as reason:
            self.result.undefined[key] = str(reason)

    def fill(self, plan: Plan, until: float | None, *, peaks: bool) -> None:
        """With `peaks`, those of the states are the ones that will be shown."""
        result, plane = self.result, self.context.epidemic_plane
        classic = plane.classic() if plane and until is None and not self.system.model.events else None
        end = plan.end if until is None and not classic else until
        plan = plan.with_outputs([*plan.outputs, *stage_outputs(plan.model)])
        place = {name: row for row, name in enumerate(plan.names)}
        if batch := _follow(result, plan, end, self.instance):
            self.context.visit(batch.values[[place[name] for name in self.system.names], :, 0])
        with self._part("R0"):
            self._reproduction()
        if batch and end is not None and peaks:
            result.warnings += rising_warnings(plan, batch, [place[name] for name in result.infected])
        with self._part("equilibria"):
            self._equilibria()
        self._conserved()
        if plane and classic and result.peak and result.threshold:
            self._closed_forms(plane, classic.peak, classic.escaped)
        if self.events and (result.R0 is not None or result.equilibria):
            result.warnings.append(
                "R0 and the equilibria are those of the model before any 'when' event; "
                "'--show Rt' follows the events along a run"
            )
        result._diagram = partial(diagram, self.system.model, self.instance, self.context.infection)

    def _reproduction(self) -> None:
        result, system, next_generation = self.result, self.system, self.context.next_generation
        if not (infection := self.context.infection):
            raise Undefined(SIGNED)
        result.infected = written_names(system.model, (system.names[row] for row in infection.infected))
        result.new_infections = list(
            dict.fromkeys(system.describe(link.transition.term) for link in infection.new)
        )
        found = self.context.reproduction.at(self.instance)
        result.R0 = number = float(found.number[0])
        result.disease_free = self.context.named(next_generation.at_rest(self.instance, found.state)[:, 0])
        result.births = infection.has_births
        result.R0_at_start = is_of_the_start(self.instance, next_generation)
        with self._part("herd_immunity"):
            immunisation = Immunisation(self.instance, next_generation, found)
            result.herd_immunity = immunisation.threshold()
            result._herd_immunity_of = immunisation.by_population() if number > 1 else {}
        result.growth_rate = growth = leading((found.F - found.V)[0])[0]
        result.doubling_time = math.log(2) / growth if growth > 0 and number > 1 else None
        result.elasticities = elasticities(self.instance, next_generation, found)
        result.strains = self._strains(found)
        result._alternates = _alternates(found.K[0], number)
        result.warnings += reproduction_warnings(self.instance, next_generation, number)
        with self._part("R0_formula"):
            formula = self.formulas.reproduction_number(next_generation, found)
            result.R0_formula, result.R0_latex = to_text(formula), to_latex(formula)

    def _strains(self, found: Linearised) -> list[dict[str, Any]]:
        """Each cycle of transmission has a number of its own, and R0 is the largest."""
        next_generation, strains = self.context.next_generation, []
        entries = next_generation.infected[next_generation.entries]
        for rows in next_generation.infection.strains if len(next_generation.infection.strains) > 1 else ():
            own = np.isin(entries, rows)
            number = leading(found.K[0][np.ix_(own, own)])[0]
            strains.append(
                {
                    "infected": written_names(self.system.model, (self.system.names[row] for row in rows)),
                    "R0": number,
                }
            )
        return strains

    def _equilibria(self) -> None:
        context, result, state = self.context, self.result, self.context.disease_free
        large = len(self.instance.active) > MAX_STATES
        if large and result.R0 is not None and state is not None and self.instance.is_at_rest(state):
            result.equilibria = [context.described(Equilibrium(state, result.R0 < 1, "", 0, ()))]
        result.equilibria = context.equilibria()

    def _conserved(self) -> None:
        result, system, context = self.result, self.system, self.context
        totals = [combination(*_whole_states(system, weights)) for weights in context.invariants]
        if system.model.space:
            totals = [call("integral", total) for total in totals]
        result.conserved = [*map(to_text, [*totals, *constrained(system)])]
        if context.threshold and context.epidemic_plane:
            name = system.names[context.epidemic_plane.pair[0]]
            result.threshold = {"name": name, "value": context.threshold, "formula": None}
        if self.events or not (plane := context.epidemic_plane or self._plane()):
            return
        integral = None
        with self._part("first_integral"):
            if result.threshold:
                formula = self.formulas.threshold(plane, context.invariants, result.threshold["value"])
                result.threshold["formula"] = formula and to_text(formula)
            integral = self.formulas.first_integral(plane, context.invariants, context.visited)
        if integral is None and (classic := plane.classic()):
            susceptible, infected = (Name(system.names[row]) for row in plane.pair)
            weighted = call("*", classic.threshold, call("log", susceptible))
            integral = call("-", call("+", infected, susceptible), weighted)
        if integral is not None:
            result.conserved.append(to_text(integral))

    def _plane(self) -> PlanarSystem | None:
        rows = np.arange(2) if self.system.size == 2 else self.instance.active
        with suppress(Undefined):
            return (
                PlanarSystem(self.instance, self.context.invariants, *rows.tolist())
                if len(rows) == 2
                else None
            )
        return None

    def _closed_forms(self, plane: PlanarSystem, peak: float, escaped: float) -> None:
        result, names = self.result, self.system.names
        s, i = (names[row] for row in plane.pair)
        result.peak[i]["value"] = peak
        final = plane.lift(np.array(escaped), np.array(0.0))[:, 0]
        result.final |= {names[row]: float(final[row]) for row in plane.determined}
        rises = peak > self.instance.start[plane.pair[1]]
        result.closed_form = {
            f"peak {i}": f"{i}(0) + {s}(0) - T + T log(T / {s}(0))" if rises else f"{i}(0)",
            f"final {s}": f"-T W(-{s}(0) exp(-({s}(0) + {i}(0)) / T) / T)",
        }


def _alternates(next_generation: np.ndarray, number: float) -> bool:
    """Such a matrix has -R0 among its eigenvalues."""
    if not number > 0 or len(next_generation) > MAX_STATES:
        return False
    return bool(np.isclose(np.linalg.eigvals(next_generation), -number, rtol=1e-9, atol=0).any())
