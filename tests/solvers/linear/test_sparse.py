"""The sparse factorisation against NumPy's dense one, and its pattern against the rates' own differences."""

import ctypes

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import kermack as km
from kermack.codegen.derivatives.partials import linearised
from kermack.codegen.derivatives.sparsity import VARIES, Edges, possible_slopes
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.jit import Native
from kermack.codegen.llvm.values import POINTER, REAL
from kermack.codegen.lowering.ode import lower
from kermack.codegen.program import given_name
from kermack.solvers.abi import KernelArgs
from kermack.solvers.linear.sparse import SparseSystem
from kermack.solvers.runtime.elimination import LARGEST, elimination, tabulated
from kermack.solvers.runtime.ordering import Budget, order

STATES = 60


@pytest.fixture(scope="module")
def solve():
    k = Builder(1)
    system = SparseSystem(k, STATES)

    def body(slopes, shift, b):
        system.factor(slopes, shift)
        system.solve(b)

    k.function("entry", [POINTER, REAL, POINTER], body, inline=None)
    native, pointer = Native(k), ctypes.c_void_p
    entry = ctypes.CFUNCTYPE(None, pointer, pointer, pointer, ctypes.c_double, pointer)(
        native.address("entry")
    )

    def solve(plan, slopes, shift, b):
        memory, x = np.full(plan.memory, np.nan), b.copy()
        args = KernelArgs(pattern=plan.table.ctypes.data, factors=memory.ctypes.data)
        entry(ctypes.addressof(args), None, slopes.ctypes.data, shift, x.ctypes.data)
        return x

    yield solve  # and the code lives until then


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.integers(0, 40), st.integers(0, 600))
def test_any_pattern_is_solved_as_the_dense_matrix_is(solve, seed, inner, count):
    """Inner vertices read the states and those before them. The states' rates read anything."""
    rng, size = np.random.default_rng(seed), STATES + inner
    targets = rng.integers(0, size, count)
    sources = rng.integers(0, np.where(targets < STATES, size, targets))
    slopes, b = rng.uniform(-0.2, 0.2, count), rng.normal(size=STATES)
    matrix = np.diag(np.where(np.arange(size) < STATES, 3.0, 1.0))
    np.subtract.at(matrix, (targets, sources), slopes)
    ordering = order(targets, sources, size, STATES, LARGEST)
    plan = tabulated(Edges(targets, sources, np.arange(count)), ordering, STATES, complete=True)
    assert solve(plan, slopes, 3.0, b) == approx(
        np.linalg.solve(matrix, np.pad(b, (0, inner)))[:STATES], abs=1e-12
    )


def test_a_lattice_fills_little_and_is_refused_past_its_budget():
    cells = np.arange(900).reshape(30, 30)
    pairs = np.hstack(
        [[cells[1:].ravel(), cells[:-1].ravel()], [cells[:, 1:].ravel(), cells[:, :-1].ravel()]]
    )
    rows, columns = np.hstack([pairs, pairs[::-1]])
    assert len(order(rows, columns, 900, 900, LARGEST).rows) < 900 * 30  # a band would have 900 × 60
    assert order(rows, columns, 900, 900, Budget(900 * 5, 1e9)) is None


def program_of(*lines):
    return lower(km.parse("\n".join(lines)), ())


def test_a_sum_over_all_strata_costs_a_row_and_not_a_dense_block():
    lines = ["dim g = 1..3000", "state S[g] = 1", "state I[g] = 1"]
    program = program_of(*lines, "flow [a in g]: S[a] -> I[a] at S[a] * sum(I)")
    plan = elimination(program, program.defaults, lean=False)
    assert plan.complete and plan.memory < 12 * program.size


@pytest.mark.parametrize(
    ("table", "event", "varied", "count"),
    [
        ("[0, 2, 0, 1]", "", [], 2),
        ("[0, 2, 0, 1]", "", [0], 3),
        ("[0, 2, 0, 1]", "when t = 1: m[a] = 5", [], 4),
        ("if(w[i] > 2, c, 0) / c", "", [], 2),
        ("if(w[i] > c, 1, 0)", "", [], 4),
    ],
)
def test_a_slope_is_left_out_only_where_no_run_can_make_it_other_than_zero(table, event, varied, count):
    lines = ["dim g = a, b, c1, d", "param c = 3", "param w[g] = [1, 2, 3, 4]", f"param m[i in g] = {table}"]
    program = program_of(*lines, "state x[g] = 1", "x[i in g]' = m[i] * x[i]", event)
    values = program.defaults.copy()
    values[[program.slot[given_name("m")].offset + each for each in varied]] = VARIES
    assert possible_slopes(linearised(program), values).sum() == count
