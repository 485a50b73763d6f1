"""Properties of random epidemics, checked against rates that the test computes for itself."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_ivp

import kermack as km
from kermack.analysis.dynamics.conservation import linear_invariants
from kermack.analysis.reproduction.number import Reproduction
from kermack.analysis.system.parameterized import ParameterizedSystem


class Epidemic:
    """Susceptible groups, stages of infection with random moves between them, and a recovered class.
    A flow is (source, target, coefficient, the states that multiply it)."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        groups, stages = random.integers(1, 3), random.integers(1, 5)
        self.size = groups + stages + 1
        order = random.permutation(self.size).tolist()
        self.healthy, self.infected, recovered = order[:groups], order[groups:-1], order[-1]
        self.start = random.uniform(0.2, 1, self.size)
        self.start[self.infected] = 0
        self.flows, self.births = [], random.random() < 0.5

        def add(source, target, *states, most=1.0):
            self.flows.append((source, target, random.uniform(0.1, 1) * most, states))

        for first, second in zip(self.infected, [*self.infected[1:], recovered], strict=True):
            add(first, second, first)
            add(first, random.choice([x for x in [*self.infected, recovered] if x != first]), first)
        for group in self.healthy:
            add(group, self.infected[0], group, self.infected[-1], most=2)
            add(group, random.choice(self.infected), group, random.choice(self.infected))
        if random.random() < 0.5:
            add(recovered, self.healthy[0], recovered, most=0.2)
        for state in range(self.size) if self.births else ():
            add(state, None, state, most=0.2)
            if state in self.healthy:
                add(None, state, most=0.2)

    def rates(self, _, x):
        change = np.zeros(self.size + 1, x.dtype)
        for source, target, coefficient, states in self.flows:
            rate = coefficient * np.prod(x[list(states)])
            change[-1 if source is None else source] -= rate
            change[-1 if target is None else target] += rate
        return change[:-1]

    def instance(self, as_flows):
        lines = [f"state x{state} = {value}" for state, value in enumerate(self.start)]
        sums = [""] * self.size
        for number, (source, target, coefficient, states) in enumerate(self.flows):
            rate = " * ".join([f"k{number}", *(f"x{state}" for state in states)])
            ends = ["" if end is None else f"x{end}" for end in (source, target)]
            lines += [f"param k{number} = {coefficient}", f"flow {ends[0]} -> {ends[1]} at {rate}" * as_flows]
            for end, sign in ((source, " - "), (target, " + ")):
                if end is not None:
                    sums[end] += sign + rate
        lines += [f"x{state}' = 0{terms}" * (not as_flows) for state, terms in enumerate(sums)]
        return ParameterizedSystem.of(km.parse("\n".join(lines)))

    def run(self, start, until):
        return solve_ivp(self.rates, (0, until), start, method="LSODA", rtol=1e-10, atol=1e-12).y


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_R0_exceeds_1_exactly_when_the_disease_free_state_has_a_growing_mode(seed):
    epidemic = Epidemic(seed)
    free = epidemic.start.copy()
    if epidemic.births:  # then the healthy have only births and deaths
        for state in range(epidemic.size):
            born = sum(k for source, target, k, _ in epidemic.flows if (source, target) == (None, state))
            free[state] = born / sum(
                k for source, target, k, _ in epidemic.flows if (source, target) == (state, None)
            )
    jacobian = np.array(
        [epidemic.rates(0, free + 1e-30j * unit).imag / 1e-30 for unit in np.eye(epidemic.size)]
    )
    growth = np.linalg.eigvals(jacobian[np.ix_(epidemic.infected, epidemic.infected)]).real.max()
    cases = [epidemic.instance(as_flows) for as_flows in (True, False)]
    flows, equations = (Reproduction(case).at(case) for case in cases)
    assert (flows.number[0] > 1) == (growth > 0)
    assert np.linalg.eigvals(flows.F[0] - flows.V[0]).real.max() == approx(growth, abs=1e-7)
    assert equations.number[0] == approx(flows.number[0], rel=1e-9)


@settings(max_examples=16)
@given(st.integers(0, 10**6), st.booleans())
def test_each_invariant_is_constant_along_a_run_and_a_closed_population_has_one(seed, as_flows):
    epidemic = Epidemic(seed)
    weights = linear_invariants(epidemic.instance(as_flows))
    totals = weights @ epidemic.run(epidemic.start + 0.1, 10)
    assert np.ptp(totals, axis=1) == approx(0, abs=1e-8)
    assert any((row == 1).all() for row in weights) != epidemic.births
