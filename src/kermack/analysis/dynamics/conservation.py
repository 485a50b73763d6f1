"""The linear combinations of the states that never change."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from itertools import combinations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from kermack.analysis.system.expand import added
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import NOBODY, BoundTape, StoichiometricSystem
from kermack.expressions.tree import ZERO, Expr, Name, Number, call, is_call, names
from kermack.model.inline import Inliner
from kermack.model.queries import dependents, is_field

MAX_SEARCHED = 400  # states; in a larger model only the totals of closed populations are tried
MAX_COMBINED = 10
SPARE_SAMPLES = 24
ROUNDING = 1e-12


def linear_invariants(instance: ParameterizedSystem) -> np.ndarray:
    """A row of weights for each independent conserved quantity.

    The rates are sampled at arbitrary states and times, with every function scrambled, so a switch
    that is on for one day in a year counts as much as a flow that is always on.
    """
    system = instance.system
    searched = system.size <= MAX_SEARCHED
    change, gross = _samples(instance, (system.size if searched else 0) + SPARE_SAMPLES)
    if searched:
        rows = [_tidy(weights, change, gross) for weights in _plainest(_null_rows(change, gross))]
        weights = np.reshape(rows, (len(rows), system.size))
    else:
        weights = _population_totals(instance)
    holds = (np.abs(weights @ change) <= 100 * ROUNDING * (np.abs(weights) @ gross)).all(axis=1)
    return weights[holds]


def _samples(instance: ParameterizedSystem, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Rates by (state, sample), and the sizes of their terms. What an event can set has its own column."""
    system, random = instance.system, np.random.default_rng(1)
    largest = max(np.abs(instance.start).max(initial=0.0), 1.0)
    states = random.uniform(0.5, 2, (system.size, count)) * largest ** random.uniform(0, 1, count)
    symbols = np.repeat(instance.symbols[:, None], count, axis=1)
    varied = [*system.layout.signals.values(), *instance.changed_by_events]
    symbols[varied] = random.uniform(0.5, 2, (len(varied), count))
    rates = BoundTape(system.scrambled, symbols, _without_diffusion(system))
    jumps = _jumps(instance, symbols[:, :SPARE_SAMPLES], states[:, :SPARE_SAMPLES])
    change = np.hstack([rates(states), *(jump for jump, _ in jumps)])
    gross = np.hstack([rates.gross(states), *(size for _, size in jumps)])
    if not np.isfinite(gross).all():
        change = np.where(np.isfinite(gross), change, random.uniform(0.5, 2, gross.shape))
        gross = np.where(np.isfinite(gross), gross, 1.0)
    fixed = [row for row, element in enumerate(system.elements) if element.name in system.unsolved]
    free = np.zeros((system.size, len(fixed)))
    free[fixed, range(len(fixed))] = 1
    return np.hstack([change, free]), np.hstack([gross, free])


def _without_diffusion(system: StoichiometricSystem) -> sparse.csr_array:
    """The stoichiometry, less each multiple of a Laplacian, whose integral is zero."""
    kept = np.ones(len(system.source))
    for block in system.blocks if system.model.space else ():
        product = block.product
        fields = [f for f in product.above + product.below + product.guards if is_field(system.model, f)]
        if len(fields) == 1 and fields[0] in product.above and is_call(fields[0], "laplacian"):
            kept[block.rows] = 0.0
    return sparse.csr_array(system.stoichiometry @ sparse.diags_array(kept))


