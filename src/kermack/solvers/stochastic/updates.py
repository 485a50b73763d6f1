"""For one run with many flows: recomputing only what a jump has changed, and choosing a flow in log time."""

from collections.abc import Callable

from kermack.codegen.incremental.graph import Graph
from kermack.codegen.incremental.tasks import Source
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.values import INTEGER, Value
from kermack.solvers.abi import buffer
from kermack.solvers.common.lanes import Lanes


class Updates:
    """Keeps a routine's results up to date. `run` must come between any two jumps."""

    def __init__(self, lanes: Lanes, graph: Graph, flows: int) -> None:
        self.k, self.lanes, self._graph = lanes.k, lanes, graph
        self._everything, self._nothing = flows, flows + 1
        self._stale = self.k.variable(self._everything, INTEGER)  # which list of tasks
        self._kept = self.k.array(graph.kept)

    def after_jump(self, flow: Value) -> None:
        self._stale.set(flow, ~self._stale.equals(self._everything))

    def after_event(self) -> None:
        self._stale.set(self._everything)

    def run(self, changed: Callable[[Value, Value], None]) -> None:
        """`changed` gets the position and the value of each result that is recomputed."""
        k, lanes, graph, table = self.k, self.lanes, self._graph, buffer(self.k, "ends", INTEGER)
        arrays = {Source.STATE: lanes.y, Source.STORE: lanes.rhs.store, Source.KEPT: self._kept}

        def operand(source: Source, word: Value) -> Value:
            if source == Source.TIME:
                return lanes.t.now
            return word.from_bits() if source == Source.NUMBER else arrays[source][word]

        for entry in k.loop(table[self._stale + graph.first], table[self._stale + (graph.first + 1)]):
            record = table.part(table[entry])
            for number in k.cases(record[0], len(graph.forms)):
                form = graph.forms[number]
                operands = {str(i): operand(source, record[2 + i]) for i, source in enumerate(form.sources)}
                value = lanes.rhs.routines.expression(graph.routine, form.value, operands)
                if form.is_result:
                    changed(record[1], value)
                else:
                    self._kept[record[1]] = value
        self._stale.set(self._nothing)


class SumTree:
    """Node n is the sum of nodes 2n and 2n + 1, and the leaves are the rates. Each sum is made afresh from
    its two parts, so rounding errors do not build up."""

    def __init__(self, k: Builder, count: int) -> None:
        self.k, self._depth = k, -(-(count - 1).bit_length() // 2) * 2
        self._nodes = k.array(2 << self._depth)
        self._nodes.fill(0.0)

    @property
    def total(self) -> Value:
        return self._nodes[1]

    def set(self, leaf: Value, value: Value) -> None:
        node = leaf + (1 << self._depth)
        self._nodes[node] = value
        for _ in range(self._depth):
            value, node = value + self._nodes[node ^ 1], node >> 1
            self._nodes[node] = value

    def find(self, mark: Value) -> Value:
        """With the leaves laid end to end, the one at `mark`. It goes down two levels at a time."""
        k, nodes, node = self.k, self._nodes, self.k.value(1, INTEGER)
        for _ in range(self._depth // 2):
            half = nodes[node * 2]
            before, node = k.value(0.0), node * 4
            for edge in (nodes[node], half, half + nodes[node + 2]):
                before, node = k.select(mark >= edge, edge, before), node + (mark >= edge).as_count()
            mark = mark - before
        leaf = k.variable(node - (1 << self._depth))
        # Rounding can lead just past the last leaf of a branch, to one of zero.
        with k.when(~(nodes[node] > 0.0), rare=True), k.repeat() as continue_while:
            leaf.set(leaf - 1)
            continue_while((leaf > 0) & ~(nodes[leaf + (1 << self._depth)] > 0.0))
        return leaf.now
