"""Stiff models of about 5,000 states in strata, by `auto`, beside SciPy's BDF with an exact sparse
Jacobian."""

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import kermack as km
from benchmarks.measure import duration, report

TIMES = np.linspace(20, 200, 10)
AGES = 16
CONTACTS = 0.3 + 3 * 0.5 ** np.abs(np.subtract.outer(range(AGES), range(AGES)))  # invented
TABLES = """
dim age = 1..{ages}
dim region = 1..{regions}
param C[age, age] = 0
param M[region, region] = 0
"""


class Problem(NamedTuple):
    """SEIR with `moves` among the strata of each compartment. The force of infection is `force(I)`."""

    text: str
    moves: Any
    onset: float
    force: Any
    slopes: Any  # of the force
    params: dict


def seir(strata, over, force, onset, *moves):
    """`moves` are flows written for a compartment X."""
    flows = [move.replace("X", name) for name in "SEIR" for move in moves]
    return "\n".join(
        [
            f"state S[{over}] = 1e4",
            *(f"state {name}[{over}] = 0" for name in "EIR"),
            f"flow [{over}]: S[{strata}] -> E[{strata}] at S[{strata}] * {force}",
            f"flow [{over}]: E[{strata}] -> I[{strata}] at {onset} * E[{strata}]",
            f"flow [{over}]: I[{strata}] -> R[{strata}] at I[{strata}] / 5",
            *flows,
        ]
    )


def generator(rates):
    """From the rates [from, to]."""
    rates = sparse.csr_array(rates)
    return rates.T - sparse.diags_array(rates.sum(axis=1))


def line(count):
    return sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(count, count))


def contacts(regions=80):
    """A latent period of seconds, and contacts between all ages in neighbouring regions."""
    mixing = np.eye(regions) + 0.1 * line(regions).toarray()
    head = TABLES.format(ages=AGES, regions=regions)
    force = "3e-6 * sum(C[a, b] * M[r, q] * I[b, q] for b in age, q in region)"
    slopes = sparse.kron(3e-6 * CONTACTS, mixing, format="csr")
    text = head + seir("a, r", "a in age, r in region", force, 1e4)
    return Problem(text, 0 * slopes, 1e4, slopes.dot, slopes, {"C": CONTACTS, "M": mixing})


def travel(ages=AGES, regions=80):
    """Contacts between ages, and fast travel by a table that is mostly zeros."""
    moving, mixing = 1e3 * line(regions).toarray(), CONTACTS[:ages, :ages] * (AGES / ages) ** 0.5
    head = TABLES.format(ages=ages, regions=regions)
    force = "5e-6 * sum(C[a, b] * I[b, r] for b in age)"
    move = "flow [a in age, r in region, q in region]: X[a, r] -> X[a, q] at M[r, q] * X[a, r]"
    slopes = sparse.kron(5e-6 * mixing, sparse.eye_array(regions), format="csr")
    moves = sparse.kron(sparse.eye_array(ages), generator(moving))
    text = head + seir("a, r", "a in age, r in region", force, 0.3, move)
    return Problem(text, moves, 0.3, slopes.dot, slopes, {"C": mixing, "M": moving})


def regions():
    """The same without ages, so that the table has over a million entries."""
    return travel(ages=1, regions=1250)


def chain(classes=1250):
    """A chain of ages, a latent period of seconds, and one force for all. SciPy is fastest with that dense
    block left out of its Jacobian."""
    move = "flow [a in age]: X[a] -> X[next(a)] at X[a] / 20"
    text = f"dim age = 1..{classes}\n" + seir("a", "a in age", "4e-8 * sum(I)", 1e4, move)
    moves = generator(sparse.eye_array(classes, k=1) / 20)
    return Problem(text, moves, 1e4, lambda I: np.full(classes, 4e-8 * I.sum()), 0 * moves, {})


def lattice(side=35):
    """Regions on a lattice, with fast travel between neighbours."""
    moves = [
        f"flow [r in row, c in column]: X[r, c] -> X[{to}] at 300 * X[r, c]"
        for to in ("next(r), c", "previous(r), c", "r, next(c)", "r, previous(c)")
    ]
    head = f"dim row = 1..{side}\ndim column = 1..{side}\n"
    text = head + seir("r, c", "r in row, c in column", "6e-5 * I[r, c]", 0.3, *moves)
    slopes = 6e-5 * sparse.eye_array(side**2, format="csr")
    return Problem(text, generator(300 * sparse.kronsum(line(side), line(side))), 0.3, slopes.dot, slopes, {})


def seeds(problem):
    return np.eye(1, problem.moves.shape[0])[0] * 10


def scipys(problem, rtol):
    n = problem.moves.shape[0]
    stages = generator(np.diag([0, problem.onset, 0.2], 1))
    linear = (sparse.kron(stages, sparse.eye_array(n)) + sparse.kron(np.eye(4), problem.moves)).tocsr()
    linear.eliminate_zeros()
    infects = sparse.kron(np.array([[-1.0], [1], [0], [0]]), sparse.eye_array(n), format="csr")
    nothing = sparse.csr_array((n, n))

    def rates(t, y):
        return linear @ y + infects @ (y[:n] * problem.force(y[2 * n : 3 * n]))

    def jacobian(t, y):
        by_s = sparse.diags_array(problem.force(y[2 * n : 3 * n]))
        by_i = sparse.diags_array(y[:n]) @ problem.slopes
        return (linear + infects @ sparse.hstack([by_s, nothing, by_i, nothing])).tocsc()

    start = np.concatenate([np.full(n, 1e4), np.zeros(n), seeds(problem), np.zeros(n)])
    found = solve_ivp(rates, (0, TIMES[-1]), start, "BDF", TIMES, jac=jacobian, rtol=rtol, atol=rtol * 1e-3)
    return found.y[2 * n : 3 * n].T


def timed(work):
    begun = time.process_time()
    return work(), time.process_time() - begun


def race(make):
    problem = make()
    model = km.parse(problem.text)
    shape = km.run(model, at=[0], show="I", method="euler", steps=1)["I"].shape[1:]
    params = problem.params | {"I": seeds(problem).reshape(shape)}

    def ours(rtol):
        return km.run(model, params=params, at=TIMES, show="I", rtol=rtol, threads=1)

    def error(values):
        return abs(values.reshape(exact.shape) - exact).max() / exact.max()

    _, first = timed(lambda: ours(1e-6))
    exact = ours(1e-8)["I"].reshape(len(TIMES), -1)
    found, theirs = timed(lambda: scipys(problem, 1e-6))
    print(f"{make.__name__}, {4 * exact.shape[1]:,} states; errors as a share of the largest value:")
    print(f"  SciPy's BDF {duration(theirs)}, error {error(found):.1e} (rtol 1e-06)")
    run, own = timed(lambda: ours(1e-6))
    print(f"  Kermack     {duration(own)}, error {error(run['I']):.1e} by {run.method} at its defaults")
    print(f"              {duration(first)} for the first run; {run.stats}")
    report("  speed against SciPy, at the defaults", theirs / own, at_least=1)
    rtol = 1e-2
    while error((pair := timed(lambda rtol=rtol: ours(rtol)))[0]["I"]) > error(found) and rtol > 1e-8:
        rtol /= 3
    report(f"  and at SciPy's error (rtol {rtol:.1g})", theirs / pair[1], at_least=1)


def main():
    for make in (contacts, travel, regions, chain, lattice):
        race(make)
