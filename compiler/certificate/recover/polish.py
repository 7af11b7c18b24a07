"""The worst case over a finite list of candidate atoms, which is a program in their weights alone.

It mends what the duals miss: mass that must lie outside a child set, moments that an inexact rule
matched only in part, and round-off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.certificate.check.distributions import Discrete, Law, Mixture
from droc.ir.arrays import Array
from droc.ir.sets import RandomBlock, Regime
from droc.ir.symbols import DISTRIBUTION, Symbols

_MOST_CANDIDATES = 3000
_MOST_SCATTERED = 400


def on_candidates(symbols: Symbols, block: RandomBlock, laws: Sequence[Law]) -> RandomBlock | None:
    """The block with a finite support in each regime, near the atoms of these laws.

    It accepts supports, moments, regimes and Wasserstein balls.
    """
    balls = [ball for regime in block.root.walk() for ball in regime.every(WassersteinBall)]
    if len(balls) < sum(len(regime.structures) for regime in block.root.walk()):
        return None
    atoms = (np.vstack([law.extremes() for law in laws]) - block.centre) / block.scale
    if len(atoms) > _MOST_CANDIDATES:
        return None
    points = np.unique(np.vstack([atoms, _scattered(symbols, block, atoms)]), axis=0)
    samples = max((len(b.samples) for b in balls), default=1)
    if samples * points.size > 200 * _MOST_CANDIDATES:
        return None
    own = symbols.variable(len(points), depends=DISTRIBUTION, lower=0.0).right
    support = Scenarios(block.ids, points, own, np.ones(len(points), bool), None, block.span)
    root = replace(_copied(block.root), structures=[*block.root.structures, support])
    return replace(block, root=root)


def as_atoms(law: Law) -> Law:
    """A law on the candidates, without those that it does not use."""
    if isinstance(law, Mixture):
        return replace(law, parts=tuple(part and as_atoms(part) for part in law.parts))
    used = law.probabilities > 0
    return Discrete(law.variables, law.probabilities[used], law.points[used], unknowns=law.unknowns)


def _copied(regime: Regime) -> Regime:
    return replace(regime, regimes=[_copied(inner) for inner in regime.regimes])


def _scattered(symbols: Symbols, block: RandomBlock, atoms: Array) -> Array:
    """Points at all distances from the atoms, and along each axis, held within the box."""
    random, size = np.random.default_rng(0), len(block.ids)
    near = atoms[np.abs(atoms).max(axis=1) < 1e3]
    starts = np.vstack([near, np.zeros(size)])[random.integers(len(near) + 1, size=_MOST_SCATTERED)]
    steps = random.normal(size=starts.shape) * 10 ** random.uniform(-4, 1, (len(starts), 1))
    steps[::2] *= random.random(steps[::2].shape) < max(1 / size, 0.3)
    points = np.vstack([starts + steps, np.zeros(size)])
    return np.asarray(points.clip(symbols.lower[block.ids], symbols.upper[block.ids]))
