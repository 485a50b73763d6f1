"""The Taylor method on random models, against Runge-Kutta at a far tighter tolerance."""

import random

import numpy as np

import kermack as km

MODELS = 60
TOLERANCES = (1e-3, 1e-4, 1e-7, 1e-9, 1e-12)  # at least one for each order
TIMES = np.linspace(0.5, 30, 60)
OF_TIME = (
    "(1 + 0.5 * cos(t / 2))",
    "(1 + sin(t)^2 / 3)",
    "exp(-t / 20)",
    "1 / (1 + exp(t - 12))",
    "(1 + 3 * exp(-((t - 9) / 0.1)^2))",
    "(1 + tanh(t - 15) / 2)",
    "if(t < 11, 1, 0.4)",
    "max(0.2, 1 - t / 20)",
    "(1 + mod(t, 7) / 7)",
    "(1 + abs(sin(t / 3)))",
    "log(2 + t)",
)


class RandomModel:
    """Flows among three compartments, whose rates for each head are made of whatever has a series."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.axes = self.random.choice([(), (), ("a",), ("a",), ("a", "r")])

    def indices(self, choices):
        return f"[{', '.join(map(choices.get, self.axes))}]" if self.axes else ""

    def element(self):
        pick = self.random.choice
        where = self.indices(
            {"a": pick(["a", "a", "next(a)", "previous(a)", "mid"]), "r": pick(["r", "town"])}
        )
        return pick(["S", "I", "R", "share"]) + where

    def factor(self):
        pick, x, y = self.random.choice, self.element(), self.element()
        forms = [
            pick(OF_TIME),
            x,
            f"{x}^2",
            f"(2 * {x} + {y} / 3)",
            f"{x} / (1 + {y})",
            f"(0.5 + {x})^-1",
            f"if({x} > 0.31, 0.9, 1)" if pick([True, False]) else f"-(-{x})",
            f"{pick(OF_TIME)} * {x}",
        ]
        if self.axes:
            others = self.indices({"a": "b", "r": "r"})
            forms += [
                f"sum(C[a, b] * I{others} / (S{others} + I{others} + R{others}) for b in age)",
                "sum(I)",
            ]
        return pick(forms)

    def text(self):
        pick, own = self.random.choice, self.indices({"a": "a", "r": "r"})
        each = self.indices({"a": "a in age", "r": "r in place"})
        lines = [
            "dim age = young, mid, old\ndim place = town, farm\nparam k = 0.4",
            "param C[age, age] = [[3, 1, 0], [1, 2, 0.5], [0.2, 1, 2]]",
            f"state S{each} = 1\nstate I{each} = {pick([0.1, 1e-3])}\nstate R{each} = 0",
            f"let share{each} = {pick([f'I{own} / 2', f'S{own} + R{own}', f'k * I{own}'])}",
            f"flow infection{each}: S{own} -> I{own} at k * S{own} * I{own} * (1 + {self.factor()})",
            f"flow recovery{each}: I{own} -> R{own} {pick([f'at I{own} / 6', 'after 6 in 3 stages'])}",
        ]
        for _ in range(2):
            source, target = self.random.sample("SR", 2)
            to = self.indices({"a": pick(["a", "next(a)", "old"]), "r": "r"})
            lines.append(f"flow {each}: {source}{own} -> {target}{to} at {self.factor()} * {source}{own} / 9")
        lines.append(pick(["", "when t = 8: k = k / 2", "when sum(I) > 0.2: k = 0.8 * k"]))
        return "\n".join(lines).replace("flow : ", "flow ").replace("sum(I)", "sum(I)" if self.axes else "I")

    def shown(self):
        return ["S", "I", "R", "total(infection)", "sum(S * I)" if self.axes else "S * I"]


def numbers(run):
    peaks = [peak["value"] for peak in run.summary["peak"].values()]
    return np.concatenate([*run.values.values(), peaks])


def trial(seed):
    """The largest relative error, as a share of the tolerance; None if `auto` does not use the series."""
    drawn, rtol = RandomModel(seed), TOLERANCES[seed % len(TOLERANCES)]
    model, options = km.parse(drawn.text()), {"at": TIMES, "show": drawn.shown()}
    run = km.run(model, rtol=rtol, **options)
    if run.method != "taylor":
        return None
    exact = km.run(model, rtol=1e-14, method="dop853", **options)
    return np.max(np.abs(numbers(run) / numbers(exact) - 1)) / rtol


def test_random_models_meet_the_tolerance(simulations):
    errors = {seed: error for seed, error in enumerate(simulations(trial, MODELS)) if error is not None}
    worst = max(errors, key=errors.get)
    print(f"\ntaylor solved {len(errors)} of {MODELS} models; the errors, in tolerances, have the median")
    print(f"{np.median(list(errors.values())):.2g}, and the largest is {errors[worst]:.2g} (seed {worst})")
    assert len(errors) > MODELS / 2
    assert errors[worst] < 3
