"""The next-generation matrix of van den Driessche and Watmough (2002), for many runs at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kermack.analysis.reproduction.disease_free import pseudo_transient_continuation, solve_each
from kermack.analysis.structure.new_infections import Infection
from kermack.analysis.system.complex_step import ComplexStepTape
from kermack.analysis.system.expand import quotient
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.analysis.system.stoichiometry import NOBODY, Block, BoundTape, StoichiometricSystem
from kermack.analysis.system.transitions import arbitrary_state, reached, state_factors
from kermack.expressions.functions import PARTIAL
from kermack.expressions.tree import Call, Expr, call, is_call, rewrite, walk
from kermack.support.errors import listing
from kermack.support.threads import IMPORTING, cached_property

TRACE = 1e-100  # the infected are linearised at this, not at 0, where I/(I + R) or max(I, 0) has no slope
ROUNDING = 1e-10
DENSE = 300  # rows, past which only the leading eigenvalue is computed


@dataclass(frozen=True)
class Linearised:
    """For each run, new infections F and the other changes -V, per infected individual."""

    state: np.ndarray  # (row, run)
    F: np.ndarray  # (run, infected, infected)
    V: np.ndarray
    K: np.ndarray  # F / V, among the compartments that infections enter
    number: np.ndarray  # K's spectral radius, or NaN
    reasons: np.ndarray  # why it is NaN, or ""


class NextGenerationMatrix:
    """R0 and Rt for the runs that share one structure. Symbols and states have a column for each run."""

    def __init__(self, system: StoichiometricSystem, infection: Infection, symbols: np.ndarray) -> None:
        self.system, self.infection, self.infected = system, infection, infection.infected
        self._symbols = symbols[:, None]
        entering = np.full(len(system.source), NOBODY)
        for link in infection.new:
            entering[link.transition.term] = link.transition.target
        for loss in infection.corrections:
            entering[loss.term] = loss.source
        self.changes = system.stoichiometry[self.infected]
        self.arrivals = sparse.csr_array(system.incidence(entering)[self.infected].multiply(self.changes))
        self._both = sparse.vstack([self.arrivals, self.arrivals - self.changes], format="csr")
        self.entries = np.flatnonzero(abs(self.arrivals).sum(axis=1))
        self._caveat = "" if infection.susceptible else "; the model may be no epidemic"
        self._arbitrary = arbitrary_state(infection.transitions.start)[:, None]

    def blocks(self, rows: np.ndarray) -> list[Block]:
        """The blocks with a term that changes one of `rows`."""
        touching = abs(self.system.stoichiometry[rows]).sum(axis=0) > 0
        return [block for block in self.system.blocks if touching[block.rows].any()]

    @cached_property
    def free(self) -> np.ndarray:
        """The uninfected states that must come to rest: with births, all that bear on infection."""
        if not self.infection.has_births:
            return np.zeros(0, int)
        slopes = BoundTape(self.system.scrambled, self._symbols).sparse_jacobian(self._arbitrary[:, 0])
        bearing = reached(abs(self.system.stoichiometry) @ abs(slopes), self.infected)
        bearing[self.infected] = False
        return np.flatnonzero(bearing)

    @cached_property
    def _free_changes(self) -> sparse.csr_array:
        return self.system.stoichiometry[self.free]

    @cached_property
    def _has_powers(self) -> bool:
        nodes = walk(*(block.product.magnitude for block in self.blocks(self.infected)))
        reads = self.system.expander.reads_state
        return any(is_call(node, *PARTIAL - {"/"}) and reads(node) for node in nodes)

    def disease_free(self, symbols: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The disease-free state, and for each run why there is none, or ""."""
        state, reasons = self.infection.returns.matrix @ start, np.full(start.shape[1], "", object)
        if len(self.free):
            before = state[self.free].sum(axis=0)
            rates = BoundTape(self.system.terms, symbols, self._free_changes)
            state, resting = pseudo_transient_continuation(rates, state, self.free)
            if self.infection.susceptible:
                gone = state[self.free].sum(axis=0) <= 1e-12 * before
                reasons[gone] = "the population dies out even with nobody infected"
            reasons[~resting] = (
                "the model has births, but no equilibrium of its population was found with nobody infected"
            )
        return state, reasons

    def at_rest(self, instance: ParameterizedSystem, state: np.ndarray) -> np.ndarray:
        """A disease-free state in which those that do not bear on infection, such as the vaccinated, have
        settled too, if there are births and they do settle."""
        rows = np.setdiff1d(instance.active, self.infected)
        if not len(self.free) or np.isin(rows, self.free).all():
            return state
        settled, resting = pseudo_transient_continuation(instance.rates(rows), state, rows)
        return settled if resting[0] else state

    def varies_with_time(self, symbols: np.ndarray) -> bool:
        rows = np.union1d(self.infected, self.free)
        return bool(self.system.varying(symbols[:, None], self._arbitrary[:, 0], rows).any())

    def number_at(self, symbols: np.ndarray, state: np.ndarray, weights: np.ndarray) -> float:
        """The spectral radius at one state without infection, with each term multiplied by its weight."""
        rates = BoundTape(self.system.terms, symbols[:, None], self._both @ sparse.diags_array(weights))
        slopes = rates.jacobian(self.seeded(state), self.infected)
        return float(self._radius(state, slopes, np.full(1, "", object)).number[0])

    def seeded(self, state: np.ndarray, trace: float = TRACE) -> np.ndarray:
        seeded = state.copy()
        seeded[self.infected] = trace
        return seeded

    def basic(self, symbols: np.ndarray, start: np.ndarray) -> Linearised:
        state, reasons = self.disease_free(symbols, start)
        rates = BoundTape(self.system.terms, symbols, self._both)
        for probe in (state, np.broadcast_to(self._arbitrary, state.shape)):
            self._note_leaks(rates.terms(self.seeded(probe)), reasons, imports=True)
        found = self._radius(state, rates.jacobian(self.seeded(state), self.infected), reasons)
        if self._has_powers:
            slopes = rates.jacobian(self.seeded(state, TRACE**0.6), self.infected)
            other = self._radius(state, slopes, reasons.copy()).number
            bent = ~np.isclose(found.number, other, rtol=1e-9, atol=1e-12) & (reasons == "")
            reasons[bent] = "its rates are not in proportion to the number infected when that is small"
        reasons[self._is_no_epidemic(rates, found) & (reasons == "")] = (
            "the model is not an epidemic: a few of those that look infected would make no more of their kind"
        )
        found.number[reasons != ""] = np.nan
        return found

    def _is_no_epidemic(self, rates: BoundTape, found: Linearised) -> np.ndarray:
        """An enzyme, free or bound, keeps its total; a population that must find mates has no linear gain."""
        terms = rates.terms(np.broadcast_to(self._arbitrary, found.state.shape))
        net, gross = (self.changes @ terms).sum(axis=0), (abs(self.changes) @ abs(terms)).sum(axis=0)
        barren = ~found.F.any(axis=(1, 2)) & (not self.infection.susceptible)
        return barren | (np.abs(net) < 1e-14 * gross)

    def _note_leaks(self, terms: np.ndarray, reasons: np.ndarray, *, imports: bool) -> None:
        terms = np.nan_to_num(terms)
        net = self.changes @ terms if imports else np.minimum(self.changes @ terms, 0.0)
        for run in np.flatnonzero((np.abs(net) > TRACE**0.3).any(axis=0)):
            row = int(np.argmax(np.abs(net[:, run])))
            term = int(np.argmax(np.abs(self.changes[[row]].toarray()[0] * terms[:, run])))
            name, what = self.system.names[self.infected[row]], self.system.describe(term)
            reasons[run] = (
                f"{what} adds to {name} even with nobody infected, so there is no disease-free state"
                if net[row, run] > 0
                else f"{what} takes a fixed number from {name} however few there are, "
                "so a case has no typical time of being infectious"
            ) + self._caveat

    def effective(self, symbols: np.ndarray, state: np.ndarray) -> Linearised:
        """Each term counts at its present rate per head of the infected that cause it. Its derivative
        would not do: with it, Rt would not be 1 where the infected are steady."""
        factors, rests, terms = self._per_head
        state = state.copy()
        state[self.infected] = np.maximum(state[self.infected], TRACE)
        causes = BoundTape(factors, symbols)
        slopes = causes.jacobian(state, self.infected)
        value, linear = causes(state).T, np.einsum("rfi,ir->rf", slopes, state[self.infected])
        with np.errstate(all="ignore"):
            secant = np.where((np.abs(value) > 1e-7) & (linear != 0), value / linear, 1.0)
        slopes *= (secant * BoundTape(rests, symbols)(state).T)[:, :, None]
        runs, count, columns = slopes.shape
        both = terms @ slopes.transpose(1, 0, 2).reshape(count, -1)
        both = both.reshape(-1, runs, columns).transpose(1, 0, 2)
        reasons, probe = np.full(runs, "", object), self.seeded(np.broadcast_to(self._arbitrary, state.shape))
        self._note_leaks(BoundTape(self.system.terms, symbols).terms(probe), reasons, imports=False)
        return self._radius(state, both, reasons)

    @cached_property
    def _per_head(self) -> tuple[ComplexStepTape, ComplexStepTape, sparse.csr_array]:
        """Every state factor of the terms of the infected, what multiplies each, and which count."""
        system, infected = self.system, set(self.infected.tolist())
        place = {link.transition.term: link.factor.place for link in self.infection.new if link.factor}
        transitions = self.infection.transitions
        for each in [*transitions.all, *(part for part, _ in transitions.lessening)]:
            causes = [factor for factor in each.factors if factor.drivers & infected]
            if causes and each.term not in place:
                place[each.term] = max(causes, key=lambda factor: each.origin in factor.drivers).place
        factors, rests, chosen, count = [], [], np.full(len(system.source), NOBODY), 0
        for block in self.blocks(self.infected):
            for index, factor in enumerate(state_factors(system, block)):
                above = list(block.product.above)
                above.remove(factor)
                rest = quotient([call("*", block.product.sign, quotient(above))], block.product.below)
                factors.append((rewrite(factor, _hold_divisor), block.axes))
                rests.append((block.product.guarded(rest), block.axes))
                for element, term in enumerate(block.rows):
                    if place.get(term, 0) == index:
                        chosen[term] = count + element
                count += len(block.rows)
        (terms,) = np.nonzero(chosen != NOBODY)
        pick = sparse.csr_array((np.ones(len(terms)), (terms, chosen[terms])), shape=(len(chosen), count))
        return system.tape(factors), system.tape(rests), self._both @ pick

    def _radius(self, state: np.ndarray, both: np.ndarray, reasons: np.ndarray) -> Linearised:
        count = len(self.infected)

        def refuse(runs: np.ndarray, reason: str) -> None:
            reasons[runs & (reasons == "")] = reason

        refuse(~np.isfinite(both).all(axis=(1, 2)), "a rate has no finite value with nobody infected")
        both = np.where(np.isfinite(both) & (np.abs(both) > TRACE**0.5), both, 0.0)
        F, V = both[:, :count], both[:, count:]
        noise = ROUNDING * np.abs(both).max(axis=(1, 2), keepdims=True)
        wrong = (-noise > F) | ((noise < V) & ~np.eye(count, dtype=bool))
        refuse(wrong.any(axis=(1, 2)), "it is not an epidemic: the infected would turn negative")
        # Those who can never infect anyone need no way out.
        matter = (F != 0).any(axis=1)
        while not np.array_equal(more := matter | ((V != 0) & matter[:, :, None]).any(axis=1), matter):
            matter = more
        leaving = np.where(matter[:, :, None] & matter[:, None, :], V, np.eye(count))
        sides = np.hstack([np.eye(count)[:, self.entries], np.ones((count, 1))])
        stays = solve_each(leaving, np.broadcast_to(sides, (len(V), *sides.shape)))
        lengths = stays[:, :, -1] * np.abs(leaving).max(axis=1)
        stuck = ~((lengths > 0) & (lengths < 1e14)).all(axis=1)
        if stuck.any():
            names = listing(self.system.names[row] for row in self.infected)
            reason = f"nothing ends an infection in {names}, so one case would cause infinitely many"
            refuse(stuck, reason + self._caveat)
        K = np.where((reasons == "")[:, None, None], F[:, self.entries] @ stays[:, :, :-1], 0.0)
        return Linearised(state, F, V, K, np.where(reasons == "", spectral_radius(K), np.nan), reasons)


def _hold_divisor(node: Expr) -> Expr:
    return Call("/", (node.children[0], call("held", node.children[1]))) if is_call(node, "/") else node


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[1] == 1:
        return np.abs(matrices[:, 0, 0])
    return np.array([leading(m)[0] for m in matrices]) if matrices.shape[1] > DENSE else _radii(matrices)


def _radii(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(matrices)).max(axis=1)


def leading(matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest real eigenvalue and its vector, for a matrix with no negative entry off its diagonal."""
    if len(matrix) > DENSE:
        with IMPORTING:
            from scipy.sparse.linalg import ArpackError, eigs

        try:
            values, vectors = eigs(matrix, k=1, which="LR", v0=np.ones(len(matrix)), ncv=40, maxiter=100)
            return float(values[0].real), np.abs(vectors[:, 0])
        except ArpackError:
            pass  # too slow to converge: the dense method always does
    values, vectors = np.linalg.eig(matrix)
    best = np.argmax(values.real)
    return float(values[best].real), np.abs(vectors[:, best])
