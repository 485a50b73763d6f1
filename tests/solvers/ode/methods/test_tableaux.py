"""Order conditions, by Butcher's rooted trees, and the orders that the compiled methods show."""

import math
from functools import cache

import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.solvers.ode.methods import tableaux

EXPLICIT = [table for table in tableaux.TABLES.values() if isinstance(table, tableaux.RungeKutta)]


def size(tree):
    return 1 + sum(map(size, tree))


def density(tree):
    return size(tree) * math.prod(map(density, tree))


@cache
def trees(order):
    """A tree is the tuple of its root's subtrees."""
    if order == 1:
        return [()]
    grafted = {
        tuple(sorted((*rest, branch)))
        for part in range(1, order)
        for branch in trees(part)
        for rest in trees(order - part)
    }
    return sorted(grafted)


def order_of(weights, stages, linear=None, theta=1.0):
    """In a Rosenbrock method, a node with one child takes the matrix `linear`."""

    def stage_weights(tree):
        matrix = linear if linear is not None and len(tree) == 1 else stages
        return math.prod((matrix @ stage_weights(branch) for branch in tree), start=np.ones(len(stages)))

    for order in range(1, 10):
        if any(
            abs(weights @ stage_weights(tree) - theta**order / density(tree)) > 2e-11 for tree in trees(order)
        ):
            return order - 1


def padded(rows, width):
    return np.array([[*row, *[0] * (width - len(row))] for row in rows], dtype=float).reshape(-1, width)


def blended(coefficients, theta):
    return sum(c * theta ** ((j + 1) // 2) * (1 - theta) ** (j // 2) for j, c in enumerate(coefficients, 1))


def test_there_are_as_many_trees_as_there_should_be():
    assert [len(trees(order)) for order in range(1, 9)] == [1, 1, 2, 4, 9, 20, 48, 115]


@pytest.mark.parametrize("table", EXPLICIT, ids=lambda table: table.name)
def test_an_explicit_table_its_estimates_and_its_interpolant_have_their_orders(table):
    rows = [(), *table.stages, *([table.weights] if table.errors else []), *table.dense_stages]
    stages, (weights,) = padded(rows, len(rows)), padded([table.weights], len(rows))
    assert order_of(weights, stages) == table.order
    embedded = [order_of(weights - error, stages) for error in padded(table.errors, len(rows))]
    assert embedded == {"rk23": [2], "rk45": [4], "dop853": [5, 3]}.get(table.name, [])
    coefficients = [weights]
    if table.errors:
        first, last = np.eye(len(rows))[[0, len(table.stages) + 1]]
        coefficients += [first - weights, 2 * weights - first - last]
    coefficients += list(padded(table.dense, len(rows)))
    assert len(coefficients) == table.degree
    for theta in (0.2, 0.5, 0.9):
        assert order_of(blended(coefficients, theta), stages, theta=theta) >= table.degree


def test_the_rosenbrock_table_its_estimate_and_its_interpolant_have_their_orders():
    table, count = tableaux.ROSENBROCK, len(tableaux.ROSENBROCK.stages)
    gammas = np.linalg.inv(np.eye(count) / table.gamma - padded(table.couplings, count))
    stages, embedded = padded(table.stages, count) @ gammas, padded(table.stages, count)[-1]
    weights = embedded + np.eye(count)[-1]
    assert (stages.sum(axis=1), gammas.sum(axis=1)) == (approx(table.times), approx(table.drifts, abs=1e-12))
    assert [order_of(row @ gammas, stages, stages + gammas) for row in (weights, embedded)] == [5, 4]
    for theta in (0.2, 0.5, 0.9):
        between = blended([weights, *np.array(table.dense)], theta)
        assert order_of(between @ gammas, stages, stages + gammas, theta) == 4


@pytest.fixture(scope="module")
def forced():
    return km.parse("state y = 1\ny' = cos(t) * y^2 / 2")


def error(run):
    return abs(run["y"] * (1 - np.sin(run.t) / 2) - 1).max()


@pytest.mark.parametrize("name", ["euler", "heun", "rk4", "rk23", "rk45", "dop853", "rosenbrock", "rkc"])
def test_the_measured_order_is_the_theorys(forced, name):
    steps = {"dop853": 12, "euler": 400}.get(name, 60)
    coarse, fine = (error(km.run(forced, until=6, method=name, steps=n)) for n in (steps, 2 * steps))
    assert math.log2(coarse / fine) >= tableaux.TABLES[name].order - 0.3


@pytest.mark.parametrize("name", ["rk23", "rk45", "dop853", "taylor", "rosenbrock", "adams", "bdf", "rkc"])
@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-10])
def test_output_at_any_time_meets_the_tolerance(forced, name, rtol):
    assert error(km.run(forced, at=np.linspace(0, 6, 1000), method=name, rtol=rtol)) < 3 * rtol
