"""Check a certificate of infeasibility (Farkas) or of unboundedness, which is called a ray.

It is a proof only if each equation holds to a tiny part of its own terms. The ray's gain is -b'y or
-c'x. A residual that is merely small beside the gain proves nothing: it rules out the points of
some size, and that size has a unit.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.backends.layout import Layout
from droc.backends.membership import into_dual, repair
from droc.backends.terms import Terms, ratio
from droc.ir.arrays import Array
from droc.ir.program import ConicProgram, Status
from droc.ir.tolerances import RAY_RESIDUAL, SHORT_SUM_ERROR

_NOISE_LEVELS = (0.0, 1e-10, 1e-7, 1e-5, 1e-3)
_LEAST_GAIN = 1e-12
_POLISHES = 3
_CURABLE = 1e-3


@dataclass(frozen=True, eq=False)
class Ray:
    """`error` is in multiples of what a proof allows."""

    status: Status
    vector: Array
    error: float

    @property
    def is_proof(self) -> bool:
        return self.error <= 1


def infeasibility(program: ConicProgram, layout: Layout, y: Array) -> Ray | None:
    """Check y in K*, A'y = 0 and b'y < 0."""
    columns = Terms.of(program.A, program.b, program.c)[1]
    return _best(
        Status.INFEASIBLE,
        columns,
        program.b,
        into_dual(layout, y),
        lambda ray: into_dual(layout, ray, abs(ray)),
        lambda product, size: -product,
    )


def unboundedness(program: ConicProgram, layout: Layout, x: Array) -> Ray | None:
    """Check -A x in K and c'x < 0."""
    return _best(
        Status.UNBOUNDED,
        Terms.of(program.A, program.b, program.c)[0],
        program.c,
        x,
        lambda ray: ray,
        lambda product, size: -repair(layout, -product, size),
    )


def _best(
    status: Status,
    terms: Terms,
    cost: Array,
    given: Array,
    admissible: Callable[[Array], Array],
    lack: Callable[[Array, Array], Array],
) -> Ray | None:
    """Clear the ray of a solver's noise. `lack` is what must be added to the matrix's product."""
    best, counts = None, set()
    for level in _NOISE_LEVELS:
        ray = np.where(abs(given) > level * abs(given).max(), given, 0.0)
        if (count := np.count_nonzero(ray)) in counts:
            continue
        counts.add(count)
        for polishes_left in range(_POLISHES, -1, -1):
            ray = admissible(ray)
            gain, gross = -float(cost @ ray), float(abs(cost) @ abs(ray))
            if gain <= _LEAST_GAIN * gross:
                break
            product, size = terms.at(ray)
            lacking = lack(product, size)
            errors = ratio(lacking, size)
            allowed = max(RAY_RESIDUAL * min(1.0, 1e3 * gain / gross), SHORT_SUM_ERROR)
            found = Ray(status, ray / gain, float(errors.max()) / allowed)
            if found.is_proof:
                return found
            best = found if best is None or found.error < best.error else best
            if polishes_left:
                binding = (lacking != 0) | (abs(product) < _CURABLE * size)
                ray = _polished(terms, ray, lacking, size, binding)
    return best


def _polished(terms: Terms, ray: Array, lacking: Array, size: Array, binding: Array) -> Array:
    """Change each entry by the least fraction of itself that makes up what is lacking."""
    from scipy.sparse.linalg import splu

    weight = np.where(binding & (size > 0), 1 / np.maximum(size, 1e-300), 0.0)
    entries = terms.value * ray[terms.column] * weight[terms.row]
    shares = sp.csc_array((entries, (terms.row, terms.column)), shape=(len(size), len(ray)))
    shares.eliminate_zeros()
    blocks = [[sp.eye_array(len(ray)), shares.T], [shares, -1e-13 * sp.eye_array(len(size))]]
    target = np.concatenate([np.zeros(len(ray)), weight * lacking])
    try:
        factors = 1 + splu(sp.block_array(blocks, format="csc")).solve(target)[: len(ray)]
    except RuntimeError:  # singular
        return ray
    return np.where(factors > _CURABLE, factors * ray, 0.0)
