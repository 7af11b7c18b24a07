"""Fitting a discrete law of the endpoint on a line to the moments that the duals give."""

from collections.abc import Callable

import numpy as np

from droc.ir.arrays import Array
from droc.ir.constraints import Constraint, zero
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals
from droc.passes.context import Context

_NEAR, _FAR = 100.0, 1e7
_GOOD_FIT = 1e-9
_ROUNDS = 12
_MOST_LIKELY = 1000  # points of the first grid that later rounds keep
_STALLED = 0.99  # the duals' own error leaves a miss that no grid removes

Fitter = Callable[[Duals], Atoms]  # whose points are coordinates along the line


def with_duals(ctx: Context, weights: Expr) -> tuple[Expr, Constraint | None]:
    """Where duals are read, equal copies of the weights, whose duals are the functions' means."""
    if not ctx.witness:
        return weights, None
    copies = ctx.variable(*weights.shape)
    return copies, ctx.add(zero(copies - weights))


def fit(
    functions: Callable[[Array], Array],
    means: Array,
    extent: tuple[float, float],
    marks: Array,
    shares: Array | None = None,
) -> Atoms:
    """`functions` takes rows of an endpoint and, if there are `shares`, a value of lam.

    `marks` are endpoints that are likely to be needed as they are.
    """
    near = np.sinh(np.linspace(0, np.arcsinh(_NEAR), 400 if shares is None else 80))
    found = []
    for sizes in (near, np.append(near, np.geomspace(_NEAR, _FAR, 16))):
        ends = np.unique(np.clip(np.concatenate([sizes, -sizes, marks]), *extent))
        found.append(_matched(functions, means, [ends] if shares is None else [ends, shares]))
        if found[0][0] <= 100 * _GOOD_FIT:
            break
    further = found[-1][0] < found[0][0] / 3
    _, masses, points = found[-1 if further else 0]
    escapes = bool(further and np.abs(points[:, 0]).max() > 10 * _NEAR)
    return Atoms(masses, points[:, :1], escapes=escapes)


def _matched(
    functions: Callable[[Array], Array], means: Array, axes: list[Array]
) -> tuple[float, Array, Array]:
    """Non-negative least squares on a grid, which grows finer around the points in use."""
    from scipy.optimize import nnls

    steps = np.geomspace(1e-6, 0.1, 16)
    grid, moves = _product(axes), _product([np.concatenate([-steps, [0], steps])] * len(axes))
    size = np.abs(means).max() or 1.0
    unit = np.maximum(np.abs(means), 0.01 * size)
    points, before = grid, np.inf
    on_grid = functions(grid) / unit[:, None]
    on_grid /= np.linalg.norm(on_grid, axis=0)
    for _ in range(_ROUNDS):
        columns = functions(points) / unit[:, None]
        lengths = np.linalg.norm(columns, axis=0)
        masses, miss = nnls(columns / lengths, means / unit)
        used, masses = points[masses > 0], (masses / lengths)[masses > 0]
        if miss <= _GOOD_FIT or miss > _STALLED * before:
            break
        before = miss
        gains = (means / unit - (functions(used) / unit[:, None]) @ masses) @ on_grid
        likely = grid[gains.argsort()[-_MOST_LIKELY:]]
        around = used[:, None] + moves * np.maximum(np.abs(used), 0.1)[:, None]
        finer = np.clip(np.concatenate([used[:0], *around]), grid[0], grid[-1])
        points = np.vstack([likely, finer])
    return float(miss), masses, used


def _product(axes: list[Array]) -> Array:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")])
