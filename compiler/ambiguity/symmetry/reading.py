"""The worst symmetric distribution: what the rest of the set gives, and its mirror image."""

from dataclasses import replace

import numpy as np

from droc.algebra.quadratics import affine_rows
from droc.ambiguity.symmetry.mirrored_pairs import PairsTrace
from droc.ir.measures import Atoms, Measure, Rays
from droc.ir.sets import Structure
from droc.passes.recovery.reading import Reading
from droc.passes.scope import Scope


def read(own: Structure, reading: Reading, scope: Scope, mass: float) -> Measure:
    half = reading.measure(scope.without(own), mass)
    for trace in reading.traces(scope, PairsTrace):
        if isinstance(half, Rays) or isinstance(half, Atoms) and not half.rows:
            mirror = affine_rows(trace.mirror, np.union1d(scope.ids, trace.mirror.symbols()))
            images = half.points @ mirror[:, :-1].T + mirror[:, -1]
            points = np.vstack([half.points[:, : len(scope.ids)], images])
            half = replace(half, weights=np.tile(half.weights, 2), points=points)
    return half
