"""An order of elimination that keeps a sparse matrix sparse, and the entries that it fills.

Vertices whose elimination adds no edges go first, many at a time, by the count of Markowitz (1957). That sees
that a flow is one-sided, which an ordering of the symmetrised matrix cannot. What is left is ordered by
minimum degree (Liu, 1985), by SuperLU. Every pivot is on the diagonal.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spilu

MOST_ROUNDS = 60
WORTH_A_ROUND = 0.02  # of the vertices that are left


class Budget(NamedTuple):
    entries: int  # that a solve passes over
    operations: float  # of a factorisation


class Ordering(NamedTuple):
    vertices: np.ndarray  # in the order of elimination
    substituted: int  # so many come first, and are no states
    blocks: np.ndarray  # a label for each of `vertices`, which rises from block to block
    rows: np.ndarray  # the vertices of each entry off the diagonal
    columns: np.ndarray


def order(rows: np.ndarray, columns: np.ndarray, size: int, states: int, budget: Budget) -> Ordering | None:
    """For a matrix with these entries. None if that is over the budget."""
    graph = _Graph(rows, columns, size)
    graph.eliminate_cheaply(np.arange(size) >= states, slack=2, worth=0.0)
    substituted, graph.entries = size - int(graph.left.sum()), 0
    labels = graph.split_into_blocks()
    graph.eliminate_cheaply(graph.left, slack=1, worth=WORTH_A_ROUND)
    if not graph.eliminate_the_rest(budget):
        return None
    vertices = np.concatenate(graph.order)
    vertices[substituted:] = vertices[substituted:][labels[vertices[substituted:]].argsort(kind="stable")]
    blocks = np.where(np.arange(size) < substituted, -1, labels[vertices])
    return Ordering(vertices, substituted, blocks, *map(np.concatenate, zip(*graph.settled, strict=True)))


class _Graph:
    """The edges between the vertices that are left, and those that elimination has settled."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, size: int) -> None:
        self._size, self.left = size, np.ones(size, bool)
        self.order: list[np.ndarray] = []
        self.settled: list[tuple[np.ndarray, np.ndarray]] = []
        self.entries, self.operations = 0, 0.0
        self._set_edges(self._matrix(rows, columns))
        # A fixed shuffle breaks ties, so that a third of a chain goes in each round.
        self._shuffle = np.random.default_rng(0).random(size)

    def _matrix(self, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows), bool), (rows, columns)), shape=(self._size,) * 2)

    def _set_edges(self, matrix: sparse.csr_array) -> None:
        rows, columns = matrix.nonzero()
        self._rows, self._columns = rows[rows != columns], columns[rows != columns]

    def _settle(self, rows: np.ndarray, columns: np.ndarray) -> None:
        self.settled.append((rows, columns))
        self.entries += len(rows)

    def eliminate_cheaply(self, allowed: np.ndarray, slack: int, worth: float) -> None:
        """Those that add at most `slack` times the edges that they remove; no two neighbours at once."""
        for _ in range(MOST_ROUNDS):
            rows, columns = self._rows, self._columns
            reads, readers = (np.bincount(each, minlength=self._size) for each in (rows, columns))
            cost = reads * readers
            chosen, rank = allowed & self.left & (cost <= slack * (reads + readers)), cost + self._shuffle
            rivals = chosen[rows] & chosen[columns]
            chosen[np.where(rank[rows] > rank[columns], rows, columns)[rivals]] = False
            if chosen.sum() <= worth * self.left.sum():
                return
            upper, lower = chosen[rows], chosen[columns]
            gone = upper | lower
            self._settle(rows[gone], columns[gone])
            fill = self._matrix(rows[lower], columns[lower]) @ self._matrix(rows[upper], columns[upper])
            self._set_edges(self._matrix(rows[~gone], columns[~gone]) + fill)
            self.order.append(np.flatnonzero(chosen))
            self.left = self.left & ~chosen
            self.operations += float(cost[chosen].sum())

    def split_into_blocks(self) -> np.ndarray:
        """Labels the strong components so that each reads only earlier ones; edges between them fill
        nothing."""
        rows, columns = self._rows, self._columns
        labels = connected_components(self._matrix(rows, columns), connection="strong")[1]
        if (
            labels[columns] > labels[rows]
        ).any():  # SciPy numbers them in that order, but does not promise to
            return np.zeros_like(labels)
        between = labels[rows] != labels[columns]
        self._settle(rows[between], columns[between])
        self._rows, self._columns = rows[~between], columns[~between]
        return labels

    def eliminate_the_rest(self, budget: Budget) -> bool:
        """On the symmetrised graph, where a vertex hands its later neighbours to the first of them."""
        if self.entries + len(self._rows) > budget.entries:
            return False
        core = np.flatnonzero(self.left)
        matrix = self._matrix(self._rows, self._columns)[core][:, core]
        matrix = matrix + matrix.T
        sequence = _minimum_degree(matrix)
        core, later = core[sequence], sparse.triu(matrix[sequence][:, sequence], 1, format="csr")
        neighbours = [set(later.indices[a:b].tolist()) for a, b in pairwise(later.indptr.tolist())]
        filled, entries = [], self.entries
        for vertex, found in enumerate(neighbours):
            found.discard(vertex)
            entries, self.operations = entries + 2 * len(found), self.operations + len(found) ** 2
            if entries > budget.entries or self.operations > budget.operations:
                return False
            if found:
                neighbours[min(found)] |= found
            filled.append(np.fromiter(found, np.int64, len(found)))
            found.clear()
        first, second = np.repeat(core, list(map(len, filled))), core[np.concatenate([core[:0], *filled])]
        self._settle(first, second)
        self._settle(second, first)
        self.order.append(core)
        return True


def _minimum_degree(matrix: sparse.csr_array) -> np.ndarray:
    """SuperLU gives its ordering only with a factorisation, so it is asked for one that drops everything.
    Vertices with very many neighbours would slow it, and go last."""
    crowded = np.diff(matrix.indptr) > 10 * np.sqrt(matrix.shape[0])
    rest = np.flatnonzero(~crowded)
    if len(rest) > 2:
        dominant = matrix[rest][:, rest].astype(float) + sparse.eye_array(len(rest)) * (1e3 * len(rest))
        factors = spilu(
            dominant.tocsc(),
            drop_tol=0.5,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
        rest = rest[factors.perm_c.argsort()]
    return np.concatenate([rest, np.flatnonzero(crowded)])