def _jumps(
    instance: ParameterizedSystem, symbols: np.ndarray, states: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    system, jumps = instance.system, []
    for event in system.model.events:
        after = states.copy()
        for assignment in event.assignments:
            if (table := system.layout.states.get(assignment.target.name)) is not None:
                rows = system.layout.rows(table, assignment.target, assignment.axes).ravel()
                tape = system.tape([(system.inline(assignment.value), assignment.axes)], scrambled=True)
                after[rows] = BoundTape(tape, symbols)(states)
        jumps.append((after - states, np.where(after != states, np.abs(after) + states, 0.0)))
    return jumps


def _null_rows(change: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """Each state whose rate is a combination of earlier states' rates gives one conserved quantity."""
    by_sample = np.maximum(gross.max(axis=0, initial=0.0), 1e-300)
    sizes = np.linalg.norm(gross / by_sample, axis=1)
    sizes[sizes == 0] = 1.0
    rows = change / by_sample / sizes[:, None]
    basis, independent, found = np.zeros((0, rows.shape[1])), [], []
    for state, row in enumerate(rows):
        rest = row - basis.T @ (basis @ row)
        rest -= basis.T @ (basis @ rest)
        if np.linalg.norm(rest) > ROUNDING:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
            independent.append(state)
            continue
        weights = np.zeros(len(rows))
        weights[state] = 1.0
        if independent:
            weights[independent] = -linalg.solve_triangular(basis @ rows[independent].T, basis @ row)
        found.append(np.where(np.abs(weights) > 1e-9, weights, 0.0) * sizes[state] / sizes)
    return np.array(found).reshape(len(found), len(rows))


def _plainest(rows: np.ndarray) -> list[np.ndarray]:
    """Another basis: plain totals such as S + I + R + D first, and then rows of few states.

    Each row has a state of its own with weight 1, so a plain total is the sum of some of the rows.
    """
    labels = (
        csgraph.connected_components(sparse.csr_array((rows != 0) @ (rows != 0).T))[1] if len(rows) else []
    )
    basis: list[np.ndarray] = []
    for group in (rows[np.equal(labels, label)] for label in np.unique(labels)):
        if len(group) > MAX_COMBINED:
            basis += [*group]
            continue
        sums = (
            group[[*chosen]].sum(axis=0)
            for size in range(len(group))
            for chosen in combinations(range(len(group)), size + 1)
        )
        plain = [np.round(row) for row in sums if np.abs(row - (row > 0.5)).max() < 1e-10]
        others = [*group]
        for first, second in combinations(group, 2):
            for state in np.flatnonzero(first * second)[:1]:
                less = first / first[state] - second / second[state]
                others.append(np.where(np.abs(less) > 1e-10 * np.abs(first / first[state]), less, 0.0))
        kept: list[np.ndarray] = []
        for row in plain + sorted(others, key=np.count_nonzero):
            unit = np.array([each / np.abs(each).max() for each in (*kept, row)])
            if len(kept) < len(group) and np.linalg.matrix_rank(unit, 1e-9) > len(kept):
                kept.append(row)
        basis += kept
    return basis


def _tidy(weights: np.ndarray, change: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """The first weight made 1, and the others given as few digits as leave the quantity conserved."""
    weights = weights / weights[np.flatnonzero(weights)[0]]
    for digits in (4, 9, 12, 14):
        rounded = np.array([float(f"{weight:.{digits}g}") for weight in weights])
        if (np.abs(rounded @ change) <= 1e-14 * (np.abs(rounded) @ gross)).all():
            return rounded
    return weights


def _population_totals(instance: ParameterizedSystem) -> np.ndarray:
    system = instance.system
    if system.model.equations and not system.obstacle:
        labels = instance.transitions.populations
    else:
        both = (system.source != NOBODY) & (system.target != NOBODY)
        ends = (system.source[both], system.target[both])
        moves = sparse.csr_array((np.ones(both.sum()), ends), shape=(system.size, system.size))
        labels = csgraph.connected_components(moves, directed=False)[1]
    return (labels == np.unique(labels)[:, None]).astype(float)


def combination(weights: np.ndarray, labels: list[str]) -> Expr:
    """`S + I - 2 * R`."""
    total: Expr = ZERO
    for row in np.flatnonzero(weights):
        size, term = abs(float(weights[row])), Name(labels[row])
        ratio = Fraction(size).limit_denominator(1000)
        part: Expr = term if size == 1 else call("*", Number(size), term)
        if len(repr(size)) > 12 and abs(ratio - size) < 1e-13 * size:
            top = term if ratio.numerator == 1 else call("*", ratio.numerator, term)
            part = call("/", top, ratio.denominator)
        if total == ZERO:
            total = part if weights[row] > 0 else call("neg", part)
        else:
            total = call("+" if weights[row] > 0 else "-", total, part)
    return total


def constrained(system: StoichiometricSystem) -> list[Expr]:
    """The sum of states that each constraint holds constant, as in `S + I + R = N`."""
    model, found = system.model, []
    changed = dependents(model, (each.target.name for event in model.events for each in event.assignments))
    steady = {parameter.name for parameter in model.parameter_parts} - changed
    scalars = {Name(state.name) for state in model.state_parts}
    for constraint in model.constraints:
        products = system.expander(Inliner(model)(constraint.residual))
        varying = [each for each in products if not names(each.value) <= steady]
        if all(each.magnitude in scalars and not each.guards for each in varying):
            found.append(added(replace(each, sign=each.sign * varying[0].sign) for each in varying))
    return found
