"""Systematic resampling (Kitagawa, 1996), and what a filter needs to know of the weights."""

import math
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from kermack.codegen.llvm.arrays import Array
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, POINTER, Value
from kermack.codegen.llvm.vector_math import exp
from kermack.solvers.runtime.kernel import Function, address


class Weighed(NamedTuple):
    """Each but `parents` has an entry for each point."""

    log_mean: np.ndarray  # of the weights; minus infinity if all are zero, and each then has one child
    effective: np.ndarray  # particles
    noise: np.ndarray  # the variance that rounding the numbers of children adds to the squared shares
    parents: np.ndarray  # for each new particle of each point, its place among all the old; ascending


class _Field(IntEnum):
    LOGS = 0
    WEIGHTS = 1  # room for one point's
    FACTS = (
        2  # [point][the largest log, and the sums of the weights, their squares and the squared roundings]
    )
    PARENTS = 3
    OFFSETS = 4  # null for no resampling
    POINTS = 5
    PARTICLES = 6


def weighed(logs: np.ndarray, offsets: np.ndarray | None = None) -> Weighed:
    """`logs` is [point][particle]. They are resampled if each point has an offset, uniform in [0, 1)."""
    points, particles = logs.shape
    weights, facts = np.empty(particles), np.zeros((points, 4))
    parents = np.empty(1 if offsets is None else logs.size + 1, np.int64)
    arrays = map(address, (logs, weights, facts, parents))
    _compiled()(*arrays, 0 if offsets is None else address(offsets), points, particles)
    top, total, squares, rounding = facts.T
    return Weighed(top + np.log(total / particles), total**2 / squares, rounding / particles**2, parents[:-1])


@cache
def _compiled() -> Function:
    k = Builder(1)

    def weigh() -> None:
        pointers, numbers = k.arguments(POINTER), k.arguments(INTEGER)
        count, weights = numbers[_Field.PARTICLES], k.pointed(pointers[_Field.WEIGHTS])
        for point in k.loop(0, numbers[_Field.POINTS]):
            facts, first = k.pointed(pointers[_Field.FACTS]).part(point * 4), point * count
            facts[0], facts[1], facts[2] = _normalise(
                k.pointed(pointers[_Field.LOGS]).part(first), weights, count
            )
            with k.when(~numbers[_Field.OFFSETS].equals(0)):
                parents = k.pointed(pointers[_Field.PARENTS], INTEGER).part(first)
                offset = k.pointed(pointers[_Field.OFFSETS])[point]
                facts[3] = _resample(weights, count, count.real() / facts[1], offset, parents, first)

    return Function(k, weigh)


def _normalise(logs: Array, weights: Array, count: Value) -> tuple[Value, Value, Value]:
    """Writes the weights, of which the largest is 1. Gives its logarithm, and their sum and sum of
    squares."""
    k = logs.k
    top, total, squares = k.variable(-math.inf), k.variable(0.0), k.variable(0.0)
    for i in k.loop(0, count):
        top.set(k.max(top, logs[i]))
    highest = top.now
    for i in k.loop(0, count):
        weights[i] = exp(k.select(highest.finite(), logs[i] - highest, 0.0))
    for i in k.loop(0, count):
        total.set(total + weights[i])
        squares.set(squares + weights[i] * weights[i])
    return k.select(highest.finite(), highest, -math.inf), total.now, squares.now


def _resample(
    weights: Array, count: Value, scale: Value, offset: Value, parents: Array, first: Value
) -> Value:
    """With no branch that depends on a weight: each particle marks where its children would begin, a later
    one overwrites the mark of one with none, and the gaps are filled. `parents` has an entry to spare."""
    k = weights.k
    for i in k.loop(0, count):
        parents[i] = 0
    below, begin, rounding = k.variable(0.0), k.variable(0, INTEGER), k.variable(0.0)
    for i in k.loop(0, count):
        parents[begin.now] = first + i
        below.set(below + weights[i])
        end = k.min((below * scale + offset).integer(), count)
        excess = (end - begin).real() - weights[i] * scale
        rounding.set(rounding + excess * excess)
        begin.set(end)
    latest = k.variable(0, INTEGER)
    for i in k.loop(0, count):
        latest.set(k.max(latest, parents[i]))
        parents[i] = latest
    return rounding.now
