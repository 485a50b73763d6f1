"""Outputs that read a run at other times than their own: solving for those times, and combining them."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from kermack.distributions.family import Continuous
from kermack.expressions.distribution import family_of
from kermack.simulation.engine.base import Engine
from kermack.simulation.engine.batch import Batch, BatchRequest
from kermack.simulation.outputs.convolution import Delays, Mesh, convolve
from kermack.simulation.outputs.formulas import Compute, Convolution, OutputFormulas, bases_of
from kermack.simulation.parameters import ParameterValues
from kermack.solvers.abi import BEFORE_ALL, Status
from kermack.support.errors import InputError
from kermack.support.units import DAYS

LONGEST_PANEL, LONGEST_RANDOM_PANEL = 8.0, 1.0  # days. A random run is rough all over, so no panel is split.
TOLERANCE, FIXED_STEP_TOLERANCE = 30.0, 1e-4  # × rtol; and for steps that have none
MAX_PERIODS = 200  # of different lengths, where each needs a convolution of its own


class _Prepared(NamedTuple):
    convolution: Convolution
    delays: Delays
    invalid: np.ndarray  # the runs whose distribution is none
    mesh: Mesh

    @property
    def is_plain(self) -> bool:
        """Whether its samples are probes at the nodes, and so can come with the rest from one solve."""
        inner = self.convolution.inner
        return all(inner.instant)


class Evaluation(NamedTuple):
    """Of any formulas, for a request's runs."""

    engine: Engine
    request: BatchRequest
    values: ParameterValues
    compute: Compute | None = None  # in place of plain arithmetic

    def delays(self, formulas: OutputFormulas) -> list[np.ndarray | float]:
        return [self.values.over_runs(moment.delay, self.request.columns) for moment in formulas.moments]

    def fill(
        self, formulas: OutputFormulas, times: np.ndarray, since: np.ndarray | None, out: np.ndarray
    ) -> Batch:
        """Puts the outputs into `out`, and gives the batch of probes."""
        request, delays = self.request, self.delays(formulas)
        prepared = [self._prepared(each, times, since) for each in formulas.convolutions if len(times)]
        nodes = [each.mesh.first_times() for each in prepared if each.is_plain]
        needed, positions = formulas.schedule(times, since, delays, nodes)
        raw = self.engine.solve(request._replace(times=needed, hold=True), self.values.given)
        if len(times):
            places = iter(positions[len(formulas.moments) :])
            convolved = [
                self._convolved(each, bases_of(times, since), (raw, next(places)) if each.is_plain else None)
                for each in prepared
            ]
            formulas.combine(raw.saved, positions, out, convolved, self.compute)
        wrong = [
            ~np.greater_equal(delay, 0) for delay in delays if isinstance(delay, np.ndarray) or not delay >= 0
        ]
        for invalid in (*wrong, *(each.invalid for each in prepared if each.invalid.any())):
            raw.fail(runs := np.broadcast_to(invalid, request.runs), Status.BAD_DELAY)
            out[:, :, runs] = np.nan
        if not raw.all_done:
            over = raw.failed if request.hold else raw.outcomes != Status.DONE.value
            later = times[:, None] > raw.ended + 1e-13 * np.abs(raw.ended)
            beyond = later | (raw.failed & (times[:, None] >= raw.ended))
            np.copyto(out, np.nan, where=(over & beyond)[:, None])
        return raw

    def _prepared(self, convolution: Convolution, times: np.ndarray, since: np.ndarray | None) -> _Prepared:
        model, columns, family = self.values.model, self.request.columns, family_of(convolution.delays)
        assert isinstance(family, Continuous)
        given = [self.values.over_runs(argument, columns) for argument in convolution.delays.arguments]
        delays = Delays(family, np.array(np.broadcast_arrays(*given), dtype=float).reshape(len(given), -1))
        if (invalid := ~delays.valid()).any():  # those runs fail, so any distribution will do for them
            delays = Delays(
                family, np.where(invalid, np.arange(1.0, len(given) + 1)[:, None], delays.arguments)
            )
        longest = (LONGEST_RANDOM_PANEL if self.engine.settings.method.stochastic else LONGEST_PANEL) / DAYS[
            model.unit
        ]
        start = self.values.over_runs(model.start, columns)
        if isinstance(start, np.ndarray):  # on a round time, so that most batches have one mesh
            start = float(
                np.floor(start.min(initial=times[-1], where=np.isfinite(start)) / longest) * longest
            )
        earliest = start
        if not convolution.timeless:
            read = np.concatenate([times, times if since is None else since])
            reach = delays.quantiles(np.array([1 - 1e-9])).max()
            earliest = min(start, read.min(initial=start, where=read > BEFORE_ALL / 2) - reach)
        return _Prepared(convolution, delays, invalid, Mesh.over(earliest, start, float(times[-1]), longest))

    def _convolved(
        self, prepared: _Prepared, bases: dict[str, np.ndarray], solved: tuple[Batch, np.ndarray] | None
    ) -> dict[str, np.ndarray]:
        """At each base, as [time][row][run]."""
        (_, inner, periodic, _), delays, _, mesh = prepared
        settings = self.engine.settings
        tolerance = FIXED_STEP_TOLERANCE if settings.fixed else TOLERANCE * max(settings.rtol, 1e-12)
        if settings.method.leaps and solved is None:
            raise InputError(
                "tau-leap can delay by one distribution only, and only what is linear in new(); use gillespie"
            )

        def at(times: np.ndarray, period: float) -> np.ndarray:
            sample = partial(self._sampled, inner, period)
            if solved is None:
                first = sample(mesh.first_times())
            else:
                first = np.empty((len(solved[1]), inner.rows, self.request.runs))
                inner.combine(solved[0].saved, [solved[1]], first, (), self.compute)
            return convolve(
                delays, times, mesh, first, None if settings.method.stochastic else sample, tolerance
            )

        if not periodic:
            times, places = np.unique(
                np.concatenate([bases["time"], bases["since"], [BEFORE_ALL]]), return_inverse=True
            )
            found, count = at(times, 0.0), len(bases["time"])
            first = np.broadcast_to(found[:1], (count, *found.shape[1:]))
            return {"time": found[places[:count]], "since": found[places[count:-1]], "start": first}
        periods = np.array([float(f"{period:.12g}") for period in bases["time"] - bases["since"]])
        if len(distinct := np.unique(periods)) > MAX_PERIODS:
            raise InputError(
                f"lag() by a distribution is of what is not linear in new(), over {len(distinct):,} "
                f"lengths of period, and the limit is {MAX_PERIODS}; ask for evenly spaced times"
            )
        found = np.empty((len(periods), inner.rows, self.request.runs))
        for period in distinct:
            found[periods == period] = at(bases["time"][periods == period], period)
        return {"time": found, "start": np.broadcast_to(at(bases["start"][:1], 0.0), found.shape)}

    def _sampled(self, formulas: OutputFormulas, period: float, times: np.ndarray) -> np.ndarray:
        out = np.empty((len(times), formulas.rows, self.request.runs))
        holding = self._replace(request=self.request._replace(hold=True))
        holding.fill(formulas, times, np.maximum(times - period, BEFORE_ALL), out)
        return out
