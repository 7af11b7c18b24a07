"""Distributions that evidently belong to an ambiguity set, which spare it a test for emptiness."""

import numpy as np

from droc.algebra.functions import has_values
from droc.algebra.points import holds, holds_at, values_and_noise
from droc.algebra.substitution import first_arguments
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ir.arrays import Array, positions
from droc.ir.errors import DrocError
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import RandomBlock
from droc.ir.symbols import DISTRIBUTION, Symbols
from droc.passes.analysis.covariance import mean_and_covariance
from droc.passes.scope import Scope


def has_evident_member(model: Model, block: RandomBlock) -> bool:
    symbols, root = model.symbols, block.root
    if root.density:
        return _reference_is_member(model, block)
    if root.regimes or root.unknowns or root.auxiliaries:
        return False
    if len(root.scenarios) + len(root.balls) > 1:
        return False
    is_free = Scope.of(block).only() and not root.support
    if is_free and mean_and_covariance(symbols, root, block.ids):
        return True
    law = _candidate(block)
    if law is None:
        return False
    used = law.points if law.possible.all() else law.points[law.possible]
    try:
        if not all(holds_at(symbols, fact, block.ids, used).all() for fact in root.support):
            return False
    except DrocError:  # a fact has no value there
        return False
    found = slacks_under(symbols, Expr.concat([fact.expr for fact in root.moments]), law)
    if found is None:
        return False
    ends = np.cumsum([fact.expr.size for fact in root.moments], dtype=np.int64)
    slacks, noises = (np.split(part, ends, axis=1) for part in found)
    return all(
        holds(fact.cone, slack, noise).all()
        for fact, slack, noise in zip(root.moments, slacks, noises, strict=False)
    )


def slacks_under(symbols: Symbols, facts: Expr, law: Scenarios) -> tuple[Array, Array] | None:
    """The facts' values under a fixed law and their round-off, each as one row; None if unknown."""
    assert law.weights is not None
    atoms = symbols.closure(facts.symbols(), lambda ids: symbols.depends[ids] == DISTRIBUTION)
    means = np.sort(np.concatenate([law.ids[:0], *(a.ids for a in atoms if a.op == "E")]))
    operands = first_arguments(symbols, means)
    inside = symbols.closure(operands.symbols())
    if any(symbols.varies_with(arg) & DISTRIBUTION for atom in inside for arg in atom.args):
        return None
    if any(atom.op != "E" and not has_values(atom.op) for atom in atoms):
        return None
    try:
        values, errors = values_and_noise(symbols, operands, law.ids, law.points)
        point = np.append(law.weights @ values, law.weights[: len(law.probabilities)])
        ids = np.append(means, law.probabilities)
        slack, noise = values_and_noise(symbols, facts, ids, point[None])
    except DrocError:  # a fact has no value there
        return None
    at = positions(means, facts.right)
    inherited = np.abs(facts.val) * np.append(law.weights @ errors, 0)[at]
    return slack, noise + np.bincount(facts.row, inherited, facts.size)


def _reference_is_member(model: Model, block: RandomBlock) -> bool:
    from droc.ambiguity.density.members import reference_means

    found = reference_means(model, block)
    if not found:
        return False
    for fact in block.root.moments:
        slack, noise = values_and_noise(model.symbols, fact.expr, found[0], found[1][None])
        # The means come from quadrature, in the reference's own units.
        if not holds(fact.cone, slack, noise + 1e-12 * fact.expr.magnitudes()).all():
            return False
    return True


def _candidate(block: RandomBlock) -> Scenarios | None:
    """The data themselves, or else all mass at the centre."""
    root = block.root

    def law(points: Array, weights: Array, probabilities: Array = block.ids[:0]) -> Scenarios:
        return Scenarios(block.ids, points, probabilities, weights > 0, weights, block.span)

    centres = [root.symmetry.centre] if root.symmetry else []
    centres += [root.radial.mode] if root.radial else []
    if not root.scenarios and not root.balls:
        is_centred = not any(centre.any() for centre in centres)
        return law(np.zeros((1, len(block.ids))), np.ones(1)) if is_centred else None
    if centres:
        return None
    if root.balls:
        ball = root.balls[0]
        varying = ball.of.select(ball.of.key != 0)
        if not np.array_equal(varying.right, block.ids) or (varying.counts != 1).any():
            return None
        return law((ball.samples - ball.of.constant) / varying.val, ball.weights)
    scenarios = root.scenarios[0]
    if not np.array_equal(scenarios.ids, block.ids) or not scenarios.possible.any():
        return None
    even = scenarios.possible / scenarios.possible.sum()
    weights = even if scenarios.weights is None else scenarios.weights
    return law(scenarios.points, weights, scenarios.probabilities)
