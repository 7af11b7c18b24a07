"""Polytopes as intersections of slabs. Boundaries have no mass, so a flat polytope is empty."""

from typing import TypeAlias

import numpy as np

from droc.ambiguity.density.polynomials import Polynomial, degree_of
from droc.ir.arrays import Array
from droc.ir.tolerances import SUM_ERROR

Normal: TypeAlias = tuple[tuple[int, float], ...]  # variables and their slopes
Polytope: TypeAlias = tuple[tuple[Normal, float, float], ...]  # low <= normal @ x <= high

EVERYWHERE: Polytope = ()


def by_sign(polynomial: Polynomial, strict: bool) -> tuple[list[Polytope], list[Polytope]] | None:
    """Where the polynomial is below zero (or at it, unless strict), and where not.

    None if the boundary is curved.
    """
    constant, variables = polynomial.get((), 0.0), sorted(set().union(*polynomial))
    if not variables:
        holds = constant < 0 or constant == 0 and not strict
        return ([EVERYWHERE], []) if holds else ([], [EVERYWHERE])
    if degree_of(polynomial) > 1:
        return _between_roots(polynomial, variables[0]) if len(variables) == 1 else None
    slopes = [polynomial[i,] for i in variables]
    unit = float(np.copysign(max(map(abs, slopes)), slopes[0]))
    # Rounding lets parallel faces be seen as such.
    normal = tuple((i, float(f"{s / unit:.14g}")) for i, s in zip(variables, slopes, strict=True))
    below: Polytope = ((normal, -np.inf, -constant / unit),)
    above: Polytope = ((normal, -constant / unit, np.inf),)
    return ([below], [above]) if unit > 0 else ([above], [below])


def intersection(a: Polytope, b: Polytope) -> Polytope | None:
    """None if it is empty."""
    if not a or not b:
        return a or b
    slabs = {normal: (low, high) for normal, low, high in a}
    for normal, low, high in b:
        old = slabs.get(normal, (low, high))
        low, high = slabs[normal] = max(low, old[0]), min(high, old[1])
        if high - low <= SUM_ERROR * min(abs(low), abs(high)):
            return None
    result = tuple(sorted((normal, *ends) for normal, ends in slabs.items()))
    return result if result in (a, b) or _has_interior(result) else None


def faces_of(polytope: Polytope, dimension: int) -> Array:
    """Rows (a, b) for a @ x <= b."""
    upper = np.zeros((len(polytope), dimension + 1))
    for row, (normal, _, high) in zip(upper, polytope, strict=True):
        row[[i for i, _ in normal] + [dimension]] = [slope for _, slope in normal] + [high]
    lower = -upper
    lower[:, -1] = [-low for _, low, _ in polytope]
    faces = np.vstack([upper, lower]) + 0.0
    return np.asarray(faces[np.isfinite(faces[:, -1])])


def _has_interior(polytope: Polytope) -> bool:
    if all(len(normal) == 1 for normal, _, _ in polytope):
        return True
    faces = faces_of(polytope, 1 + max(normal[-1][0] for normal, _, _ in polytope))
    if np.linalg.matrix_rank(faces[:, :-1]) == len(polytope):
        return True
    from scipy.optimize import linprog

    cost = np.append(np.zeros(faces.shape[1] - 1), -1)
    rows = np.column_stack([faces[:, :-1], np.ones(len(faces))])
    bounds = [(None, None)] * (len(cost) - 1) + [(None, 1)]
    margin = linprog(cost, rows, faces[:, -1], bounds=bounds)
    return bool(margin.status != 0 or -margin.fun > SUM_ERROR)


def _between_roots(polynomial: Polynomial, variable: int) -> tuple[list[Polytope], list[Polytope]]:
    rising = [polynomial.get((variable,) * k, 0.0) for k in range(degree_of(polynomial) + 1)]
    curve = np.polynomial.Polynomial(rising)
    # Cutting at the real part of every root misses no change of sign.
    cuts = np.unique(curve.roots().real)
    margin = 1 + np.abs(cuts).max()
    inside = np.concatenate([cuts[:1] - margin, (cuts[:-1] + cuts[1:]) / 2, cuts[-1:] + margin])
    ends = [-np.inf, *cuts.tolist(), np.inf]
    sides: tuple[list[Polytope], list[Polytope]] = [], []
    for low, high, value in zip(ends, ends[1:], curve(inside), strict=False):
        sides[int(value > 0)].append(((((variable, 1.0),), low, high),))
    return sides
