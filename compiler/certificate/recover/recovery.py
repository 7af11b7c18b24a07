"""From the traces of a solved worst case to its distribution, in the user's units."""

from dataclasses import replace

import numpy as np

from droc.ambiguity.density.structure import SquaresDensity
from droc.certificate.check.densities import Density
from droc.certificate.check.distributions import Discrete, Law, Mixture, Rays
from droc.ir import measures
from droc.ir.arrays import Array
from droc.ir.sets import RandomBlock
from droc.passes.duality.lagrangian import MixtureTrace, MomentTrace
from droc.passes.recovery.reading import NoWitness, Reading
from droc.passes.scope import Scope

_NO_MASS = 1e-8
_DIGITS = 14


def in_users_units(block: RandomBlock, points: Array) -> Array:
    """Without the round-off of standardising, which would carry a point off a boundary."""
    values = block.centre + block.scale * points
    size = np.maximum(np.abs(values), np.abs(block.centre))
    digits = _DIGITS - np.ceil(np.log10(np.where(size > 0, size, 1)))
    unit = 10.0 ** digits.clip(0, 22)
    rounded = np.round(values * unit) / unit + 0.0
    return np.asarray(np.where((digits >= 0) & (digits <= 22), rounded, values))


def law_of(measure: measures.Measure, scope: Scope) -> Law:
    block = scope.block
    if isinstance(measure, measures.Mixture):
        pairs = zip(measure.parts, scope.regime.regimes, strict=True)
        parts = [law_of(part, scope.inside(regime)) if part else None for part, regime in pairs]
        return Mixture.of(measure.weights, parts)
    if isinstance(measure, measures.Density):
        columns = block.ids.searchsorted(scope.every(SquaresDensity)[0].ids)
        shape = measure.reference, measure.degree, measure.at
        return Density.of(block.variables, block.centre, *shape, columns)
    rows = measure.rows if isinstance(measure, measures.Atoms) else {}
    kept = (measure.weights > 0) | bool(rows)  # a scenario is listed even without weight
    weights = measure.weights[kept] / measure.weights[kept].sum()
    points = in_users_units(block, measure.points[kept, : len(block.ids)])
    if isinstance(measure, measures.Atoms):
        return Discrete(block.variables, weights, points, rows)
    mode = in_users_units(block, measure.mode[: len(block.ids)])
    return Rays(block.variables, weights, points, mode, float(measure.alpha), measure.gamma)


def read_law(reading: Reading, scope: Scope, mass: float = 1.0) -> Law:
    """The distribution within a regime that has this mass."""
    if mixtures := reading.traces(scope, MixtureTrace):
        law = _mixture(reading, scope, mixtures[0])
    else:
        law = law_of(reading.measure(scope, mass), scope)
    if not (moments := reading.traces(scope, MomentTrace)):
        return law
    values, dual = np.zeros(reading.ctx.symbols.count), moments[0].dual
    values[0], values[dual.symbol] = 1, -reading.duals(dual.vanishing) / mass
    unknowns = {name: each.evaluate(values) for name, each in scope.regime.unknowns.items()}
    return replace(law, unknowns=unknowns)


def _mixture(reading: Reading, scope: Scope, trace: MixtureTrace) -> Law:
    regimes = scope.regime.regimes
    masses = np.array(
        [reading.duals(trace.masses[r]).item() if r in trace.masses else 0.0 for r in regimes]
    )
    masses[masses < _NO_MASS] = 0
    parts = [
        read_law(reading, scope.inside(regime), mass) if mass else None
        for regime, mass in zip(regimes, masses.tolist(), strict=True)
    ]
    stated = [r.weight.constant.item() for r in regimes if r.weight and r.weight.is_constant]
    if len(stated) == len(regimes):
        masses = np.where(masses > 0, stated, 0)
    if not masses.any():
        raise NoWitness("the duals give no regime any weight")
    return Mixture.of(masses / masses.sum(), parts)
