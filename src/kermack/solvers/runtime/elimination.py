"""The pattern of a sparse factorisation, as a table that a kernel reads."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from kermack.codegen.derivatives.partials import Term, linearised
from kermack.codegen.derivatives.sparsity import Edges, edges, possible_slopes
from kermack.codegen.program import Program
from kermack.solvers.linear.sparse import Pattern
from kermack.solvers.runtime.ordering import Budget, Ordering, order

LARGEST = Budget(entries=30_000_000, operations=5e9)
# For each state. A force of infection is seldom stiff, and then a turn or two of GMRES supplies it, so it is
# worth little fill. The other terms are likely to be what makes the model stiff.
WITH_MIXING, WITHOUT_MIXING = Budget(entries=12, operations=150), Budget(entries=100, operations=5000)
TERMS_PER_ENTRY = 3


class Elimination(NamedTuple):
    table: np.ndarray
    memory: int  # how many numbers the factors take
    complete: bool  # no term is left out


def _local(term: Term) -> bool:
    return len(term.statement.variables) <= len(term.statement.target.indices)


def _pointwise(term: Term) -> bool:
    return _local(term) and not any(str(index).endswith(("+", "-")) for index in term.source.indices)


# Which terms to keep, from all to none.
_CHOICES: tuple[Callable[[Term], bool], ...] = (
    lambda term: True,
    lambda term: not term.mixing,
    _local,
    _pointwise,
    lambda term: False,
)


def elimination(program: Program, given: np.ndarray, *, lean: bool) -> Elimination:
    """For as much of the Jacobian as the budget allows. It depends on the given values' zeros alone."""
    return _planned(program, _possible(program, given.tobytes()), lean)


@lru_cache(4)
def _possible(program: Program, given: bytes) -> bytes:
    return possible_slopes(linearised(program), np.frombuffer(given)).tobytes()


@lru_cache(4)
def _planned(program: Program, possible: bytes, lean: bool) -> Elimination:
    linear, n = linearised(program), program.size
    for terms in dict.fromkeys(tuple(filter(keeps, linear.terms)) for keeps in _CHOICES):
        budget = LARGEST
        if lean:
            each = WITH_MIXING if any(term.mixing for term in terms) else WITHOUT_MIXING
            budget = Budget(
                min(each.entries * n, LARGEST.entries), min(each.operations * n, LARGEST.operations)
            )
        most = min(TERMS_PER_ENTRY * budget.entries, LARGEST.entries)
        if (found := edges(linear.program, terms, np.frombuffer(possible, bool), most)) is None:
            continue
        vertices = np.union1d(np.arange(n), found.targets)
        found = Edges(
            vertices.searchsorted(found.targets), vertices.searchsorted(found.sources), found.slopes
        )
        if ordering := order(found.targets, found.sources, len(vertices), n, budget):
            return tabulated(found, ordering, n, complete=len(terms) == len(linear.terms))
    raise AssertionError("a matrix without terms is within every budget")


def tabulated(terms: Edges, ordering: Ordering, states: int, *, complete: bool) -> Elimination:
    size, places = len(ordering.vertices), ordering.vertices.argsort()
    row_keys = np.arange(size + 1) * size
    diagonal = row_keys[:-1] + np.arange(size)
    keys = np.sort(np.concatenate([places[ordering.rows] * size + places[ordering.columns], diagonal]))
    targets = keys.searchsorted(places[terms.targets] * size + places[terms.sources])
    pattern = Pattern(
        facts=np.array([size, ordering.substituted, len(targets), complete]),
        places=places[:states],
        starts=keys.searchsorted(row_keys),
        kept=keys.searchsorted(row_keys[:-1] + ordering.substituted),
        diagonals=keys.searchsorted(diagonal),
        blocks=np.append(ordering.blocks.searchsorted(ordering.blocks), size),
        columns=keys % size,
        targets=targets,
        sources=terms.slopes,
    )
    begins = np.cumsum([len(pattern), *map(len, pattern[:-1])])
    return Elimination(np.concatenate([begins, *pattern]).astype(np.int32), size + len(keys), complete)
