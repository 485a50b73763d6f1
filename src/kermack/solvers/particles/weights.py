"""Each particle's log density of one observed value. LLVM vectorises the loop over the particles."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from kermack.codegen.derivatives.densities import DENSITIES, log_density_of
from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.emit import FormulaEmitter
from kermack.codegen.llvm.values import INTEGER, POINTER, REAL
from kermack.distributions.counts import ROUNDING
from kermack.distributions.family import Family
from kermack.solvers.runtime.kernel import Function, address

_LOGS, _POINTS, _PARTICLES, _VALUE, _ARGUMENTS = range(5)


def add_log_densities(
    logs: np.ndarray, family: Family, value: float, arguments: Sequence[np.ndarray]
) -> None:
    """Adds `family.checked_log_density` to `logs`. All the arrays are [point][particle]."""
    arguments = [np.ascontiguousarray(_once_if_shared(each), dtype=float) for each in arguments]
    if family.key not in DENSITIES:
        logs += family.checked_log_density(np.float64(value), *arguments)
        return
    function = _compiled(family, tuple(each.shape[1] == 1 for each in arguments))
    function(address(logs), *logs.shape, np.float64(value).view(np.uint64), *map(address, arguments))


def _once_if_shared(argument: np.ndarray) -> np.ndarray:
    """As one number for each point, if its particles agree: a density's dearest terms are then cheap."""
    first = argument[:, :1]
    return first if argument[0, -1] == first[0, 0] and (argument == first).all() else argument


@lru_cache(64)
def _compiled(family: Family, shared: tuple[bool, ...]) -> Function:
    k = Builder(1)

    def add() -> None:
        pointers, numbers = k.arguments(POINTER), k.arguments(INTEGER)
        particles, value = numbers[_PARTICLES], k.arguments(REAL)[_VALUE]
        logs, *arguments = (
            k.pointed(pointers[i]) for i in (_LOGS, *range(_ARGUMENTS, _ARGUMENTS + len(shared)))
        )
        for point in k.loop(0, numbers[_POINTS]):
            common = {place: each[point] for place, each in enumerate(arguments) if shared[place]}
            for i in k.loop(point * particles, (point + 1) * particles):
                own = [common[place] if shared[place] else each[i] for place, each in enumerate(arguments)]
                known = {str(place): each for place, each in enumerate([value, *own])}
                density = FormulaEmitter(k, known)(log_density_of(family))
                possible = density.equals(density)
                if family.counts:  # the formulas let a search pass through a negative mean
                    possible &= own[0] >= -ROUNDING
                logs[i] += k.select(possible, density, -np.inf)

    return Function(k, add)
