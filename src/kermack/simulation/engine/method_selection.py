"""Which method solves a model, in how many lanes; and which methods cannot."""

import math
from dataclasses import replace

from kermack.codegen.derivatives.series import Series
from kermack.codegen.llvm.jit import host_width
from kermack.codegen.program import EARLIER, SO_FAR, Program, dimension
from kermack.expressions.tree import TIME, Call, walk
from kermack.model.model import Model
from kermack.model.queries import expressions, remembered
from kermack.simulation.settings import Settings
from kermack.solvers.method import AUTO
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.ode.methods.tableaux import Iteration
from kermack.support.errors import InputError

DENSE_STATES = 1000  # the most for which a Jacobian is formed
STIFF_DENSE_STATES = 100  # and the most for which `auto` or `bdf` would
# The same for a Python function, whose sparsity is not known: for `auto`, and for `bdf`.
PYTHON_DENSE_STATES, PYTHON_BDF_STATES = 250, 400
# The most in a model that `auto` expands in a series, so that it compiles no slower than by Runge-Kutta.
SERIES_NODES, SERIES_PRODUCTS, SERIES_EVENTS = 400, 12, 12
FEW_RUNS = 4
INTERLEAVED_STATES = 6
WIDE_MEMORY = 40_000  # numbers for each run: past it, a vector of runs no longer fits in the cache


def first_method(model: Model, settings: Settings) -> tableaux.OdeMethod:
    """Unless `auto` finds that `series_pays`."""
    if isinstance(settings.method, tableaux.Taylor):
        return tableaux.taylor_for(settings.rtol)
    if isinstance(settings.method, tableaux.OdeMethod):
        return settings.method
    if model.constraints:
        return tableaux.ROSENBROCK
    if settings.fixed:
        return tableaux.RK4
    return tableaux.DOP853 if settings.rtol < _high_order_below(model) else tableaux.RK45


@remembered
def _high_order_below(model: Model) -> float:
    """The tolerance from which dop853 beats rk45. Whatever else keeps the steps short puts that off."""
    nodes = list(walk(*expressions(model)))
    if model.space or model.inputs:
        return 2e-10
    if any(isinstance(node, Call) and node.function == "lag" for node in nodes):
        return 1e-4  # the steps of a delay model are held to far less than the tolerance
    return 2e-8 if model.events or TIME in nodes or any(flow.limited for flow in model.flow_parts) else 1e-4


def for_derivatives(settings: Settings) -> Settings:
    """The derivative of a quotient holds a test for overflow, which has no series."""
    if isinstance(settings.method, tableaux.Taylor) and not settings.fixed:
        return replace(settings, method=tableaux.DOP853)
    return settings


def series_pass(model: Model, settings: Settings, *, in_python: bool, differentiated: bool) -> Series | None:
    """What expands the rates, where `taylor` may solve them. Frequent stops would waste its long steps."""
    if isinstance(settings.method, tableaux.Taylor):
        if in_python:
            raise InputError("taylor cannot expand a Python function; use auto or dop853, or write a model")
        return Series()
    if settings.method is not AUTO or settings.fixed or in_python or differentiated:
        return None
    if model.inputs or len(model.events) > SERIES_EVENTS or any(event.period for event in model.events):
        return None
    return Series(SERIES_NODES)


def series_pays(program: Program) -> bool:
    """Each product of states costs a convolution, whose work grows as the square of the order."""
    if "next term" not in program.routine:
        return False
    sizes, products, other = dict(program.dimensions), [], 0
    for statement in (statement for loop in program.routine["next term"] for statement in loop):
        elements = math.prod(sizes.get(dimension(variable), 1) for variable in statement.variables)
        if statement.summed in (EARLIER, SO_FAR):
            products.append(elements)
        else:
            other += elements
    return len(products) <= SERIES_PRODUCTS and sum(products) <= 2 * program.size + other / 8


def stiff_methods(program: Program, *, in_python: bool) -> tuple[tableaux.OdeMethod, ...]:
    """In the order in which `auto` tries them."""
    if in_python:
        return (tableaux.RKC if program.size > PYTHON_DENSE_STATES else tableaux.ROSENBROCK,)
    if program.grid or program.size > STIFF_DENSE_STATES:
        return bdf_methods(program, in_python=False)
    return (tableaux.ROSENBROCK,)


def bdf_methods(program: Program, *, in_python: bool) -> tuple[tableaux.OdeMethod, ...]:
    """The second takes the runs in which the first iterates too long."""
    ways = [Iteration.CHEBYSHEV if len(program.grid) > 1 else Iteration.LEAN, Iteration.SPARSE]
    if program.algebraic or program.size <= (PYTHON_BDF_STATES if in_python else STIFF_DENSE_STATES):
        ways = [Iteration.DENSE]
    elif in_python:
        ways = [Iteration.KRYLOV]
    return tuple(tableaux.BDFS[way] for way in ways)


def patience(program: Program, method: tableaux.OdeMethod, following: tableaux.OdeMethod) -> float:
    """How many steps held back by stability cost about as much as changing method; for BDF, how many
    iterations in a step cost about as much as a whole factorisation would."""
    if isinstance(method, tableaux.Bdf):
        return 200.0 + 4.0 * program.grid[0] if method.iteration is Iteration.CHEBYSHEV else 12.0
    if following is tableaux.RKC:
        return 500 + 2e7 / program.size  # its order is low, so it pays only where the job is long
    if isinstance(following, tableaux.Bdf):
        return 1000 + 2e6 / program.size
    return 300 + 10 * program.size + program.size**2 / 2


def check(method: tableaux.OdeMethod, program: Program) -> None:
    dense = method.dense_jacobian or program.algebraic
    if program.algebraic and program.grid:
        raise InputError(
            "a constraint in a model with 'space' is not supported, since it would need a Jacobian of the "
            "whole grid; solve it for its state, and write that as a 'let'"
        )
    if program.algebraic and not method.constraints:
        raise InputError(f"{method.name} cannot solve constraints; use auto, rosenbrock or bdf")
    if dense and program.grid and method.one_step:
        raise InputError("rosenbrock would form a dense Jacobian of the whole grid; use auto or bdf")
    if dense and program.size > DENSE_STATES:
        remedy = "write the constraints as lets" if program.algebraic else "use auto or bdf"
        raise InputError(
            f"this needs a dense Jacobian, which is limited to {DENSE_STATES:,} states, not "
            f"{program.size:,}; {remedy}"
        )


def vector_width(program: Program, method: tableaux.OdeMethod, runs: int) -> int:
    """Small models take two registers' worth of runs, so that one works while another waits."""
    if runs <= FEW_RUNS or program.lags or program.grid or not method.vectorised:
        return 1
    matrices = 3 * program.size**2 if method.dense_jacobian else 0
    if 16 * program.size + program.store_size + matrices > WIDE_MEMORY:
        return 1
    return host_width() * (2 if program.size <= INTERLEAVED_STATES else 1)
