"""A posterior as ArviZ holds one, with what its checks and its cross-validation need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from kermack.inference.objective import Objective
from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

MAX_POINTWISE = 30_000_000  # draws times observations; past that, every group is thinned
_DRAWS = ("chain", "draw")


def to_arviz(objective: Objective, chains: np.ndarray, derived: Sequence[str]) -> Any:
    """Under a filter the observations are not independent, so there is only the posterior."""
    try:
        with IMPORTING:
            import arviz
            import xarray
    except ImportError:
        raise InputError("ArviZ is not installed; install it with: pip install 'kermack[arviz]'") from None
    spec = objective.spec
    chains = chains[
        :, :: 1 if spec.filter else -(-chains[..., 0].size * objective.data.size // MAX_POINTWISE)
    ]
    columns = iter(np.moveaxis(chains, -1, 0))
    draws = {name: next(columns) for name in objective.parameters.named}
    draws |= {f"k[{observed.name}]": np.reciprocal(next(columns)) for observed in spec.estimated_ks}
    draws.update(zip(derived, columns, strict=True))
    coordinates = dict(zip(_DRAWS, map(np.arange, chains.shape), strict=False))
    groups: dict[str, Any] = {
        "posterior": xarray.Dataset({name: (_DRAWS, each) for name, each in draws.items()}, coordinates)
    }
    if not spec.filter:
        groups |= {
            name: xarray.Dataset(*parts)
            for name, parts in _by_observation(objective, chains, coordinates).items()
        }
    if int(arviz.__version__.split(".")[0]) >= 1:
        return xarray.DataTree.from_dict(groups)
    return arviz.InferenceData(**groups)


def _by_observation(
    objective: Objective, chains: np.ndarray, by_draw: dict[str, Any]
) -> dict[str, tuple[Any, Any]]:
    """Each group's variables and coordinates. The log-likelihood is one variable, as `arviz.loo` wants."""
    names, data = [observed.name for observed in objective.spec.observed], objective.data
    x, rng = chains[..., : len(objective.parameters)], np.random.default_rng([objective.spec.seed, 5])
    logs, new = (np.empty((*x.shape[:2], data.size)) for _ in range(2))
    for chain, points in enumerate(x):
        for some in objective.forward.chunks(len(points)):
            logs[chain, some], new[chain, some] = _pointwise(objective, points[some], rng)
    axes = [f"time of {name}" for name in names]
    times = {axis: data.t[rows] for axis, rows in zip(axes, data.rows, strict=True)}
    sizes = [len(y) for y in data.y]
    predicted = zip(names, axes, np.split(new, np.cumsum(sizes)[:-1], axis=2), strict=True)
    pointwise = {names[0]: ((*_DRAWS, axes[0]), logs)}, by_draw | times
    if len(names) > 1:
        labels = {"series": np.repeat(names, sizes), "time": np.concatenate(list(times.values()))}
        labelled = {key: ("observation", each) for key, each in labels.items()}
        pointwise = {"observations": ((*_DRAWS, "observation"), logs)}, by_draw | labelled
    return {
        "log_likelihood": pointwise,
        "posterior_predictive": (
            {name: ((*_DRAWS, axis), each) for name, axis, each in predicted},
            by_draw | times,
        ),
        "observed_data": (
            {name: (axis, y) for name, axis, y in zip(names, axes, data.y, strict=True)},
            times,
        ),
    }


@np.errstate(all="ignore")
def _pointwise(
    objective: Objective, x: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The log density of each observation, and a new one like it, as [point][observation]."""
    prediction, logs, new = objective.predict(x), {}, {}
    for term in objective.terms:
        profiled = term.likelihood.noise(term.arguments(prediction), np.arange(len(x)), rng).profiled
        for series in term.series:
            likelihood, arguments = objective.likelihoods[series], [*prediction[series], *profiled]
            logs[series] = likelihood.family.log_density(likelihood.y, *arguments)
            new[series] = likelihood.sample(arguments, rng)
    return np.concatenate([logs[key] for key in sorted(logs)]).T, np.concatenate(
        [new[key] for key in sorted(new)]
    ).T
