"""What a kernel can be asked to record."""

from dataclasses import dataclass

from kermack.expressions.tree import Axis, Expr


@dataclass(frozen=True)
class Probe:
    """Something to read off a run at an instant: one number for each element of its axes."""

    value: Expr
    axes: tuple[Axis, ...] = ()
    field: bool = False  # and for each grid point; otherwise a field gives its mean
