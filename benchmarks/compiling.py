"""From a long text to its first result, with nothing cached: many dated events, and many states written
out."""

import os
import tempfile
from datetime import date, timedelta
from unittest import mock

import kermack as km
from benchmarks.measure import duration, race, report
from kermack.simulation.engine.ode import _lowered
from kermack.solvers.runtime import kernel


def with_events(count):
    lines = [
        "param beta = 0.3\ntime 2020-01-01 to 2026-01-01\nstate S = 1e6\nstate I = 10\nstate R = 0",
        "flow S -> I at beta * S * I / 1e6\nflow I -> R at I / 10\nflow R -> S at R / 200",
    ]
    for number in range(count):
        day, cases = date(2020, 1, 2) + timedelta(number * 2000 // count), 1 + number % 7
        change = f"beta = {0.1 + number * 37 % 100 / 400}" if number % 3 else f"I = I + {cases}"
        lines.append(f"when t = {day}: {change}")
    return "\n".join(lines)


def written_out(towns):
    lines = ["param beta = 0.3\nparam gamma = 0.1\ntime 0 to 200"]
    for i in range(towns):
        near = f"I{i} + 0.1 * I{(i + 1) % towns} + 0.1 * I{(i - 1) % towns}"
        lines += [
            f"state S{i} = {1000 + i}\nstate I{i} = {int(i == 0)}\nstate R{i} = 0",
            f"flow S{i} -> I{i} at beta * S{i} * ({near}) / {1000 + i}\nflow I{i} -> R{i} at gamma * I{i}",
        ]
    return "\n".join(lines)


def first_run(text, drafted=kernel.DRAFTED_TEXTS):
    kernel.compiled.cache_clear()
    _lowered.cache_clear()
    with (
        tempfile.TemporaryDirectory() as empty,
        mock.patch.dict(os.environ, KERMACK_CACHE=empty),
        mock.patch.object(kernel, "DRAFTED_TEXTS", drafted),
    ):
        km.run(km.parse(text))


def main():
    few, many, towns = with_events(200), with_events(2000), written_out(100)
    times = race(
        {
            "200 events": lambda: first_run(few),
            "2,000 events": lambda: first_run(many),
            "300 states": lambda: first_run(towns),
            "300 states, optimised": lambda: first_run(towns, range(0)),
        },
        repeats=3,
    )
    for name, spent in times.items():
        print(f"  {name:22} {duration(spent)}")
    report("ten times the events cost", times["2,000 events"] / times["200 events"], at_most=10)
    report("a draft's speed against optimising first", times["300 states, optimised"] / times["300 states"])
