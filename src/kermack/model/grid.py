"""The grid of a model with `space`, in NumPy. An array's last axes are the grid's: ([y,] x)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from kermack.expressions.evaluate import evaluate
from kermack.model.parts import ModelParts
from kermack.model.queries import shape
from kermack.support.errors import InputError

MAX_GRID_VALUES = 20_000_000  # points times the elements of all states


@dataclass(frozen=True)
class Grid:
    """`coordinates` holds each one's points, in the order of the `space` statement."""

    coordinates: Mapping[str, np.ndarray]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self.coordinates.values())

    def fields(self) -> dict[str, np.ndarray]:
        """Each coordinate as an array that broadcasts over the grid."""
        return dict(zip(self.coordinates, np.meshgrid(*self.coordinates.values(), sparse=True), strict=True))

    def near(self, *place: np.ndarray) -> np.ndarray:
        result = np.ones(())
        for field, at in zip(self.fields().values(), place, strict=True):
            low, high, last = field.min(), field.max(), field.size - 1
            closest = np.clip(np.floor((at - low) / (high - low) * last + 0.5), 0, last)
            result = result * (np.arange(field.size).reshape(field.shape) == closest)
        return result

    def mean(self, field: np.ndarray) -> np.ndarray:
        return self._whole(field).mean(axis=tuple(range(-len(self.shape), 0)), keepdims=True)

    def integral(self, field: np.ndarray) -> np.ndarray:
        field = self._whole(field)
        for back, points in enumerate(self.coordinates.values(), 1):
            field = np.expand_dims(np.trapezoid(field, points, axis=-back), -back)
        return field

    def laplacian(self, field: np.ndarray) -> np.ndarray:
        field = self._whole(field)
        result = np.zeros(field.shape)
        for back, points in enumerate(self.coordinates.values(), 1):
            mirrored = field.take([1, *range(len(points)), len(points) - 2], axis=-back)
            result += np.diff(mirrored, 2, axis=-back) / (points[1] - points[0]) ** 2
        return result

    def _whole(self, field: np.ndarray) -> np.ndarray:
        return np.broadcast_to(field, np.broadcast_shapes(field.shape, self.shape))


def grid_of(model: ModelParts, parameters: Mapping[str, np.ndarray]) -> Grid:
    """The grid for these values of the parameters. Without `space` it has no coordinates."""
    if model.space is None:
        return Grid({})
    points = float(evaluate(model.space.points, parameters))
    if not (points >= 2 and points.is_integer()):
        raise InputError(f"the number of points must be a whole number, 2 or more, not {points:g}")
    count = len(model.space.coordinates)
    states = max(1, sum(math.prod(shape(model, state.axes)) for state in model.state_parts))
    if int(points) ** count * states > MAX_GRID_VALUES:
        most = int((MAX_GRID_VALUES / states) ** (1 / count))
        raise InputError(
            f"{' x '.join([f'{points:.10g}'] * count)} points are too many: the limit is "
            f"{MAX_GRID_VALUES:,} values in all states; use at most {most} points"
        )
    coordinates = {}
    for coordinate in model.space.coordinates:
        low, high = (float(evaluate(end, parameters)) for end in (coordinate.low, coordinate.high))
        if not -math.inf < low < high < math.inf:
            raise InputError(
                f"'{coordinate.name}' must run from a lower to a higher number, not {low:g} to {high:g}"
            )
        coordinates[coordinate.name] = np.linspace(low, high, int(points))
    return Grid(coordinates)
