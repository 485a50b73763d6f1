"""The passes that turn a dated model into a program for its differential equations."""

from functools import partial

from kermack.codegen.lowering import equations
from kermack.codegen.lowering.delays import Delays
from kermack.codegen.lowering.events.plain import with_plain_events
from kermack.codegen.lowering.forcing import resolve_forcing
from kermack.codegen.lowering.hoisting import hoist, multiply_by_reciprocals, sum_transfers
from kermack.codegen.lowering.passes import Pass, lock_switches, run_passes
from kermack.codegen.lowering.tangent import differentiate_rates
from kermack.codegen.probe import Probe
from kermack.codegen.program import Program
from kermack.model.model import Model


def lower(
    model: Model,
    probes: tuple[Probe, ...],
    tracked: tuple[Probe, ...] = (),
    *,
    points: int = 0,
    adaptive: bool = True,
    tangent: bool = False,
    derivatives: Pass | None = None,
    series: Pass | None = None,
) -> Program:
    """`points` is the grid's size along each axis. Only `adaptive` steps give way to pulses."""
    model = with_plain_events(model)
    passes: list[Pass] = [
        equations.guard_roots,
        lambda builder: Delays(model, builder).expand(),
        partial(lock_switches, model),
        *([resolve_forcing] if adaptive else []),
        sum_transfers,
        multiply_by_reciprocals,
        hoist,
        *filter(None, [derivatives, series]),
    ]
    if tangent:
        passes.append(differentiate_rates)
    return run_passes(model, probes, tracked, points, passes)
