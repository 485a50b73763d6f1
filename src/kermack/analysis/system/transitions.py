"""What each term does: where it takes from, where it gives to, and which states drive it.

Plain equations do not say that one state's loss is another's gain, so that is worked out here.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from kermack.analysis.system.expand import quotient
from kermack.analysis.system.stoichiometry import NOBODY, Block, BoundTape, StoichiometricSystem
from kermack.expressions.tree import Expr, names
from kermack.model.model import Flow, Model
from kermack.model.queries import prerequisites, remembered
from kermack.support.threads import cached_property


@dataclass(frozen=True)
class Factor:
    place: int  # among the block's `state_factors`
    drivers: frozenset[int]  # the states that it grows with


@dataclass(eq=False)
class Transition:
    """A term, turned so that its rate is positive."""

    term: int
    source: int
    target: int
    factors: list[Factor]  # those with drivers
    remainder: bool  # it has a factor such as (N - I - R)
    active: bool  # its coefficient is not zero
    written_as_flow: bool
    parameters: frozenset[str]
    value: float  # at an arbitrary state: a gain shares it with its loss
    twins: list[int] = field(default_factory=list)  # for a gain, the states with an equal loss
    origin: int = NOBODY  # the source, as written or as worked out

    @cached_property
    def drivers(self) -> frozenset[int]:
        return frozenset().union(*(factor.drivers for factor in self.factors))

    @property
    def is_gain(self) -> bool:
        return self.source == NOBODY and self.target != NOBODY

    def others(self, state: int) -> list[Factor]:
        """The factors other than `state` itself."""
        rest = [factor for factor in self.factors if factor.drivers != {state}]
        if len(rest) < len(self.factors):
            return rest
        holder = next((factor for factor in rest if state in factor.drivers), None)
        return [factor for factor in rest if factor is not holder]


def state_factors(system: StoichiometricSystem, block: Block) -> list[Expr]:
    return [factor for factor in block.product.above if system.expander.reads_state(factor)]


def graph(size: int, edges: Iterable[tuple[Iterable[int], int]]) -> sparse.csr_array:
    """A directed graph from (tails, head) pairs."""
    pairs = [(np.fromiter(tails, int), head) for tails, head in edges]
    tails = np.concatenate([np.zeros(0, int), *(tails for tails, _ in pairs)])
    heads = np.repeat(np.array([head for _, head in pairs], int), [len(tails) for tails, _ in pairs])
    return sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))


def distances(edges: sparse.csr_array, starts: Iterable[int]) -> np.ndarray:
    """How many edges each state is from the nearest of `starts`: infinity if it cannot be reached."""
    indices = sorted(set(starts))
    if not indices:
        return np.full(edges.shape[0], np.inf)
    return csgraph.dijkstra(edges, indices=indices, unweighted=True, min_only=True)


def reached(edges: sparse.csr_array, starts: Iterable[int]) -> np.ndarray:
    return np.isfinite(distances(edges, starts))


def arbitrary_state(start: np.ndarray) -> np.ndarray:
    """A state near the start at which nothing is zero or equal by accident."""
    random = np.random.default_rng(0)
    sizes = np.abs(np.nan_to_num(start))
    least = sizes[sizes > 0].min(initial=1.0)
    return sizes * random.uniform(0.9, 1, len(start)) + 1e-3 * least * random.uniform(0.5, 1, len(start))


class Transitions:
    """The terms of a system at one run's parameters."""

    def __init__(self, system: StoichiometricSystem, symbols: np.ndarray, start: np.ndarray) -> None:
        self.system, self.start = system, start
        self._symbols, self.state = symbols[:, None], arbitrary_state(start)
        self.all = list(self._read())
        self.active = [transition for transition in self.all if transition.active]
        self._find_twins()
        self._find_contact_origins()
        self.lessening = self._set_aside_negative_parts()
        self._find_linear_origins()

    def _at(self, exprs: Iterable[tuple[Expr, Block]]) -> BoundTape:
        return BoundTape(self.system.tape([(expr, block.axes) for expr, block in exprs]), self._symbols)

    @cached_property
    def _magnitudes(self) -> BoundTape:
        return self._at((block.product.magnitude, block) for block in self.system.blocks)

    def _coefficients(self) -> np.ndarray:
        """Each term's state-free part. One that varies with time is taken to be positive where it is 0."""
        system, reads = self.system, self.system.expander.reads_state

        def part(block: Block, timed: bool) -> Expr:
            above, below, guards = (
                [expr for expr in exprs if not reads(expr) and system.timed(expr) == timed]
                for exprs in (block.product.above, block.product.below, block.product.guards)
            )
            return quotient(above if timed else above + guards, below)

        fixed, varying = (
            self._at((part(block, timed), block) for block in system.blocks)(self.state[:, None])[:, 0]
            for timed in (False, True)
        )
        return np.nan_to_num(fixed, nan=1.0) * np.where(varying < 0, -1, 1)

    def _read(self) -> Iterable[Transition]:
        system = self.system
        coefficients, sizes = self._coefficients(), np.abs(self._magnitudes(self.state[:, None])[:, 0])
        each = self._at((expr, block) for block in system.blocks for expr in state_factors(system, block))
        rising = sparse.csr_array(each.sparse_jacobian(self.state) > 0)
        indices, starts, first = rising.indices.tolist(), rising.indptr.tolist(), 0
        for block in system.blocks:
            exprs, count = state_factors(system, block), len(block.rows)
            remainder = any(map(system.expander.is_remainder, exprs))
            parameters = _parameters(system, block.product.magnitude)
            for element, term in enumerate(block.rows):
                rows = [first + place * count + element for place in range(len(exprs))]
                drivers = [frozenset(indices[starts[row] : starts[row + 1]]) for row in rows]
                ends = int(system.source[term]), int(system.target[term])
                backwards = block.product.sign * (coefficients[term] or 1) < 0
                source, target = ends[::-1] if backwards else ends
                if source != target:
                    found = [Factor(place, states) for place, states in enumerate(drivers) if states]
                    is_flow, active = isinstance(block.part, Flow), bool(coefficients[term])
                    size = float(f"{sizes[term]:.10e}")
                    yield Transition(
                        term, source, target, found, remainder, active, is_flow, parameters, size
                    )
            first += len(exprs) * count

    def _find_twins(self) -> None:
        losers = defaultdict(list)
        for transition in self.all:
            transition.origin = transition.source
            if transition.target == NOBODY and transition.value > 0:
                losers[transition.value].append(transition.source)
        for transition in self.all:
            if transition.is_gain:
                transition.twins = losers.get(transition.value, [])

    def _find_contact_origins(self) -> None:
        """In a product of states, the source is the one that loses by the same meeting."""
        drained: dict[int, set[int]] = defaultdict(set)
        for loss in self.all:
            if loss.target == NOBODY and loss.source in loss.drivers:
                drained[loss.source].update(*(factor.drivers for factor in loss.others(loss.source)))
        for gain in self.all:
            if not gain.is_gain or len(gain.factors) < 2:
                continue
            candidates: list[int] = []
            for several in (False, True):  # a sum over strata is tried last
                candidates = candidates or [
                    state
                    for factor in gain.factors
                    if (len(factor.drivers) > 1) == several
                    for state in factor.drivers - {gain.target}
                    if any(not drained[state].isdisjoint(other.drivers) for other in gain.others(state))
                ]
            if candidates:
                twins = gain.twins
                gain.origin = max(candidates, key=lambda s: (s in twins, self.remoteness[s], self.start[s]))

    def _set_aside_negative_parts(self) -> list[tuple[Transition, Transition]]:
        """In `(b - c*R) * S * I`, the part `c*R*S*I` lessens a contact; it is no flow back to S.
        Returns each such part, as the target's loss, with what it lessens."""
        between, losses = defaultdict(list), {}
        for each in self.active:
            between[each.origin, each.target].append(each)
            if each.target == NOBODY:
                losses[each.source, each.value] = each
        parts, aside = [], set()
        for back in (each for each in self.active if each.target != NOBODY):
            for source in back.twins if back.is_gain else [back.source]:
                whole = next(
                    (w for w in between.get((back.target, source), ()) if self._lessens(back, w)), None
                )
                if whole and back not in aside:
                    loss = losses[source, back.value] if back.is_gain else back
                    parts.append((loss, whole))
                    aside |= {back, loss}
        self.all = [each for each in self.all if each not in aside]
        self.active = [each for each in self.active if each not in aside]
        return parts

    def _lessens(self, back: Transition, whole: Transition) -> bool:
        blocks = self.system.block_of
        if back.written_as_flow and blocks[back.term].part is not blocks[whole.term].part:
            return False
        smaller = (len(back.factors), whole.value) > (len(whole.factors), back.value)
        reinfects = len(whole.factors) < 2 and whole.target in back.drivers
        return smaller and not reinfects and bool(whole.drivers) and whole.drivers <= back.drivers

    @cached_property
    def remoteness(self) -> np.ndarray:
        """How many steps each state lies after the nearest that gains by a product of different states."""
        gains = [transition for transition in self.active if transition.target != NOBODY]
        met = [each.target for each in gains if len({factor.drivers for factor in each.factors}) > 1]
        return distances(graph(self.system.size, ((each.drivers, each.target) for each in gains)), met)

    def _find_linear_origins(self) -> None:
        """A gain in proportion to one state comes from it, if that state has a loss to cover the gain."""
        gains = [each for each in self.active if each.is_gain and len(each.factors) == 1]
        for gain in gains:
            if len(gain.drivers) == 1 and gain.target not in gain.drivers:
                (state,) = gain.drivers
                inferred = not gain.written_as_flow and self.shares_parameter(gain)
                if state in gain.twins or (inferred and self.could_be_move(gain)):
                    gain.origin = state

    def could_be_move(self, gain: Transition) -> bool:
        """Whether a gain grows with one other state, which loses at least as much."""
        if not (gain.active and len(gain.factors) == len(gain.drivers) == 1) or gain.target in gain.drivers:
            return False
        return self.per_head(gain) <= self.loss_rates[min(gain.drivers)] * (1 + 1e-9)

    def per_head(self, transition: Transition) -> float:
        """The slope of a term that has one driver."""
        return abs(self._slopes[transition.term, min(transition.drivers)])

    def reads(self, transition: Transition) -> list[int]:
        """The states that a term rises or falls with."""
        first, last = self._slopes.indptr[transition.term : transition.term + 2]
        return self._slopes.indices[first:last].tolist()

    @cached_property
    def lost_to_contact(self) -> np.ndarray:
        """What each state loses by products of states, or a little more."""
        lost = np.zeros(self.system.size)
        for loss in self.all:
            if loss.source != NOBODY and loss.drivers - {loss.source}:
                lost[loss.source] += loss.value * (1 + 1e-9)
        return lost

    def shares_parameter(self, gain: Transition) -> bool:
        """Whether a gain's coefficient has a parameter of its drivers' losses, or has none at all."""
        lost = self._loss_parameters
        return not gain.parameters or any(gain.parameters & lost[state] for state in gain.drivers)

    @cached_property
    def _slopes(self) -> sparse.csr_array:
        return self._magnitudes.sparse_jacobian(self.state)

    @cached_property
    def loss_rates(self) -> np.ndarray:
        sources = np.full(len(self.system.source), NOBODY)
        for transition in self.active:
            sources[transition.term] = transition.source
        return (self.system.incidence(sources) @ abs(self._slopes)).diagonal()

    @cached_property
    def _loss_parameters(self) -> dict[int, set[str]]:
        lost: dict[int, set[str]] = defaultdict(set)
        for transition in self.active:
            if transition.source != NOBODY:
                lost[transition.source] |= transition.parameters
            elif len(transition.drivers) > 1 and self._slopes[transition.term, transition.target] < 0:
                lost[transition.target] |= (
                    transition.parameters
                )  # a sum over a matrix with a negative diagonal
        return lost

    @cached_property
    def moves(self) -> sparse.csr_array:
        """The graph of who becomes whom."""
        pairs = [(each.origin, each.target) for each in self.all if NOBODY not in (each.origin, each.target)]
        return graph(self.system.size, (([origin], target) for origin, target in pairs))

    @cached_property
    def populations(self) -> np.ndarray:
        """A label for each state, shared by those between which individuals move."""
        return csgraph.connected_components(self.moves, directed=False)[1]


def _parameters(system: StoichiometricSystem, expr: Expr) -> frozenset[str]:
    """The parameters that `expr` reads, and those that they are made from."""
    every, listed = _parameter_names(system.model)
    return frozenset(prerequisites(system.model, names(expr) & every, stop_at=listed) & every)


@remembered
def _parameter_names(model: Model) -> tuple[set[str], set[str]]:
    """All of them, and those given as lists, whose elements need not share what they are made from."""
    listed = {parameter.name for parameter in model.parameter_parts if isinstance(parameter.value, tuple)}
    return {parameter.name for parameter in model.parameter_parts}, listed
