"""Which tasks each flow's jump makes stale: the dependency graph of Gibson and Bruck (2000)."""

from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from kermack.codegen.incremental.tasks import Form, Source, Tasks, Unsplittable, size_of, split
from kermack.codegen.program import Program, dimension

MAX_TERMS, MAX_EDGES = 2_000_000, 10_000_000  # past either, the graph would take longer than it saves
# Rough costs, in nodes of an expression.
TASK_COST, TREE_LEVEL_COST, SCAN_COST, EVENT_COST = 8, 3, 6, 60
GAIN = 3  # that the graph must bring, since without it replicates can share the vector lanes


@dataclass(frozen=True)
class Graph:
    """A routine's place in the table of whole numbers that the kernel reads.

    From `first`, the table has where each list of tasks begins: one list for each flow, then one of all the
    tasks, and then an empty one. A list holds the places of records, and a record is a task's form, its
    target and its operands.
    """

    routine: str
    forms: tuple[Form, ...]
    kept: int
    first: int


def dependency_graphs(program: Program, ends: np.ndarray) -> tuple[tuple[Graph, ...], np.ndarray]:
    """For the routines that run after every jump, where that pays; and the table, which begins with
    `ends`."""
    graphs, table = [], ends.ravel()
    for routine in ("rates", "tracked", "conditions"):
        if routine in program.routine and (found := _graph(program, routine, ends, len(table))):
            graphs.append(found[0])
            table = np.concatenate([table, found[1]])
    return tuple(graphs), table


def _graph(program: Program, routine: str, ends: np.ndarray, first: int) -> tuple[Graph, np.ndarray] | None:
    sizes = dict(program.dimensions)
    statements = [statement for loop in program.routine[routine] for statement in loop]
    counts = [prod(sizes[dimension(variable)] for variable in each.variables) for each in statements]
    if sum(counts) > MAX_TERMS:
        return None
    try:
        groups, kept = split(program, routine)
    except Unsplittable:
        return None
    everything = sum(count * size_of(each.value) for count, each in zip(counts, statements, strict=True))
    everything += SCAN_COST * program.result_size(routine)
    most = min(MAX_EDGES, 2 * everything * len(ends) // TASK_COST)
    if (stale := _stale(groups, kept, ends, program.size, most)) is None:
        return None
    tree = TREE_LEVEL_COST * len(ends).bit_length() if routine == "rates" else 0
    costs = _for_each_task(
        groups, [TASK_COST + each.form.size + tree * each.form.is_result for each in groups]
    )
    changed = costs[stale.second].sum() / len(ends)
    if everything < (GAIN * (changed + EVENT_COST) if routine == "rates" else changed):
        return None
    forms = {form: number for number, form in enumerate(dict.fromkeys(each.form for each in groups))}
    return Graph(routine, tuple(forms), kept, first), _table(groups, forms, stale, len(ends), first)


def _for_each_task(groups: list[Tasks], values: list[int]) -> np.ndarray:
    return np.repeat(values, [len(each.targets) for each in groups])


class _Pairs(NamedTuple):
    """A relation between whole numbers, in order of the first."""

    first: np.ndarray
    second: np.ndarray

    @classmethod
    def of(cls, parts: list[tuple[np.ndarray, np.ndarray]]) -> "_Pairs":
        keys = np.unique(np.concatenate([np.empty(0, np.int64), *((a << 32) + b for a, b in parts)]))
        return cls(keys >> 32, keys & (2**32 - 1))

    def then(self, other: "_Pairs", most: int) -> "_Pairs | None":
        """The two relations in turn; None if that passes through more than `most` pairs."""
        ends = np.searchsorted(other.first, self.second, "right")
        counts = ends - np.searchsorted(other.first, self.second)
        if counts.sum() > most:
            return None
        places = np.arange(counts.sum()) + np.repeat(ends - np.cumsum(counts), counts)
        return _Pairs.of([(np.repeat(self.first, counts), other.second[places])])


def _stale(groups: list[Tasks], kept: int, ends: np.ndarray, states: int, most: int) -> _Pairs | None:
    """Each flow with each task that it reaches. None if there are over `most`."""
    count, writer = 0, np.empty(kept, np.int64)
    of_states, of_tasks = [], []
    for each in groups:
        tasks = np.arange(count, count + len(each.targets))
        count += len(tasks)
        if not each.form.is_result:
            writer[each.targets] = tasks
        for source, positions in zip(each.form.sources, each.operands, strict=True):
            if source == Source.KEPT:
                of_tasks.append((writer[positions], tasks))
            elif source in (Source.STATE, Source.TIME):  # time is one more state, which every jump moves
                of_states.append((positions + states * (source == Source.TIME), tasks))
    moved = np.column_stack([ends, np.full(len(ends), states)])
    found = _Pairs.of([(np.nonzero(moved >= 0)[0], moved[moved >= 0])]).then(_Pairs.of(of_states), most)
    later = _Pairs.of(of_tasks)
    stale: list[tuple[np.ndarray, np.ndarray]] = []
    while found is not None and len(found.first):
        stale.append(found)
        most -= len(found.first)
        found = found.then(later, most)
    return None if found is None else _Pairs.of(stale)


def _table(groups: list[Tasks], forms: dict[Form, int], stale: _Pairs, flows: int, first: int) -> np.ndarray:
    records = [
        np.column_stack([np.full(len(each.targets), forms[each.form]), each.targets, *each.operands])
        for each in groups
    ]
    lengths = _for_each_task(groups, [each.shape[1] for each in records])
    lists = np.concatenate([stale.second, np.arange(len(lengths))])
    begins = np.concatenate([np.searchsorted(stale.first, np.arange(flows + 1)), [len(lists)] * 2])
    places = first + len(begins) + len(lists) + np.cumsum(lengths) - lengths
    parts = [first + len(begins) + begins, places[lists], *(each.ravel() for each in records)]
    return np.concatenate(parts, dtype=np.int64)
