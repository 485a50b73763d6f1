"""The Gaussian filter's likelihood, which is smooth, so the ordinary searches and samplers serve."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from kermack.inference.filtering.gaussian import GaussianFilter, Terms
from kermack.inference.filtering.report import Report
from kermack.inference.filtering.state_space import StateSpace
from kermack.inference.filtering.trouble import why_no_likelihood
from kermack.inference.objective import Objective
from kermack.inference.quadratic import Slopes, differences, outer_sum
from kermack.support.threads import cached_property

TOGETHER = 8192  # sigma points of several points that go through the kernel at once
TIGHT_RTOL = 1e-8


@dataclass(frozen=True, eq=False)
class GaussianObjective(Objective):
    @cached_property
    def filter(self) -> GaussianFilter:
        return GaussianFilter(StateSpace.of(self))

    def with_tight_tolerance(self) -> Objective:
        if {"rtol", "step", "steps"} & set(self.spec.solver):
            return self
        return replace(
            self, forward=self.forward.with_settings(replace(self.forward.settings, rtol=TIGHT_RTOL))
        )

    def loss(self, x: np.ndarray) -> np.ndarray:
        return np.fmin(-self._terms_at(x).log_density.sum(axis=0), np.inf)

    def failure(self, point: np.ndarray) -> str:
        self.filter(point[None], report := Report())
        return why_no_likelihood(self, point, report)

    def _terms_at(self, x: np.ndarray) -> Terms:
        groups = self.filter.space.groups(x, TOGETHER // self.filter.runs)
        parts = [np.array(self.filter(x[rows])[0]) for rows in groups]
        return Terms(*np.concatenate([np.empty((3, self.data.size, 0)), *parts], axis=2))

    def _on_stencil(self, x: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, Slopes]:
        """The curvature is Fisher's for the predictions, as in the scoring of Harvey (1989, 3.4)."""
        terms = Terms(
            *(each.reshape(-1, *points.shape[:2]) for each in self._terms_at(points.reshape(-1, x.shape[1])))
        )
        precision = np.nan_to_num(terms.scale[..., 0] ** -2.0, posinf=0.0)
        # A value far out in its prediction's tail bends the likelihood more than one that is expected.
        surprise = np.nan_to_num(terms.log_density[..., 0].max(axis=0) - terms.log_density[..., 0])
        curvature = outer_sum(differences(terms.location, points), precision)
        curvature += outer_sum(differences(np.log(terms.scale), points), 2 + np.clip(surprise - 10, 0, 1e3))
        slopes = Slopes(
            -differences(terms.log_density, points).sum(axis=0),
            np.nan_to_num(curvature),
            (2 + precision).sum(axis=0),
        )
        return self.value_of(np.fmin(-terms.log_density[..., 0].sum(axis=0), np.inf), x), slopes
