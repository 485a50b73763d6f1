"""Gillespie's method against rebop, in events a second on one core.

rebop is taken at its best from Python: mass-action rates, the faster of its dense and sparse layouts,
and its compiled class called directly, without the xarray wrapper. Both sides save the same 101 times.
Kermack's time is that of the whole public call.
"""

import time

import numpy as np

import kermack as km
from benchmarks.measure import peer, race, report

N, CASES, UNTIL, TIMES = 100_000, 10, 200, 100
BETA, GAMMA, SIGMA = 0.3, 0.1, 0.3
REPLICATES = 256

SIR = f"""
state S = {N - CASES}
state I = {CASES}
state R = 0
flow S -> I at {BETA / N} * S * I
flow I -> R at {GAMMA} * I
"""
GROUPS = [f"g{number}" for number in range(5)]
CONTACTS = (np.eye(len(GROUPS)) + 0.2) * BETA / N * 2.5
SEIR = f"""
dim group = {", ".join(GROUPS)}
param C[group, group] = {CONTACTS.tolist()}
state S[group] = {N // len(GROUPS)}
state E[group] = 0
state I[group] = {CASES}
state R[group] = 0
flow infection[a in group]: S[a] -> E[a] at S[a] * sum(C[a, b] * I[b] for b in group)
flow onset[a in group]: E[a] -> I[a] at {SIGMA} * E[a]
flow recovery[a in group]: I[a] -> R[a] at {GAMMA} * I[a]
"""


def sir_reactions():
    return {"S": N - CASES, "I": CASES}, [(BETA / N, ["S", "I"], ["I", "I"]), (GAMMA, ["I"], ["R"])]


def seir_reactions():
    start, reactions = {}, []
    for a, row in zip(GROUPS, CONTACTS, strict=True):
        start |= {f"S{a}": N // len(GROUPS), f"I{a}": CASES}
        reactions += [(c, [f"S{a}", f"I{b}"], [f"E{a}", f"I{b}"]) for b, c in zip(GROUPS, row, strict=True)]
        reactions += [(SIGMA, [f"E{a}"], [f"I{a}"]), (GAMMA, [f"I{a}"], [f"R{a}"])]
    return start, reactions


def patches(count):
    """Two flows in each, with the same number of people in all."""
    return f"""
dim patch = 1..{count}
state S[patch] = {N // count}
state I[patch] = {N // count // 100}
state R[patch] = 0
flow infection[p in patch]: S[p] -> I[p] at {BETA * count / N} * S[p] * (I[p] + 0.1 * I[next(p)])
flow recovery[p in patch]: I[p] -> R[p] at {GAMMA} * I[p]
"""


def ours(text, replicates):
    model, at = km.parse(text), np.linspace(0, UNTIL, TIMES + 1)
    return lambda: km.run(model, method="gillespie", at=at, replicates=replicates, seed=1, threads=1).stats[
        "steps"
    ]


def theirs(rebop, start, reactions, replicates, sparse):
    system = rebop.Gillespie()
    for reaction in reactions:
        system.add_reaction(*reaction)
    system.gillespie.set_init(start)
    stages = "SEIR" if any(name[0] == "E" for *_, products in reactions for name in products) else "SIR"

    def work():
        """Each event moves one person one stage on."""
        events = 0
        for seed in range(replicates):
            _, counts = system.gillespie.run(
                UNTIL, TIMES, params={}, seed=seed, sparse=sparse, var_names=None
            )
            events += sum(stages.index(name[0]) * int(count[-1] - count[0]) for name, count in counts.items())
        return events

    return work


def main():
    rebop = peer("rebop")
    for name, text, reactions in (
        ("SIR", SIR, sir_reactions()),
        ("SEIR in 5 groups", SEIR, seir_reactions()),
    ):
        rivals = {"many": ours(text, REPLICATES), "one": ours(text, None)}
        if rebop:
            rivals |= {sparse: theirs(rebop, *reactions, 8, sparse) for sparse in (False, True)}
        speeds = {
            rival: rivals[rival]() / spent for rival, spent in race(rivals, clock=time.process_time).items()
        }
        report(f"{name}, {REPLICATES} replicates", speeds["many"] / 1e6, "million events/s")
        report(f"{name}, a single run", speeds["one"] / 1e6, "million events/s")
        if rebop:
            best = max(speeds[False], speeds[True])
            report(f"{name}, rebop", best / 1e6, "million events/s")
            report(f"{name}, {REPLICATES} replicates over rebop", speeds["many"] / best, at_least=2)
            report(f"{name}, a single run over rebop", speeds["one"] / best, at_least=1.5)
    rivals = {flows: ours(patches(flows // 2), None) for flows in (10, 1000)}
    costs = {
        flows: spent / rivals[flows]()
        for flows, spent in race(rivals, repeats=15, clock=time.process_time).items()
    }
    for flows, cost in costs.items():
        report(f"An event among {flows} flows", cost * 1e9, "ns")
    report("An event among 1,000 flows, over one among 10", costs[1000] / costs[10], at_most=4)


if __name__ == "__main__":
    main()
