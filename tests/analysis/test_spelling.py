"""One epidemic, written in many ways, has one set of results."""

import random
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")


@dataclass(frozen=True)
class Epidemic:
    params: dict
    start: dict
    flows: tuple  # (source, target, factor, terms): the rate is the factor times the sum of the terms
    hosts: tuple
    susceptible: tuple
    infected: tuple


def random_epidemic(rng):
    has = {
        part
        for part in ("E", "C", "V", "W", "vector", "Q", "births", "vertical", "waning")
        if rng.random() < 0.4
    }
    params = {name: round(rng.uniform(0.2, 0.4), 3) for name in ("g", "s", "c", "q", "e", "v", "k", "m", "a")}
    params |= {"b": round(rng.uniform(1.5, 2.5), 3), "mu": 0.01, "w": 0.003}
    hosts = ("S", "I", "R", *sorted(has & {"E", "C", "V", "Q"}))
    start = dict.fromkeys(hosts, 0) | {"S": 990, "I": 10} | ({"V": 300} if "V" in has else {})
    first, force = "E" if "E" in has else "I", ["I / N"]
    flows = [("I", "C" if "C" in has else "R", "g", ["I"])]
    flows += [("E", "I", "s", ["E"])] * ("E" in has) + [("R", "S", "w", ["R"])] * ("waning" in has)
    if "C" in has:
        flows, force = [*flows, ("C", "R", "c", ["C"])], [*force, "a * C / N"]
    if "vector" in has:
        start |= {"U": 2000, "Z": 0}
        flows += [
            ("U", "Z", "b * U", force),
            ("", "U", "m", ["2000"]),
            ("U", "", "m", ["U"]),
            ("Z", "", "m", ["Z"]),
        ]
        force = ["Z / N"]
    if "W" in has:
        start["W"] = 0
        flows, force = [*flows, ("", "W", "3", ["I"]), ("W", "", "k", ["W"])], [*force, "W / 30000"]
    flows.append(("S", first, "b * (1 - q) * S" if "Q" in has else "b * S", force))
    flows += [("S", "Q", "b * q * S", force), ("Q", "R", "g", ["Q"])] * ("Q" in has)
    flows += [("V", first, "e * b * V", force)] * ("V" in has)
    if "births" in has:
        flows += [("", "S", "mu", ["1000"]), *((host, "", "mu", [host]) for host in hosts)]
        flows += [("", first, "v * mu", ["I"])] * ("vertical" in has) + [("", "V", "mu", ["200"])] * (
            "V" in has
        )
    susceptible = tuple(name for name in ("S", "V", "U") if name in start)
    infected = tuple(name for name in ("E", "I", "C", "W", "Z") if name in start)
    return Epidemic(params, start, tuple(flows), hosts, susceptible, infected)


def spelled(epidemic, rng=None):
    """The text, and each state's name in it. Without `rng` it is written plainly."""
    ways = {
        way
        for way in ("expand", "split", "inline", "equations", "rename", "shuffle", "total")
        if rng and rng.random() < 0.5
    }
    flows = []
    for source, target, factor, terms in epidemic.flows:
        if "total" in ways and "/ N" in terms[0]:
            factor = f"N / 7 * {factor}"
            terms = [f"7 * {term} / N" for term in terms]
        rate = (
            " + ".join(f"{term} * {factor}" for term in terms)
            if "expand" in ways
            else f"{factor} * ({' + '.join(terms)})"
        )
        parts = [f"0.25 * ({rate})", f"({rate}) * 0.75"] if "split" in ways and rng.random() < 0.4 else [rate]
        flows += [(source, target, part) for part in parts]
    lines = [f"flow {source} -> {target} at {rate}" for source, target, rate in flows]
    if "equations" in ways:
        lines = [
            f"{state}' = 0"
            + "".join(
                f" {'-' if state == ends[0] else '+'} ({rate})" for *ends, rate in flows if state in ends
            )
            for state in epidemic.start
        ]
    total = " + ".join(epidemic.hosts)
    lines = (
        [re.sub(r"\bN\b", f"({total})", line) for line in lines]
        if "inline" in ways
        else [*lines, f"let N = {total}"]
    )
    lines += [f"param {name} = {value}" for name, value in epidemic.params.items()]
    lines += [f"state {name} = {value}" for name, value in epidemic.start.items()]
    if "shuffle" in ways:
        rng.shuffle(lines)
    names = {name: f"x{rng.randrange(10**6)}" if "rename" in ways else name for name in epidemic.start}
    return re.sub(r"\b[A-Z]\b", lambda found: names.get(found[0], found[0]), "\n".join(lines)), names


def results(text, names):
    model = km.parse(text)
    found = km.analyze(model, until=60, algebra_seconds=0)
    rows = km.compare(model, scenario=["less: b = 0.7 * b", "same: b = b"], until=60).rows
    assert rows[2] == rows[0] | {"scenario": "same"}
    return [
        found.R0,
        found.growth_rate,
        found.herd_immunity,
        *(found.disease_free[name] for name in names.values()),
        *(row[key] for row in rows for key in ("peak", "final_size", "cases_averted")),
    ]


@pytest.mark.parametrize("seed", range(5))
def test_rewriting_a_model_changes_no_result(seed):
    rng = random.Random(seed)
    epidemic = random_epidemic(rng)
    assert results(*spelled(epidemic, rng)) == pytest.approx(results(*spelled(epidemic)), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("seed", [11, 14, 15, 18])
def test_at_the_herd_immunity_threshold_the_infected_neither_grow_nor_shrink(seed):
    epidemic = random_epidemic(random.Random(seed))
    found = km.analyze(km.parse(spelled(epidemic)[0]), until=1, algebra_seconds=0)
    state = dict(found.disease_free)
    for name in epidemic.susceptible:
        state["R"] += found.herd_immunity * state[name] * (name in epidemic.hosts)
        state[name] *= 1 - found.herd_immunity
    assert found.herd_immunity > 0
    assert growth_rate(replace(epidemic, start=state)) == pytest.approx(0, abs=1e-7)


def growth_rate(epidemic):
    """From differences of the rates, in Python's own arithmetic."""

    def changes(state):
        known = epidemic.params | state | {"N": sum(state[host] for host in epidemic.hosts)}
        rates = [
            eval(f"{factor} * ({' + '.join(terms)})", {}, known) for _, _, factor, terms in epidemic.flows
        ]
        signs = [
            [(name == target) - (name == source) for source, target, *_ in epidemic.flows]
            for name in epidemic.infected
        ]
        return np.array(signs) @ rates

    slopes = [changes(epidemic.start | {name: 1e-9}) / 1e-9 for name in epidemic.infected]
    return np.linalg.eigvals(slopes).real.max()
